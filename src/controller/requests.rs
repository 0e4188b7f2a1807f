//! Adding and removing intents: one request at a time is planned, then stored, and only then answered.

use std::sync::Arc;

use serde_json::Value;

use super::Controller;
use super::events::{Action, StoreError};
use super::planning::{Objection, Purpose};
use super::state::Snapshot;
use crate::config::{Intent, Kind};
use crate::network::Nanos;

const MOST_WAITING: usize = 1000;
/// A snapshot stalls the next join while it is copied. So between two that only joins ask for, there is
/// this long for each group and membership, and ten times what the last one took.
const PAUSE_PER_ITEM: Nanos = Nanos(500_000);
const NOT_LEADING: Refusal = Refusal::Unavailable("this controller does not lead; see /health");
const RETRY: Nanos = Nanos::seconds(1);

#[derive(Clone)]
pub enum Request {
    Add(Arc<Intent>),
    Remove(Kind, String),
}

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    Conflict(String),
    #[error("there is no {0} named `{1}`")]
    NotFound(Kind, String),
    #[error("{0}")]
    Unavailable(&'static str),
    #[error("nothing has changed, because the state cannot be stored: {0}")]
    NotStored(String),
}

/// A request on its way.
pub struct Pending {
    id: u64,
    request: Request,
    /// While it is planned, the intents with it. After that, those without it.
    intents: Vec<Arc<Intent>>,
}

#[derive(Default)]
pub struct Storage {
    pub is_dirty: bool,
    is_urgent: bool,
    /// Planned, and in the next snapshot.
    unstored: Option<Pending>,
    /// Since when a snapshot is being written, and the request in it.
    running: Option<(Nanos, Option<Pending>)>,
    not_before: Nanos,
}

impl Storage {
    /// A new plan is stored at once.
    pub fn hurry(&mut self) {
        self.is_urgent = true;
    }

    pub fn is_clean(&self) -> bool {
        !self.is_dirty && !self.is_urgent && self.is_at_rest()
    }

    pub fn is_at_rest(&self) -> bool {
        self.running.is_none()
    }

    fn has_request(&self) -> bool {
        self.unstored.is_some() || matches!(self.running, Some((_, Some(_))))
    }
}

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
                Ok((purpose, intents)) => {
                    self.start_job(purpose, intents.clone(), Some(Pending { id, request, intents }))
                }
                Err(refusal) => self.reply(id, Err(refusal)),
            }
        }
    }

    fn intents_after(&self, request: &Request) -> Result<(Purpose, Vec<Arc<Intent>>), Refusal> {
        let ((kind, name), mut intents) = (request.subject(), self.intents.clone());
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
        Ok((if matches!(request, Request::Add(_)) { Purpose::Admit } else { Purpose::Improve }, intents))
    }

    /// Returns whether the plan for a request is to be used.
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

    /// Lets a request whose plan was given up start over.
    pub(super) fn retry(&mut self, pending: Pending) {
        self.requests.push_front((pending.id, pending.request));
    }

    pub(super) fn store(&mut self) {
        let (storage, now) = (&mut self.storage, self.context.now());
        let is_due = storage.is_urgent || storage.is_dirty && now >= storage.not_before;
        if is_due && storage.running.is_none() {
            (storage.is_dirty, storage.is_urgent) = (false, false);
            storage.running = Some((now, storage.unstored.take()));
            self.context.actions.push(Action::Store(self.snapshot()));
        }
    }

    /// What to store before stopping.
    pub fn last_words(&self) -> Option<Snapshot> {
        (self.leads() && !self.storage.is_clean()).then(|| self.snapshot())
    }

    /// What the state file would get now. A controller that does not lead has no plan in force.
    pub fn state(&self) -> Result<Snapshot, Refusal> {
        if self.leads() { Ok(self.snapshot()) } else { Err(NOT_LEADING) }
    }

    fn snapshot(&self) -> Snapshot {
        let (members, model) = (self.membership.members.clone(), self.model.clone());
        Snapshot { intents: self.intents.clone(), topology: self.discovery.save(), members, model }
    }

    pub(super) fn stored(&mut self, result: Result<(), StoreError>) {
        let (Some((since, pending)), now) = (self.storage.running.take(), self.context.now()) else { return };
        let items = self.model.config.groups.len() + self.membership.members.memberships();
        self.storage.not_before = now + (now - since) * 10 + PAUSE_PER_ITEM * items as i64;
        let Err(error) = result else {
            return pending.into_iter().for_each(|pending| self.acknowledge(pending));
        };
        (self.storage.is_dirty, self.storage.not_before) = (true, now + RETRY);
        self.context.warn_once("not_stored", format!("the state is not stored: {error}"));
        if let Some(Pending { id, intents, .. }) = pending {
            self.intents = intents;
            self.abandon_job();
            self.planner.ask(Purpose::Improve);
            self.reply(id, Err(Refusal::NotStored(error.to_string())));
        }
        if matches!(error, StoreError::Superseded) {
            self.step_back(&error.to_string());
        }
    }

    fn acknowledge(&mut self, Pending { id, request, .. }: Pending) {
        let (kind, name) = request.subject();
        let (verb, body) = match request {
            Request::Add(_) => ("added", self.view().one(kind, name).unwrap_or_default()),
            Request::Remove(..) => ("removed", Value::Null),
        };
        self.context.inform("intent", format!("the {kind} {name} is {verb}"));
        self.reply(id, Ok(body));
    }

    /// Turns away all requests that are not being stored yet.
    pub(super) fn refuse_requests(&mut self) {
        let unstored = self.storage.unstored.take().map(|pending| pending.id);
        for id in std::mem::take(&mut self.requests).into_iter().map(|(id, _)| id).chain(unstored) {
            self.reply(id, Err(Refusal::Unavailable("this controller no longer leads")));
        }
    }

    fn reply(&mut self, id: u64, result: Result<Value, Refusal>) {
        self.context.actions.push(Action::Reply(id, result));
    }
}

impl Request {
    fn subject(&self) -> (Kind, &str) {
        match self {
            Self::Add(intent) => (intent.kind, &intent.name),
            Self::Remove(kind, name) => (*kind, name),
        }
    }
}
