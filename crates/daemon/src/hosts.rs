//! A task for each host that the controller configures.

use std::time::Duration;

use tokio::sync::mpsc;
use tokio::task::JoinSet;
use treegate_controller::Event;
use treegate_device::Connectors;
use treegate_device::apply::Options;
use treegate_device::tables::Tables;
use treegate_model::network::Switch;

use crate::Message;

/// After a failure.
const RETRY: Duration = Duration::from_secs(1);

/// No stream waits for a host's settings, so each is written as by `apply`, again and again.
pub struct Hosts {
    tasks: JoinSet<()>,
    connectors: Connectors,
    timeout: Duration,
}

impl Hosts {
    pub fn new(connectors: Connectors, timeout: Duration) -> Self {
        Self { tasks: JoinSet::new(), connectors, timeout }
    }

    /// Replaces all tasks.
    pub fn follow(
        &mut self,
        hosts: Vec<(Switch, Tables)>,
        interval: Duration,
        results: &mpsc::UnboundedSender<Message>,
    ) {
        self.tasks = JoinSet::new();
        let options = Options { dry_run: false, take_over: false, timeout: self.timeout };
        for (host, wanted) in hosts {
            let connector = (self.connectors)(&host);
            let results = results.clone();
            self.tasks.spawn(async move {
                loop {
                    let result = connector.apply(host.clone(), wanted.clone(), options).await;
                    let pause = if result.is_ok() { interval } else { RETRY };
                    _ = results.send(Message::Event(Event::Host(host.name.clone(), result)));
                    tokio::time::sleep(pause).await;
                }
            });
        }
    }
}
