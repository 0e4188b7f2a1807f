//! When the state is stored: as a whole snapshot, or for one request as a line of the log.

use treegate_model::Config;
use treegate_model::network::Nanos;
use treegate_plan::{Plan, ScheduleFile};

use crate::event_kind::EventKind;
use crate::events::{Action, StoreError};
use crate::machine::Controller;
use crate::planning::NewSchedule;
use crate::request::{NOT_LEADING, Pending, Refusal, Request};
use crate::state::{LoggedRequest, Snapshot};
use crate::storage::{Effect, Progress, Staged};

/// A snapshot stalls the next join while it is copied. So between two that are not urgent, there is
/// this long for each group and membership, and ten times what the last one took.
const PAUSE_PER_ITEM: Nanos = Nanos(500_000);
const RETRY: Nanos = Nanos::seconds(1);

impl Controller {
    /// No snapshot begins while a request is being logged, because that may still be refused.
    pub(super) fn store(&mut self) {
        let now = self.context.now();
        // A new plan is written to the switches first, unless requests wait for it to be stored.
        let is_rolling_out = self.planner.rollout.is_some_and(|rollout| !self.reconciler.is_done(rollout));
        let storage = &mut self.storage;
        let is_due = match storage.is_urgent {
            _ if storage.progress() == Some(Progress::AwaitingSnapshot) => true,
            true => !is_rolling_out || !storage.has_base,
            false => storage.is_dirty && now >= storage.not_before,
        };
        if !is_due || !storage.is_at_rest() {
            return;
        }
        storage.is_dirty = false;
        storage.is_urgent = false;
        storage.writing_since = Some(now);
        let mut snapshot = self.snapshot();
        if let Some(Staged { pending, effect: Effect::Plan(planned), progress }) = &mut self.storage.staged {
            *progress = Progress::InSnapshot;
            snapshot.intents = pending.intents.clone();
            snapshot.model = planned.model.clone();
        }
        self.act(Action::Store(snapshot));
    }

    /// Stores a request. A whole plan takes a snapshot, and anything less a line of the log.
    pub(super) fn stage(&mut self, pending: Pending, mut effect: Effect) {
        let progress = if matches!(effect, Effect::Plan(_)) {
            Progress::AwaitingSnapshot
        } else {
            self.append(&pending.request, &mut effect);
            Progress::Appending
        };
        self.storage.staged = Some(Staged { pending, effect, progress });
    }

    fn append(&mut self, request: &Request, effect: &mut Effect) {
        self.storage.last_request += 1;
        let (kind, name) = request.subject();
        let intent = match request {
            Request::Add(intent) => Some(intent.json.clone()),
            Request::Remove(..) => None,
        };
        let mut line = LoggedRequest {
            number: self.storage.last_request,
            kind,
            name: name.to_owned(),
            intent,
            schedule: None,
            schedule_change: None,
        };
        if let Effect::Schedule(new) = effect {
            if self.storage.has_schedule {
                line.schedule_change = Some(std::mem::take(&mut new.change));
            } else {
                line.schedule = Some(self.whole_schedule(new));
            }
        }
        self.act(Action::Append(Box::new(line)));
    }

    fn whole_schedule(&self, new: &NewSchedule) -> ScheduleFile {
        let config = Config { tas: new.problem.clone(), ..self.model.config.without_groups() };
        let plan = Plan { tas: new.solution.clone(), ..self.model.plan.outline(|_| false) };
        plan.schedule_by_names(&config)
    }

    pub(super) fn stored(&mut self, result: Result<(), StoreError>) {
        let Some(since) = self.storage.writing_since.take() else { return };
        let now = self.context.now();
        let items = self.model.config.groups.len() + self.membership.members.memberships();
        self.storage.not_before = now + (now - since) * 10 + PAUSE_PER_ITEM * items as i64;
        // After a failed append or a new plan, only a snapshot that began later counts.
        if result.is_ok() && !self.storage.is_urgent {
            self.storage.has_base = true;
            self.storage.has_schedule = true;
        }
        if matches!(result, Err(StoreError::Unsure(_))) {
            self.storage.has_base = false;
        }
        let staged = self.storage.take_staged(Progress::InSnapshot);
        self.answer(staged, result);
    }

    pub(super) fn appended(&mut self, result: Result<(), StoreError>) {
        self.storage.is_dirty = true;
        if result.is_err() {
            self.storage.has_base = false;
            self.storage.hurry();
        }
        let staged = self.storage.take_staged(Progress::Appending);
        self.answer(staged, result);
    }

    fn answer(&mut self, staged: Option<Staged>, result: Result<(), StoreError>) {
        let Err(error) = result else {
            if let Some(staged) = staged {
                self.commit(staged);
            }
            return;
        };
        self.storage.is_dirty = true;
        self.storage.not_before = self.context.now() + RETRY;
        self.context.warn_once(EventKind::NotStored, format!("the state is not stored: {error}"));
        if let Some(Staged { pending, effect, .. }) = staged {
            let refusal = match error {
                StoreError::Unsure(_) => Refusal::MaybeStored(error.to_string()),
                _ => Refusal::NotStored(error.to_string()),
            };
            self.reply(pending.id, Err(refusal));
            self.act(Action::Drop(Box::new(effect)));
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
