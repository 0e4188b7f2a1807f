//! What stays up in a lab, as a state machine: [`Event`]s go in, [`Action`]s come out. It has no
//! socket, no clock and no thread; `daemon` supplies those.
//!
//! ```text
//!              ┌─▶ discovery ──▶ planning (a whole plan) ─┐
//! packet-ins ──┤                    ▲                     ├─▶ reconciler ──▶ writes
//!              └─▶ membership ──────┼──▶ one group ───────┘
//! requests ─────────────────────────┘
//! ```
//!
//! `election` says whether this controller leads. `lifecycle`, `policing`, `replanning`, `requests`
//! and `storage` hold the rest of [`Controller`]'s methods.

pub mod discovery;
mod election;
mod events;
mod journal;
mod lifecycle;
pub mod membership;
mod planning;
mod policing;
mod reconciler;
mod replanning;
mod requests;
mod running;
mod state;
mod storage;
mod turns;
mod views;

#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::sync::Arc;

use crate::config::{Config, Intent};
use crate::network::{NodeId, Place};
use crate::p4runtime::agent::{Report, Standing};
use crate::wire::ethernet::Frame;
use crate::wire::ip;
use discovery::{Discovery, Prober, Reach};
use election::{Election, Role};
pub use events::{Action, Context, Event, StoreError, Time};
use membership::Membership;
use planning::Model;
use reconciler::{Reconciler, Takeover};
use replanning::Planner;
pub use requests::{Refusal, Request};
pub use running::running_plan;
pub use state::{Snapshot, State, log_path};
use storage::Storage;
pub use views::View;

pub struct Controller {
    /// As its file has it.
    config: Arc<Config>,
    /// The groups and streams that were added through the API.
    intents: Vec<Arc<Intent>>,
    prober: Prober,
    election: Election,
    discovery: Discovery,
    membership: Membership,
    /// Shared with the planner, the store and the API while they read it.
    model: Arc<Model>,
    planner: Planner,
    reconciler: Reconciler,
    takeover: Takeover,
    requests: VecDeque<(u64, Request)>,
    storage: Storage,
    context: Context,
}

impl Controller {
    pub fn config(&self) -> &Config {
        &self.config
    }

    pub fn handle(&mut self, event: Event, time: Time) {
        self.context.time = time;
        match event {
            Event::Tick => self.tick(),
            Event::Switch(switch, report) => self.hear(switch, report),
            Event::Overrun(packets) => self.context.journal.count("packet_ins_dropped", "", packets),
            Event::Request(id, request) => self.enqueue(id, request),
            Event::Claimed(state) => self.claimed(state),
            Event::Rerouted(routes) => self.rerouted(routes),
            Event::Planned(planned) => self.planned(planned),
            Event::Rescheduled(rescheduled) => self.rescheduled(*rescheduled),
            Event::Stored(result) => self.stored(result),
            Event::Appended(result) => self.appended(result),
            Event::Reloaded(config) => self.reloaded(config),
        }
    }

    /// What the events so far call for. Several events before one call share their writes.
    pub fn actions(&mut self) -> Vec<Action> {
        if self.leads() {
            self.welcome();
            self.follow_members();
            self.finish_job();
            self.follow_topology();
            self.next_reload();
            self.store();
            self.next_request();
            self.takeover.advance(&mut self.reconciler, &mut self.context);
            self.reconciler.advance(&self.config.controller, &mut self.context);
            self.next_job();
        } else {
            self.finish_job();
            self.next_reload();
        }
        if self.election.is_won(self.context.now()) && self.storage.is_at_rest() && self.planner.is_free() {
            self.election.role = Role::Claiming;
            self.context.actions.push(Action::Claim);
        }
        std::mem::take(&mut self.context.actions)
    }

    fn leads(&self) -> bool {
        matches!(self.election.role, Role::Leader(_))
    }

    fn tick(&mut self) {
        if !self.leads() {
            return;
        }
        self.discovery.tick(&mut self.context);
        self.membership.tick(&self.discovery, &mut self.context);
    }

