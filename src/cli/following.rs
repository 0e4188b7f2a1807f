//! How `talk` and `listen` learn of a controller's new plans.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::Thread;
use std::time::Duration;

use anyhow::Result;
use treegate_model::Config;
use treegate_model::network::Nanos;
use treegate_plan::Plan;

use super::client::Client;
use super::input::Planned;

const POLL: Duration = Duration::from_millis(100);

/// A plan that the switches have got.
pub struct NewPlan {
    pub config: Config,
    pub plan: Plan,
    /// When the controller has begun to roll it out.
    pub since: Nanos,
}

/// The first plan, and those that follow. Without the address of a controller, none does. Each wakes the calling thread.
pub fn follow(input: &Planned) -> Result<(Config, Plan, Receiver<NewPlan>)> {
    let (sender, plans) = channel();
    let client = input.client()?;
    // It is asked before the plan is, so that no change falls between the two.
    let planned_us = client.as_ref().and_then(|client| client.health().ok()?["planned_us"].as_i64());
    let (config, plan) = input.load()?;
    if let Some(client) = client {
        let watcher =
            Watcher { input: input.clone(), client, planned_us, sender, caller: std::thread::current() };
        std::thread::spawn(|| watcher.run());
    }
    Ok((config, plan, plans))
}

struct Watcher {
    input: Planned,
    client: Client,
    /// Of the last plan that has been passed on.
    planned_us: Option<i64>,
    sender: Sender<NewPlan>,
    caller: Thread,
}

impl Watcher {
    fn run(mut self) {
        let mut complaint = None;
        loop {
            std::thread::sleep(POLL);
            match self.look() {
                Ok(()) => complaint = None,
                Err(error) => {
                    let cause = format!("{error:#}");
                    if complaint.replace(cause.clone()).as_ref() != Some(&cause) {
                        tracing::warn!("keeping to the last plan: {cause}");
                    }
                    std::thread::sleep(POLL * 4);
                }
            }
        }
    }

    /// The config file is read again too, since a reload has changed it.
    fn look(&mut self) -> Result<()> {
        let health = self.client.health()?;
        let planned_us = health["planned_us"].as_i64();
        if planned_us != self.planned_us && health["settled"] == true {
            let (config, plan) = self.input.load_again()?;
            self.planned_us = planned_us;
            _ = self.sender.send(NewPlan { config, plan, since: Nanos::micros(planned_us.unwrap_or(0)) });
            self.caller.unpark();
        }
        Ok(())
    }
}
