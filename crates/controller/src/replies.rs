//! How a request ends.

use serde_json::Value;

use crate::event_kind::EventKind;
use crate::events::Action;
use crate::machine::Controller;
use crate::request::{Pending, Refusal, Request};

impl Controller {
    /// Lets a request whose plan was given up start over.
    pub(super) fn retry(&mut self, pending: Pending) {
        self.requests.push_front((pending.id, pending.request));
    }

    pub(super) fn acknowledge(&mut self, id: u64, request: &Request) {
        let (kind, name) = request.subject();
        let (verb, body) = match request {
            Request::Add(_) => ("added", self.view().one(kind, name).unwrap_or_default()),
            Request::Remove(..) => ("removed", Value::Null),
        };
        self.context.inform(EventKind::Intent, format!("the {kind} {name} is {verb}"));
        self.reply(id, Ok(body));
    }

    /// Turns away all requests that wait for their turn.
    pub(super) fn refuse_requests(&mut self) {
        for (id, _) in std::mem::take(&mut self.requests) {
            self.reply(id, Err(Refusal::Unavailable("this controller no longer leads")));
        }
    }

    pub(super) fn reply(&mut self, id: u64, result: Result<Value, Refusal>) {
        self.act(Action::Reply(id, result));
    }
}
