//! When the state is stored: as a whole snapshot, or for one request as a line of the log.

use super::events::{Action, StoreError};
use super::machine::Controller;
use super::planning::Purpose;
use super::request::{NOT_LEADING, Pending, Refusal, Request};
use super::state::{LoggedRequest, Snapshot};
use crate::network::Nanos;
use crate::plan::ScheduleFile;

/// A snapshot stalls the next join while it is copied. So between two that are not urgent, there is
/// this long for each group and membership, and ten times what the last one took.
const PAUSE_PER_ITEM: Nanos = Nanos(500_000);
const RETRY: Nanos = Nanos::seconds(1);

impl Controller {
    /// No snapshot begins while a request is being logged, because that may still be refused.
    pub(super) fn store(&mut self) {
        let now = self.context.now();
        // A new plan is written to the switches first, unless a request waits for it to be stored.
        let is_rolling_out = self.planner.rollout.is_some_and(|rollout| !self.reconciler.is_done(rollout));
        let storage = &mut self.storage;
        let is_due = match storage.is_urgent {
            true => !is_rolling_out || storage.unstored.is_some() || !storage.has_base,
            false => storage.is_dirty && now >= storage.not_before,
        };
        if is_due && storage.is_at_rest() {
            storage.is_dirty = false;
            storage.is_urgent = false;
            storage.running = Some((now, storage.unstored.take()));
            self.act(Action::Store(self.snapshot()));
        }
    }

    pub(super) fn append(&mut self, pending: Pending, schedule: Option<ScheduleFile>) {
        self.storage.last_request += 1;
        self.storage.is_dirty = true;
        let (kind, name) = pending.request.subject();
        let intent = match &pending.request {
            Request::Add(intent) => Some(intent.json.clone()),
            Request::Remove(..) => None,
        };
        let line = LoggedRequest {
            number: self.storage.last_request,
            kind,
            name: name.to_owned(),
            intent,
            schedule,
        };
        self.act(Action::Append(Box::new(line)));
        self.storage.appending = Some(pending);
    }

    pub(super) fn stored(&mut self, result: Result<(), StoreError>) {
        let Some((since, pending)) = self.storage.running.take() else { return };
        let now = self.context.now();
        let items = self.model.config.groups.len() + self.membership.members.memberships();
        self.storage.not_before = now + (now - since) * 10 + PAUSE_PER_ITEM * items as i64;
        // After a failed append, only a snapshot that began later has cleared the log.
        self.storage.has_base |= result.is_ok() && !self.storage.is_urgent;
        self.answer(pending, result);
    }

    pub(super) fn appended(&mut self, result: Result<(), StoreError>) {
        if result.is_err() {
            self.storage.has_base = false;
            self.storage.hurry();
        }
        let pending = self.storage.appending.take();
        self.answer(pending, result);
    }

    fn answer(&mut self, pending: Option<Pending>, result: Result<(), StoreError>) {
        let Err(error) = result else {
            if let Some(pending) = pending {
                self.acknowledge(pending);
            }
            return;
        };
        self.storage.is_dirty = true;
        self.storage.not_before = self.context.now() + RETRY;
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

    /// What to store before stopping.
    pub fn final_snapshot(&self) -> Option<Snapshot> {
        (self.leads() && !self.storage.is_clean()).then(|| self.snapshot())
    }

    /// What the state file would get now. A controller that does not lead has no plan in force.
    pub fn state(&self) -> Result<Snapshot, Refusal> {
        if self.leads() { Ok(self.snapshot()) } else { Err(NOT_LEADING) }
    }

    pub(super) fn snapshot(&self) -> Snapshot {
        Snapshot {
            intents: self.intents.clone(),
            topology: self.discovery.save(),
            members: self.membership.members.clone(),
            ports: self.membership.save_ports(),
            last_request: self.storage.last_request,
            model: self.model.clone(),
        }
    }
}
