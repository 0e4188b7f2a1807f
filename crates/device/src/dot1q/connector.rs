//! The device boundary for any kind of [`Session`].

use std::time::{Duration, Instant};

use futures::FutureExt;
use futures::future::BoxFuture;
use treegate_model::Config;
use treegate_model::network::{NodeId, Switch};

use super::{Bridge, Claim, Failure, Session, agent};
use crate::agent::{Agent, Standing};
use crate::apply::{Options, Outcome, Transaction};
use crate::counters::{Counters, Policed};
use crate::tables::entry::Key;
use crate::tables::{Compiler, Tables};
use crate::{Connector, Driver};

/// Connects. The duration is the limit on each exchange.
pub type Open = fn(Switch, Duration) -> BoxFuture<'static, Result<Box<dyn Session>, Failure>>;

/// The driver of one kind of device.
pub struct Dot1qConnector {
    pub open: Open,
    /// Says why no device of the kind can take this, if none can. It does no I/O.
    pub check: fn(&Switch, &Bridge) -> Result<(), String>,
    /// Whether what is written can be rolled back.
    pub has_transactions: bool,
    /// How often `run` asks for the state of its ports.
    pub poll_interval: Duration,
}

impl Driver for Dot1qConnector {
    fn underlay(&self, compiler: &Compiler, switch: NodeId) -> Tables {
        compiler.dot1q_underlay(switch)
    }

    fn schedule(&self, compiler: &Compiler, switch: NodeId) -> Tables {
        compiler.dot1q_schedule(switch)
    }

    fn open_cpu_port(&self, _: &Switch, _: &mut Tables) {}

    fn check_fit(&self, config: &Config, node: NodeId, tables: &Tables) -> Result<(), String> {
        config
            .network
            .device(node)
            .map_or(Ok(()), |device| (self.check)(device, &Bridge::from_entries(tables)))
    }

    fn has_room(&self, _: &Switch, _: &Tables, _: Key, _: usize) -> bool {
        true
    }

    /// It has no groups, and may be a host.
    fn tables(&self, compiler: &Compiler, node: NodeId) -> Tables {
        let mut tables = self.underlay(compiler, node);
        tables.0.extend(self.schedule(compiler, node).0);
        tables
    }
}

impl Connector for Dot1qConnector {
    fn check_setup(&self, _: &Switch) -> Result<(), String> {
        Ok(())
    }

    fn warnings(&self, _: &Switch) -> Vec<String> {
        Vec::new()
    }

    fn foreign_program<'a>(&self, _: &'a Switch, _: Duration) -> BoxFuture<'a, Option<String>> {
        async { None }.boxed()
    }

    fn apply(
        &self,
        switch: Switch,
        wanted: Tables,
        options: Options,
    ) -> BoxFuture<'static, Result<Outcome, String>> {
        let beginning = Change::begin(self.open, switch, wanted, options);
        async move {
            let mut change = beginning.await?;
            if let Err(cause) = change.commit().await {
                _ = change.roll_back().await;
                return Err(cause);
            }
            change.confirm().await
        }
        .boxed()
    }

    fn begin(
        &self,
        switch: &Switch,
        wanted: &dyn Fn() -> Tables,
        options: Options,
    ) -> Option<BoxFuture<'static, Result<Box<dyn Transaction>, String>>> {
        self.has_transactions.then(|| Change::begin(self.open, switch.clone(), wanted(), options).boxed())
    }

    fn read_entries<'a>(&self, _: &'a Switch, _: Duration) -> BoxFuture<'a, Result<(Tables, usize), String>> {
        let cause = "it has settings, and no entries; `treegate apply --dry-run` shows where they differ from the plan";
        async { Err(cause.to_owned()) }.boxed()
    }

    fn read_counters<'a>(
        &self,
        switch: &'a Switch,
        timeout: Duration,
    ) -> BoxFuture<'a, Result<(Counters, Policed), String>> {
        let opening = (self.open)(switch.clone(), timeout);
        async move {
            let mut session = opening.await.map_err(|failure| failure.to_string())?;
            let reading = session.counters(&Bridge::default()).await;
            session.close().await;
            reading
                .map(|reading| (reading.counters(), reading.policed()))
                .map_err(|failure| failure.to_string())
        }
        .boxed()
    }

    fn run_agent(&self, agent: Agent) -> BoxFuture<'static, ()> {
        agent::run(agent, self.open, self.poll_interval).boxed()
    }
}

/// What one `apply` does to one device.
struct Change {
    session: Box<dyn Session>,
    outcome: Outcome,
    start: Instant,
}

impl Change {
    async fn begin(
        open: Open,
        switch: Switch,
        wanted: Tables,
        options: Options,
    ) -> Result<Box<dyn Transaction>, String> {
        let mut session = open(switch, options.timeout).await.map_err(|failure| failure.to_string())?;
        let start = Instant::now();
        let wanted = Bridge::from_entries(&wanted);
        let changes = match options.dry_run {
            true => session.compare(&wanted).await,
            false => match claim(&mut *session, options.take_over).await {
                Ok(()) => session.write(&wanted).await,
                Err(failure) => Err(failure),
            },
        };
        match changes {
            Ok(changes) => {
                let outcome =
                    Outcome { settings: changes.lines, warnings: changes.warnings, ..Outcome::default() };
                Ok(Box::new(Self { session, outcome, start }))
            }
            Err(failure) => {
                _ = session.roll_back().await;
                session.close().await;
                Err(failure.to_string())
            }
        }
    }
}

async fn claim(session: &mut dyn Session, takes_over: bool) -> Result<(), Failure> {
    let seen = session.arbitrate(Claim::Watch).await?;
    if seen.standing != Standing::Taken || takes_over {
        let bid = Claim::Bid { election_id: seen.highest_id.saturating_add(1), takes_over };
        if session.arbitrate(bid).await?.standing == Standing::Ours {
            return Ok(());
        }
    }
    Err(Failure::Refused(
        "another controller or session holds it; stop that one, or pass --take-over".to_owned(),
    ))
}

impl Transaction for Change {
    fn commit(&mut self) -> BoxFuture<'_, Result<(), String>> {
        async { self.session.commit().await.map_err(|failure| failure.to_string()) }.boxed()
    }

    fn confirm(mut self: Box<Self>) -> BoxFuture<'static, Result<Outcome, String>> {
        async move {
            let confirmed = self.session.confirm().await;
            let outcome = Outcome { write_time: self.start.elapsed(), ..self.outcome };
            self.session.close().await;
            confirmed.map(|()| outcome).map_err(|failure| failure.to_string())
        }
        .boxed()
    }

    fn roll_back(mut self: Box<Self>) -> BoxFuture<'static, Result<(), String>> {
        async move {
            let rolled_back = self.session.roll_back().await;
            self.session.close().await;
            rolled_back.map_err(|failure| failure.to_string())
        }
        .boxed()
    }
}
