//! Hands each event to the part that it is for, and gathers the actions.

use treegate_device::agent::{Report, Standing};
use treegate_model::network::{NodeId, Place};
use treegate_wire::ethernet::Frame;
use treegate_wire::ip;

use crate::context::Time;
use crate::discovery::Reach;
use crate::election::Role;
use crate::event_kind::EventKind;
use crate::events::{Action, Event};
use crate::machine::Controller;
use crate::restored::is_needed;
use crate::turns;

impl Controller {
    pub fn handle(&mut self, event: Event, time: Time) {
        self.context.time = time;
        match event {
            Event::Tick => self.tick(),
            Event::Switch(switch, report) => self.hear(switch, report),
            Event::Overrun(packets) => self.context.journal.counts.packet_ins_dropped += packets as u64,
            Event::Request(id, request) => self.enqueue(id, request),
            Event::Claimed(claimed) => self.claimed(claimed),
            Event::Rerouted(routes) => self.rerouted(routes),
            Event::Planned(planned) => self.planned(planned),
            Event::Rescheduled(rescheduled) => self.rescheduled(*rescheduled),
            Event::Stored(result) => self.stored(result),
            Event::Appended(result) => self.appended(result),
            Event::Reloaded(config) => self.reloaded(config),
            Event::Reload(id, new, options) => self.reload_asked(id, new, options),
            Event::Lease(is_held) => self.leased(is_held),
            Event::Host(name, result) => self.host_configured(&name, result),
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
            self.configure_hosts();
            self.next_job();
        } else {
            self.finish_job();
            self.next_reload();
        }
        if self.election.is_won(self.context.now()) && self.storage.is_at_rest() && self.planner.is_free() {
            self.election.role = Role::Claiming;
            self.act(Action::Claim(self.election.next_term()));
        }
        self.collect_outputs();
        std::mem::take(&mut self.actions)
    }

    fn tick(&mut self) {
        if !self.leads() {
            return;
        }
        self.discovery.tick(&mut self.context);
        self.membership.tick(&self.discovery, &mut self.context);
        self.prompt_hellos();
    }

    fn hear(&mut self, id: NodeId, report: Report) {
        let config = self.config.clone();
        let now = self.context.now();
        let leads = self.leads();
        let name = config.network.name(id);
        let switch = &mut self.reconciler.switches[id.index()];
        match report {
            Report::Standing { standing, highest_id } => self.arbitrated(id, standing, highest_id),
            Report::Lost(cause) => self.switch_is_down(id, cause),
            Report::Connected(installed) if self.election.own_id().is_some() => {
                switch.connect(installed, turns::next_turn(id, config.controller.audit_interval, now));
            }
            Report::Connected(_) => {}
            _ if !leads => {}
            Report::PacketIn(port, frame) => self.packet_in((id, port), &frame),
            Report::Written(refused) => {
                switch.written(&refused, now);
                self.context.journal.counts.entries_refused += refused.len() as u64;
                if let Some(first) = refused.first() {
                    self.context.warn_once(EventKind::Refused, format!("{name} has refused {first}"));
                }
            }
            Report::Read(actual, foreign) => {
                let drifted = switch.audit(actual) + foreign;
                self.context.journal.counts.entries_repaired += drifted as u64;
                if drifted > 0 {
                    self.context.warn(
                        EventKind::Drift,
                        format!("{name}: repairing {drifted} entries that were not as written"),
                    );
                }
            }
            Report::Clock(result) => {
                if let Some(error) = switch.measured(result.as_ref().ok().copied(), now) {
                    self.context.record(EventKind::Clock, format!("{name}'s clock was {error} off"));
                } else if let Err(cause) = result {
                    self.context.warn_once(EventKind::Clock, format!("{name}: {cause}"));
                }
            }
            Report::Policers(reading) => self.policers_read(id, reading),
            Report::Protection(reading) => self.protection_read(id, reading),
            Report::Traffic(reading) => switch.traffic_read(reading.ok().map(|counters| *counters), now),
            Report::Ports(counters) => self.discovery.counters_read(id, counters.as_deref().ok()),
            Report::Status(status) => {
                self.discovery.status_read(id, &status, &is_needed(&self.intents), &mut self.context)
            }
            Report::Shortcoming(warning) => {
                self.context.warn_once(EventKind::Config, format!("{name}: {warning}"))
            }
            Report::Unmetered(cause) => {
                self.context
                    .warn_once(EventKind::Refused, format!("{name} does not limit its packet-ins: {cause}"));
            }
        }
    }

    fn arbitrated(&mut self, switch: NodeId, standing: Standing, highest_id: u128) {
        let is_news = !self.election.is_taken();
        let name = self.config.network.name(switch).to_owned();
        match (self.election.hear(switch, standing, highest_id, self.context.now()), standing) {
            (true, Standing::Taken) => self.step_back(&format!("another controller has taken {name}")),
            (true, _) => {
                self.bid(self.election.next_term());
                // The rival that has come and gone may have claimed the state file. Storing finds that out.
                self.storage.hurry();
            }
            (false, Standing::Taken) if is_news && self.election.role == Role::Standby => self
                .context
                .warn_once(EventKind::Role, "standing by: another controller is primary".to_owned()),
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
                self.context.inform(
                    EventKind::SwitchUp,
                    format!("{} is programmed", self.config.network.name(switch)),
                );
                self.switch_is_up(switch);
            }
        }
    }

    fn switch_is_down(&mut self, id: NodeId, cause: String) {
        let switch = &mut self.reconciler.switches[id.index()];
        if switch.error.as_ref() != Some(&cause) {
            self.context.warn(EventKind::SwitchDown, format!("{}: {cause}", self.config.network.name(id)));
        }
        switch.disconnect(Some(cause));
        self.election.lose(id, self.context.now());
        if self.leads() {
            self.discovery.set_reach(id, Reach::Down);
        }
    }

    fn packet_in(&mut self, place: Place, bytes: &[u8]) {
        self.context.journal.counts.packet_ins += 1;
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
