//! Stays connected to one switch: bids as it is told, carries out commands, and reports.
//!
//! Each switch has its own task, so one that hangs delays no other. Its commands run side by side,
//! so no reading holds up a write.

use std::pin::pin;
use std::time::{Duration, Instant};

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use rustc_hash::FxHashMap;
use tokio::sync::{broadcast, mpsc};
use treegate_device::agent::{Agent, Command, Line, Report, Standing};
use treegate_model::network::Port;

use crate::apply::{BATCH, Error};
use crate::p4runtime::packets::PacketIn;
use crate::p4runtime::proto::Packet;
use crate::session::primary::Primary;
use crate::session::protocol::Verdict;
use crate::session::transport::describe;
use crate::session::{Session, transport};
use crate::{apply, counters, meters, relay};

const RECONNECT: Duration = Duration::from_millis(200);
const CLOCK_PROBES: usize = 8;

/// Runs until the orders' sender is dropped.
pub async fn run(agent: Agent) {
    while agent.orders.has_changed().is_ok() {
        if let Err(error) = connection(&agent).await {
            agent.listener.report(Report::Lost(error.to_string()));
            tokio::time::sleep(RECONNECT).await;
        }
    }
}

/// Ends without an error when we give up the lead.
async fn connection(agent: &Agent) -> Result<(), Error> {
    let session = Session::connect(&agent.switch, agent.timeout).await?;
    let mut orders = agent.orders.clone();
    let mut current = *orders.borrow_and_update();
    let for_the_user = broadcast::Sender::new(relay::MOST_QUEUED);
    let primary = session.join(current.election_id, packet_ins(agent, for_the_user.clone()));
    let mut commands: Option<mpsc::UnboundedReceiver<(Command, Instant)>> = None;
    let mut running = FuturesUnordered::new();
    let mut keepalive = pin!(session.keep_alive());
    loop {
        tokio::select! {
            verdict = primary.next_verdict() => {
                let Verdict { standing, highest_id } = verdict.map_err(|status| {
                    apply::advised(&agent.switch, transport::Error::Refused { what: "the stream channel", status })
                })?;
                agent.listener.report(Report::Standing { standing, highest_id });
                if standing == Standing::Ours && commands.is_none() {
                    commands = Some(open(agent, &primary, current.packet_in_rate).await?);
                    start_relay(agent, &primary, for_the_user.clone()).await;
                }
            }
            changed = orders.changed() => {
                let earlier = std::mem::replace(&mut current, *orders.borrow_and_update());
                if changed.is_err() || earlier.election_id.is_some() && current.election_id.is_none() {
                    return Ok(());
                }
                if commands.is_some() && earlier.packet_in_rate != current.packet_in_rate {
                    meter(agent, &primary, current.packet_in_rate).await?;
                }
            }
            Some((command, given)) = async { commands.as_mut()?.recv().await } => {
                running.push(timed(agent, command, given, &primary));
            }
            Some(report) = running.next() => agent.listener.report(report?),
            silence = &mut keepalive => return Err(silence.into()),
        }
        if current.election_id.is_some() && current.election_id != primary.election_id() {
            primary.bid(current.election_id);
        }
    }
}

async fn open(
    agent: &Agent,
    primary: &Primary,
    packet_in_rate: u32,
) -> Result<mpsc::UnboundedReceiver<(Command, Instant)>, Error> {
    primary.session.check_packet_io()?;
    apply::ensure_pipeline(&primary.session, primary, &agent.switch).await?;
    primary.set_up().await?;
    meter(agent, primary, packet_in_rate).await?;
    let (installed, _) = apply::read_and_clean(&primary.session, primary).await?;
    let (commands, receiver) = mpsc::unbounded_channel();
    let outlet = primary.outlet();
    let packet_outs = Box::new(move |port, frame, urgency| outlet.send(port, frame, urgency));
    agent.listener.open(Line { commands, packet_outs });
    agent.listener.report(Report::Connected(installed));
    Ok(receiver)
}

