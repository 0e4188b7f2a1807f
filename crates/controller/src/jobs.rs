//! Starts and abandons the planning that runs beside the event loop.

use std::sync::Arc;

use treegate_model::config::Intent;
use treegate_optimizers::effort::Monitor;

use crate::events::Action;
use crate::machine::Controller;
use crate::planner::{Cause, Running};
use crate::planning::{Current, Job, Purpose, Reschedule, StreamChange};

impl Controller {
    pub(super) fn start_job(&mut self, purpose: Purpose, intents: Vec<Arc<Intent>>, cause: Cause) {
        let job = Job {
            id: 0,
            purpose,
            config: self.config.clone(),
            drivers: self.drivers,
            survey: self.discovery.survey(),
            intents,
            members: self.membership.members.clone(),
            current: None,
            stored: None,
            replaces: None,
            monitor: Arc::default(),
        };
        self.run_job(job, cause);
    }

    /// Gives the job its id, and the plan that is in force.
    pub(super) fn run_job(&mut self, job: Job, cause: Cause) {
        let id = self.planner.begin(job.purpose, job.monitor.clone(), cause);
        self.act(Action::Plan(Box::new(Job { id, current: Some(Current::of(&self.model)), ..job })));
    }

    pub(super) fn start_rescheduling(&mut self, change: StreamChange, purpose: Purpose, cause: Cause) {
        let monitor = Arc::<Monitor>::default();
        let id = self.planner.begin(purpose, monitor.clone(), cause);
        self.act(Action::Reschedule(Box::new(Reschedule::new(id, change, &self.model, monitor))));
    }

    /// The job that is running no longer counts.
    pub(super) fn abandon_job(&mut self) {
        self.planner.rerouting = None;
        let Some(Running { purpose, monitor, cause, .. }) = self.planner.running.take() else { return };
        monitor.stop();
        match cause {
            Cause::Change => self.planner.ask(purpose),
            Cause::Request(pending) => self.retry(pending),
            Cause::Claim(_) => {}
            Cause::Reload(reload) => self.planner.reloads.push_front(*reload),
        }
    }
}
