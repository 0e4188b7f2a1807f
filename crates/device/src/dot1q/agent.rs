//! Stays connected to one such device for `run`.
//!
//! The device has no entries to read back. So the agent keeps those that it has been given, and brings the device in
//! line with all of them at each write and each audit.

use std::time::{Duration, Instant};

use tokio::sync::mpsc;
use treegate_model::network::Nanos;

use super::connector::Open;
use super::{Bridge, Changes, Claim, Failure, Session, Verdict};
use crate::agent::{Agent, Command, Line, Report, Standing};
use crate::clock::Measurement;
use crate::tables::Tables;
use crate::tables::entry::{Action, Key};

/// Runs until the orders' sender is dropped.
pub async fn run(agent: Agent, open: Open, poll_interval: Duration) {
    while agent.orders.has_changed().is_ok() {
        let result = match open(agent.switch.clone(), agent.timeout).await {
            Ok(session) => {
                let mut connection =
                    Connection { agent: &agent, session, entries: no_entries(), verdict: None };
                let result = connection.serve(poll_interval).await;
                connection.session.close().await;
                result
            }
            Err(failure) => Err(failure),
        };
        if let Err(failure) = result {
            agent.listener.report(Report::Lost(failure.to_string()));
            tokio::time::sleep(poll_interval).await;
        }
    }
}

/// PTP keeps the clock, so its offset is known from the start.
fn no_entries() -> Tables {
    Tables([(Key::CLOCK, Action::SetClock { offset_ns: 0, cycle_ns: 0 })].into())
}

struct Connection<'a> {
    agent: &'a Agent,
    session: Box<dyn Session>,
    /// Those that the device has last taken.
    entries: Tables,
    verdict: Option<Verdict>,
}

impl Connection<'_> {
    /// Ends without an error when we give up the lead.
    async fn serve(&mut self, poll_interval: Duration) -> Result<(), Failure> {
        let listener = &self.agent.listener;
        let mut orders = self.agent.orders.clone();
        let mut election_id = orders.borrow_and_update().election_id;
        let mut polls = tokio::time::interval(poll_interval);
        polls.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let mut commands: Option<mpsc::UnboundedReceiver<(Command, Instant)>> = None;
        loop {
            // A controller bids against a device that is taken only if it was told to take over.
            let mut takes_over = false;
            tokio::select! {
                _ = polls.tick() => {}
                changed = orders.changed() => {
                    let earlier = std::mem::replace(&mut election_id, orders.borrow_and_update().election_id);
                    if changed.is_err() || earlier.is_some() && election_id.is_none() {
                        return Ok(());
                    }
                    takes_over = earlier.is_none() && self.verdict.is_some_and(|seen| seen.standing == Standing::Taken);
                }
                Some((command, given)) = async { commands.as_mut()?.recv().await } => {
                    let name = command.name();
                    listener.report(self.execute(command).await?);
                    listener.time(name, given.elapsed());
                    continue;
                }
            }
            if !self.arbitrate(election_id, takes_over).await? {
                continue;
            }
            if commands.is_none() {
                let (sender, receiver) = mpsc::unbounded_channel();
                commands = Some(receiver);
                listener.open(Line { commands: sender, packet_outs: Box::new(|_, _, _| {}) });
                listener.report(Report::Connected(self.entries.clone()));
            }
            listener.report(Report::Status(Box::new(self.session.status().await?)));
        }
    }

    /// Returns whether the device is ours.
    async fn arbitrate(&mut self, election_id: Option<u128>, takes_over: bool) -> Result<bool, Failure> {
        let claim = election_id.map_or(Claim::Watch, |election_id| Claim::Bid { election_id, takes_over });
        let verdict = self.session.arbitrate(claim).await?;
        if self.verdict.replace(verdict) != Some(verdict) {
            self.agent
                .listener
                .report(Report::Standing { standing: verdict.standing, highest_id: verdict.highest_id });
        }
        // A lock has no id that would tell a rival from a person. Either way the device is out of reach.
        if verdict.standing == Standing::Taken && election_id.is_some_and(|own| own >= verdict.highest_id) {
            return Err(Failure::Lost("another session holds its lock".to_owned()));
        }
        Ok(verdict.standing == Standing::Ours)
    }

    async fn execute(&mut self, command: Command) -> Result<Report, Failure> {
        Ok(match command {
            Command::Write(stages) => {
                let mut entries = self.entries.clone();
                for update in stages.iter().flatten() {
                    entries.apply(update);
                }
                Report::Written(Vec::from_iter(self.configure(entries).await?.err()))
            }
            Command::Read => match self.configure(self.entries.clone()).await? {
                Ok(repaired) => Report::Read(self.entries.clone(), repaired.lines.len()),
                // The controller then writes all again, and hears the refusal.
                Err(_) => {
                    self.entries = no_entries();
                    Report::Read(self.entries.clone(), 0)
                }
            },
            Command::MeasureClock => {
                let state = answered(self.session.synchronization().await)?;
                let error =
                    state.map(|state| Nanos(state.offset.map_or(0, |offset| offset.0.saturating_abs())));
                Report::Clock(error.map(|error| Measurement { offset_ns: 0, error }))
            }
            Command::ReadPolicers(_) => {
                let installed = Bridge::from_entries(&self.entries);
                let reading = answered(self.session.counters(&installed).await)?;
                Report::Policers(reading.map(|reading| reading.policed()))
            }
            Command::ReadPorts(_) => {
                let reading = answered(self.session.counters(&Bridge::default()).await)?;
                Report::Ports(reading.map(|reading| Box::new(reading.counters())))
            }
            Command::ReadTraffic(_) => {
                let reading = answered(self.session.counters(&Bridge::default()).await)?;
                Report::Traffic(reading.map(|reading| Box::new(reading.counters())))
            }
            Command::ReadProtection { .. } => Report::Protection(Err("it has no such counters".to_owned())),
        })
    }

    /// The inner error is a refusal. Entries without a port, as `discover` writes them, leave the device alone.
    async fn configure(&mut self, entries: Tables) -> Result<Result<Changes, String>, Failure> {
        let wanted = Bridge::from_entries(&entries);
        let mut changes = Changes::default();
        if !wanted.ports.is_empty() {
            let session = &mut self.session;
            let written = async {
                let changes = session.write(&wanted).await?;
                session.commit().await?;
                session.confirm().await.map(|()| changes)
            };
            changes = match answered(written.await)? {
                Ok(changes) => changes,
                Err(cause) => return answered(self.session.roll_back().await).map(|_| Err(cause)),
            };
        }
        for warning in &changes.warnings {
            self.agent.listener.report(Report::Shortcoming(warning.clone()));
        }
        self.entries = entries;
        Ok(Ok(changes))
    }
}

/// Sets a refusal apart from a lost session.
fn answered<T>(result: Result<T, Failure>) -> Result<Result<T, String>, Failure> {
    match result {
        Err(Failure::Refused(cause)) => Ok(Err(cause)),
        other => other.map(Ok),
    }
}
