//! Adding and removing intents: one request at a time is planned, then stored, and only then answered.
//!
//! A request that disturbs nothing else is planned alone, and added to the log. Any other gets a whole
//! plan, which also says why it is refused.

use std::sync::Arc;

use super::machine::Controller;
use super::planner::Cause;
use super::planning::{NewSchedule, Objection, StreamChange};
use super::reconciler::Changes;
use super::request::{NOT_LEADING, Pending, Refusal, Request};
use crate::config::{Intent, Kind};
use crate::p4runtime::program::table_holds;
use crate::tables::Change;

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
        while self.planner.is_idle() && !self.storage.has_request() {
            let Some((id, request)) = self.requests.pop_front() else { return };
            match self.intents_after(&request) {
                Ok(intents) => self.begin(Pending { id, request, intents }),
                Err(refusal) => self.reply(id, Err(refusal)),
            }
        }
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

    fn begin(&mut self, mut pending: Pending) {
        // What is not carried now might be once something has gone, and only a whole plan tries that.
        let carries_all = self.model.plan.rejected().next().is_none() && self.model.unresolved.is_empty();
        let changes = match &pending.request {
            _ if !self.storage.can_append() => None,
            Request::Add(intent) if intent.kind == Kind::Group => self.add_group(intent),
            Request::Add(intent) => {
                return self.start_rescheduling(StreamChange::Add(intent.clone()), pending);
            }
            Request::Remove(..) if !carries_all => None,
            Request::Remove(Kind::Group, name) => self.remove_group(name),
            Request::Remove(Kind::Stream, name) => {
                return self.start_rescheduling(StreamChange::Remove(name.clone()), pending);
            }
        };
        let Some(changes) = changes else { return self.plan_whole(pending) };
        self.roll_out_plan(changes, &[]);
        std::mem::swap(&mut self.intents, &mut pending.intents);
        self.append(pending, None);
    }

    fn plan_whole(&mut self, pending: Pending) {
        self.start_job(pending.purpose(), pending.intents.clone(), Cause::Request(pending));
    }

    fn add_group(&mut self, intent: &Intent) -> Option<Changes> {
        let group = intent.group(&self.model.config.network)?;
        let model = Arc::make_mut(&mut self.model);
        let changes = model.add_group(group, &self.membership.members)?;
        let insertions = || changes.iter().filter(|(_, update)| update.change == Change::Insert);
        let fits = insertions().all(|&(switch, ref update)| {
            let more = insertions().filter(|&&(at, _)| at == switch).count();
            let wanted = &self.reconciler.switches[switch.index()].wanted;
            table_holds(model.config.network.switch(switch), wanted, update.key.name(), more)
        });
        if !fits {
            model.remove_group(model.listed.len() - 1, &self.membership.members);
        }
        fits.then_some(changes)
    }

    fn remove_group(&mut self, name: &str) -> Option<Changes> {
        let index = self.model.listed.iter().rposition(|group| group.name == name)?;
        Some(Arc::make_mut(&mut self.model).remove_group(index, &self.membership.members))
    }

    pub(super) fn finish_stream(&mut self, mut pending: Pending, schedule: Option<NewSchedule>) {
        let Some(NewSchedule { problem, solution, tables, file }) = schedule else {
            return self.plan_whole(pending);
        };
        let model = Arc::make_mut(&mut self.model);
        model.config.tas = problem;
        model.plan.tas = solution;
        self.roll_out_plan(Changes::new(), &[]);
        self.takeover.next = Some(tables);
        std::mem::swap(&mut self.intents, &mut pending.intents);
        self.append(pending, Some(file));
    }

    /// Returns whether the whole plan for a request is to be used.
    pub(super) fn decide(&mut self, mut pending: Pending, objection: Option<Objection>) -> bool {
        let refusal = match objection {
            Some(Objection::Invalid(reason)) => Refusal::Invalid(reason),
            Some(Objection::NoRoom(reason)) => Refusal::Conflict(reason),
            None => {
                std::mem::swap(&mut self.intents, &mut pending.intents);
                self.storage.unstored = Some(pending);
                return true;
            }
        };
        self.reply(pending.id, Err(refusal));
        false
    }
}
