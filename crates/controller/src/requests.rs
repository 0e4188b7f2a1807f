//! Adding and removing intents: one request at a time is planned, then stored, and only then brought into
//! force and answered. So one that is refused, at any step, has changed nothing.
//!
//! A request that disturbs nothing else is planned alone, and added to the log. Any other gets a whole
//! plan, which also says why it is refused.

use std::sync::Arc;

use treegate_device::tables::Change;
use treegate_model::config::{Intent, Kind};

use crate::events::Action;
use crate::machine::Controller;
use crate::planner::Cause;
use crate::planning::{NewSchedule, Objection, Planned, Purpose, StreamChange};
use crate::reconciler::Changes;
use crate::request::{NOT_LEADING, Pending, Refusal, Request};
use crate::storage::{Effect, Staged};

const MOST_WAITING: usize = 1000;

impl Controller {
    pub(super) fn enqueue(&mut self, id: u64, request: Request) {
        if !self.leads() {
            self.reply(id, Err(NOT_LEADING));
        } else if self.requests.len() >= MOST_WAITING {
            self.reply(id, Err(Refusal::Unavailable("too many requests are waiting")));
        } else {
            self.requests.push_back((id, request));
        }
    }

    /// Begins the next request that needs a plan, if none is under way.
    pub(super) fn next_request(&mut self) {
        while self.requests.front().is_some_and(|(_, request)| self.can_begin(request)) {
            let Some((id, request)) = self.requests.pop_front() else { return };
            match self.intents_after(&request) {
                Ok(intents) => self.begin(Pending { id, request, intents }),
                Err(refusal) => self.reply(id, Err(refusal)),
            }
        }
    }

    fn can_begin(&self, request: &Request) -> bool {
        let is_planner_free = self.planner.is_idle()
            || request.subject().0 == Kind::Group && self.planner.only_retries_streams();
        is_planner_free && self.storage.staged.is_none() && !self.storage.awaits_base()
    }

    fn intents_after(&self, request: &Request) -> Result<Vec<Arc<Intent>>, Refusal> {
        let (kind, name) = request.subject();
        let mut intents = self.intents.clone();
        let position = intents.iter().position(|intent| intent.kind == kind && intent.name == name);
        let is_in_config = match kind {
            Kind::Group => self.config.groups.iter().any(|group| group.name == name),
            Kind::Stream => self.config.tas.streams.iter().any(|stream| stream.name == name),
        };
        match (request, position) {
            (Request::Add(intent), None) if !is_in_config => intents.push(intent.clone()),
            (Request::Add(_), _) => return Err(Refusal::Conflict(format!("a {kind} named `{name}` exists"))),
            (Request::Remove(..), Some(position)) => _ = intents.remove(position),
            (Request::Remove(..), None) if is_in_config => {
                return Err(Refusal::Conflict(format!(
                    "`{name}` is in the config; remove it there and reload"
                )));
            }
            (Request::Remove(..), None) => return Err(Refusal::NotFound(kind, name.to_owned())),
        }
        Ok(intents)
    }

    fn begin(&mut self, pending: Pending) {
        let change = match &pending.request {
            _ if !self.storage.can_append() => return self.plan_whole(pending),
            // What is not carried now might be once something has gone, and only a whole plan tries that.
            Request::Remove(kind, _) if !self.model.carries_all(*kind) => return self.plan_whole(pending),
            Request::Remove(Kind::Group, _) => return self.stage(pending, Effect::Group),
            Request::Remove(Kind::Stream, name) => StreamChange::Remove(name.clone()),
            Request::Add(intent) if intent.kind == Kind::Stream => StreamChange::Add(intent.clone()),
            Request::Add(intent) if self.has_room_for_group(intent) => {
                return self.stage(pending, Effect::Group);
            }
            Request::Add(_) => return self.plan_whole(pending),
        };
        self.start_rescheduling(change, pending.purpose(), Cause::Request(pending));
    }

    fn plan_whole(&mut self, pending: Pending) {
        self.abandon_job();
        self.start_job(pending.purpose(), pending.intents.clone(), Cause::Request(pending));
    }

    fn has_room_for_group(&mut self, intent: &Intent) -> bool {
        let Some(group) = intent.group(&self.model.config.network, &self.model.listed) else { return false };
        let model = Arc::make_mut(&mut self.model);
        let Some(changes) = model.try_group(group, &self.membership.members) else { return false };
        let insertions = || changes.iter().filter(|(_, update)| update.change == Change::Insert);
        insertions().all(|&(switch, ref update)| {
            let more = insertions().filter(|&&(at, _)| at == switch).count();
            let wanted = &self.reconciler.switches[switch.index()].wanted;
            model.driver(switch).has_room(model.config.network.switch(switch), wanted, update.key, more)
        })
    }

    pub(super) fn finish_stream(&mut self, pending: Pending, schedule: Option<NewSchedule>) {
        match schedule {
            Some(schedule) if self.storage.can_append() => {
                self.stage(pending, Effect::Schedule(Box::new(schedule)))
            }
            _ => self.plan_whole(pending),
        }
    }

    /// Goes on with the whole plan for a request.
    pub(super) fn decide(&mut self, pending: Pending, mut planned: Box<Planned>) {
        let refusal = match planned.objection.take() {
            Some(Objection::Invalid(reason)) => Refusal::Invalid(reason),
            Some(Objection::NoRoom(reason)) => Refusal::Conflict(reason),
            None => return self.stage(pending, Effect::Plan(planned)),
        };
        self.reply(pending.id, Err(refusal));
        self.act(Action::Drop(planned));
    }

    /// Brings a request into force, now that it is stored.
    pub(super) fn commit(&mut self, Staged { pending, effect, .. }: Staged) {
        let Pending { id, request, intents } = pending;
        self.intents = intents;
        match effect {
            Effect::Group => match self.change_group(&request) {
                Some(changes) => self.roll_out_plan(changes, &[]),
                None => self.planner.ask(Purpose::Regroup),
            },
            Effect::Schedule(schedule) => self.adopt_schedule(*schedule),
            Effect::Plan(planned) => self.adopt(*planned),
        }
        self.acknowledge(id, &request);
    }

    fn change_group(&mut self, request: &Request) -> Option<Changes> {
        let model = Arc::make_mut(&mut self.model);
        let members = &self.membership.members;
        match request {
            Request::Add(intent) => {
                let group = intent.group(&model.config.network, &model.listed)?;
                Some(model.add_group(group, members))
            }
            Request::Remove(_, name) => {
                let index = model.listed.iter().rposition(|group| group.name == *name)?;
                Some(model.remove_group(index, members))
            }
        }
    }
}