/// treegate's own work does not depend on it.
async fn start_relay(agent: &Agent, primary: &Primary, packet_ins: broadcast::Sender<Packet>) {
    if let Some(address) = agent.switch.pipeline.as_ref().and_then(|pipeline| pipeline.relay)
        && let Err(cause) = relay::start(address, primary, packet_ins).await
    {
        tracing::warn!("{}: its relay cannot listen on {address}: {cause}", agent.switch.name);
    }
}

async fn meter(agent: &Agent, primary: &Primary, packet_in_rate: u32) -> Result<(), Error> {
    if let Some(refusal) = meters::limit(primary, packet_in_rate).await? {
        agent.listener.report(Report::Unmetered(describe(&refusal)));
    }
    Ok(())
}

async fn timed(agent: &Agent, command: Command, given: Instant, primary: &Primary) -> Result<Report, Error> {
    let name = command.name();
    let report = execute(agent, command, primary).await?;
    agent.listener.time(name, given.elapsed());
    Ok(report)
}

async fn execute(agent: &Agent, command: Command, primary: &Primary) -> Result<Report, Error> {
    let session = &primary.session;
    match command {
        Command::Write(stages) => {
            let mut refusals = Vec::new();
            for batch in stages.iter().flat_map(|stage| stage.chunks(BATCH)) {
                match apply::write_batch(primary, batch).await {
                    Err(Error::Refused(refused)) => refusals.extend(refused),
                    other => other?,
                }
            }
            let lines = refusals.iter().map(|(update, status)| format!("{update}: {}", describe(status)));
            Ok(Report::Written(lines.collect()))
        }
        Command::Read if !session.runs_program().await? => Err(Error::PipelineReplaced),
        Command::Read => {
            apply::read_and_clean(session, primary).await.map(|read| Report::Read(read.0, read.1))
        }
        Command::MeasureClock => {
            let measured = apply::measure_clock(primary, &agent.switch, CLOCK_PROBES).await;
            Ok(Report::Clock(measured.map_err(|error| error.to_string())))
        }
        Command::ReadPolicers(policers) => {
            let counts = counters::read_policers(session, policers).await;
            Ok(Report::Policers(counts.map_err(|error| error.to_string())))
        }
        Command::ReadProtection { ports, recoveries } => {
            let counters = counters::read_protection(session, &ports, &recoveries).await;
            Ok(Report::Protection(counters.map(Box::new).map_err(|error| error.to_string())))
        }
        Command::ReadTraffic(ports) => {
            let counters = counters::read_traffic(session, &ports).await;
            Ok(Report::Traffic(counters.map(Box::new).map_err(|error| error.to_string())))
        }
        Command::ReadPorts(ports) => {
            let counters = counters::read_ports(session, &ports).await;
            Ok(Report::Ports(counters.map(Box::new).map_err(|error| error.to_string())))
        }
    }
}

/// Each port has a token bucket of its own, in case the switch does not meter it. That lets in as much
/// as its two meters do.
fn packet_ins(
    agent: &Agent,
    for_the_user: broadcast::Sender<Packet>,
) -> impl FnMut(Result<PacketIn, Packet>) -> Option<PacketIn> + use<> {
    let listener = agent.listener.clone();
    let orders = agent.orders.clone();
    let cpu_port = agent.switch.cpu_port;
    let mut buckets: FxHashMap<Port, (f64, Instant)> = FxHashMap::default();
    move |packet| {
        let packet = packet.map_err(|theirs| for_the_user.send(theirs)).ok()?;
        let port = packet.port;
        if port == cpu_port {
            return packet.is_clock_probe().then_some(packet);
        }
        let rate = 2.0 * f64::from(orders.borrow().packet_in_rate);
        let now = Instant::now();
        let (tokens, last) = buckets.entry(port).or_insert((rate, now));
        *tokens = rate.min(*tokens + rate * (now - std::mem::replace(last, now)).as_secs_f64());
        if *tokens >= 1.0 {
            *tokens -= 1.0;
            listener.report(Report::PacketIn(port, packet.frame));
        } else {
            listener.overrun();
        }
        None
    }
}