    fn hear(&mut self, id: NodeId, report: Report) {
        let (config, now, leads) = (self.config.clone(), self.context.now(), self.leads());
        let (name, switch) = (config.network.name(id), &mut self.reconciler.switches[id.index()]);
        match report {
            Report::Standing { standing, highest_id } => self.arbitrated(id, standing, highest_id),
            Report::Lost(cause) => self.switch_is_down(id, cause),
            _ if !leads => {}
            Report::Connected(installed) => {
                switch.connect(installed, turns::next_turn(id, config.controller.audit_interval, now));
            }
            Report::PacketIn(port, frame) => self.packet_in((id, port), &frame),
            Report::Written(refused) => {
                switch.written(&refused, now);
                self.context.journal.count("entries_refused", "", refused.len());
                if let Some(first) = refused.first() {
                    self.context.warn_once("refused", format!("{name} has refused {first}"));
                }
            }
            Report::Read(actual, foreign) => {
                let drifted = switch.audit(actual) + foreign;
                self.context.journal.count("entries_repaired", "", drifted);
                if drifted > 0 {
                    self.context.warn(
                        "drift",
                        format!("{name}: repairing {drifted} entries that were not as written"),
                    );
                }
            }
            Report::Clock(result) => {
                if let Some(error) = switch.measured(result.as_ref().ok().copied(), now) {
                    self.context.record("clock", format!("{name}'s clock was {error} off"));
                } else if let Err(cause) = result {
                    self.context.warn_once("clock", format!("{name}: {cause}"));
                }
            }
            Report::Policers(reading) => self.policers_read(id, reading),
            Report::Ports(counters) => self.discovery.counters_read(id, counters.as_deref().ok()),
            Report::Unmetered(cause) => {
                self.context.warn_once("refused", format!("{name} does not limit its packet-ins: {cause}"));
            }
        }
    }

    fn arbitrated(&mut self, switch: NodeId, standing: Standing, highest_id: u128) {
        let (is_news, name) = (!self.election.is_taken(), self.config.network.name(switch).to_owned());
        match (self.election.hear(switch, standing, highest_id, self.context.now()), standing) {
            (true, Standing::Taken) => self.step_back(&format!("another controller has taken {name}")),
            (true, _) => self.context.actions.push(Action::Bid(Some(self.election.lead()))),
            (false, Standing::Taken) if is_news && !self.leads() => {
                self.context.warn_once("role", "standing by: another controller is primary".to_owned())
            }
            (false, _) if !self.leads() => self.reconciler.switches[switch.index()].error = None,
            (false, _) => {}
        }
    }

    /// A switch counts as up once it has been programmed, so that no route leads into an empty one.
    fn welcome(&mut self) {
        for switch in self.config.network.switches() {
            let is_ready =
                self.reconciler.switches[switch.index()].session.as_ref().is_some_and(|s| s.is_ready);
            if is_ready && self.discovery.reach(switch) != Reach::Up {
                self.context
                    .inform("switch_up", format!("{} is programmed", self.config.network.name(switch)));
                self.switch_is_up(switch);
            }
        }
    }

    fn switch_is_up(&mut self, switch: NodeId) {
        self.discovery.set_reach(switch, Reach::Up);
        self.membership.querier.switch_is_up(switch);
    }

    fn switch_is_down(&mut self, id: NodeId, cause: String) {
        let switch = &mut self.reconciler.switches[id.index()];
        if switch.error.as_ref() != Some(&cause) {
            self.context.warn("switch_down", format!("{}: {cause}", self.config.network.name(id)));
        }
        switch.disconnect(Some(cause));
        self.election.lose(id, self.context.now());
        if self.leads() {
            self.discovery.set_reach(id, Reach::Down);
        }
    }

    fn packet_in(&mut self, place: Place, bytes: &[u8]) {
        self.context.journal.count("packet_ins", "", 1);
        let Some(sender) = self.discovery.receive(place, bytes, &is_needed(&self.intents), &mut self.context)
        else {
            return;
        };
        let context = &mut self.context;
        self.membership.notice(sender, context);
        let Some(packet) = Frame::parse(bytes).ok().and_then(|frame| frame.ip()) else { return };
        let group = packet.destination();
        if packet.is_membership_protocol() {
            let is_listed = |group| self.model.is_listed(group);
            self.membership.receive(sender, (bytes, packet), is_listed, &mut self.discovery, context);
        } else if packet.is_link_local_pim() {
            self.membership.hear_pim(sender, packet.version(), &self.discovery, context);
        } else if ip::is_routable_group(group) {
            let source = packet.source().to_canonical();
            let who = self.discovery.describe(place, Some(sender.mac));
            if self.membership.see_sender((group, place), source, &who, context) {
                // The switch has dropped this one. Later ones will find their entry.
                for receiver in self.model.receivers(place, group, source, &self.membership.members) {
                    context.send(receiver, bytes.to_vec());
                }
            }
        }
    }
}

fn is_needed(intents: &[Arc<Intent>]) -> impl Fn(&str) -> bool {
    |name| intents.iter().any(|intent| intent.mentions(name))
}
