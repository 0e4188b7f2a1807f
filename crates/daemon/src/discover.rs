//! Discovery on its own. It adds the few entries that it needs, and takes them out again.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use treegate_controller::discovery::{Discovery, Prober, Reach};
use treegate_controller::membership::Querier;
use treegate_controller::{Context, Output};
use treegate_device::Connectors;
use treegate_device::agent::{Command, Report, Standing};
use treegate_device::tables::{Update, diff};
use treegate_model::Config;
use treegate_model::network::{Nanos, NodeId};

use crate::fleet::Fleet;
use crate::{BATCH, Clock, ticks};

/// How far one switch has come.
enum Stage {
    Unheard,
    Heard,
    /// With the updates that leave the switch as it was.
    Preparing(Vec<Vec<Update>>),
    Probing(Vec<Vec<Update>>),
    Restoring,
    Done,
    Failed(String),
}

/// The network that was found, and the switches that have failed.
pub struct Findings {
    pub discovery: Discovery,
    pub time: Nanos,
    pub failures: Vec<(NodeId, String)>,
}

/// Listens for `wait` once all switches are ready.
pub async fn discover(
    config: Config,
    connectors: Connectors,
    secret: [u8; 32],
    wait: Nanos,
    timeout: Duration,
) -> Result<Findings> {
    let config = Arc::new(config);
    let clock = Clock::start();
    let mut ticks = ticks();
    let network = &config.network;
    let mut fleet = Fleet::start(&config, connectors, timeout);
    let mut discovery = Discovery::new(config.clone(), Prober::new(&secret));
    let mut querier = Querier::new(config.clone());
    let mut context = Context::default();
    let mut stages: Vec<Stage> = network.switches().map(|_| Stage::Unheard).collect();
    let mut highest = 0;
    let mut has_bid = false;
    let mut end = None;
    while !stages.iter().all(|stage| matches!(stage, Stage::Done | Stage::Failed(_))) {
        let reports =
            tokio::select! { reports = fleet.reports(BATCH) => reports, _ = ticks.tick() => Vec::new() };
        context.time = clock.now();
        for (switch, report) in reports {
            let stage = &mut stages[switch.index()];
            *stage = match (std::mem::replace(stage, Stage::Done), report) {
                (Stage::Unheard, Report::Standing { standing: Standing::Taken, .. }) => bail!(
                    "another controller is the primary of {}; `treegate run` has its findings at /v1/topology.yaml",
                    network.name(switch)
                ),
                (Stage::Unheard, Report::Standing { highest_id, .. }) => {
                    highest = highest.max(highest_id);
                    Stage::Heard
                }
                (over @ (Stage::Done | Stage::Failed(_)), _) => over,
                (_, Report::Lost(cause)) => Stage::Failed(cause),
                (_, Report::Connected(installed)) => {
                    let mut prepared = installed.clone();
                    connectors(network.switch(switch)).open_cpu_port(network.switch(switch), &mut prepared);
                    prepared.start_learning(true);
                    fleet.command(switch, Command::Write(diff(&installed, &prepared)));
                    Stage::Preparing(diff(&prepared, &installed))
                }
                (Stage::Preparing(undo), Report::Written(_)) => {
                    discovery.set_reach(switch, Reach::Up);
                    querier.switch_is_up(switch);
                    Stage::Probing(undo)
                }
                (Stage::Restoring, Report::Written(_)) => Stage::Done,
                (stage, Report::PacketIn(port, frame)) => {
                    discovery.receive((switch, port), &frame, &|_| false, &mut context);
                    stage
                }
                (stage, Report::Ports(counters)) => {
                    discovery.counters_read(switch, counters.as_deref().ok());
                    stage
                }
                (stage, Report::Status(status)) => {
                    discovery.status_read(switch, &status, &|_| false, &mut context);
                    stage
                }
                (stage, _) => stage,
            };
        }
        if !has_bid && !stages.iter().any(|stage| matches!(stage, Stage::Unheard)) {
            has_bid = true;
            fleet.bid(Some(highest.saturating_add(1)));
        }
        let is_ready = |stage: &Stage| matches!(stage, Stage::Probing(_) | Stage::Failed(_));
        end = end.or(stages.iter().all(is_ready).then_some(context.now() + wait));
        if end.is_some_and(|end| context.now() >= end) {
            for (switch, stage) in network.switches().zip(&mut stages) {
                if let Stage::Probing(undo) = stage {
                    fleet.command(switch, Command::Write(std::mem::take(undo)));
                    *stage = Stage::Restoring;
                }
            }
        } else {
            discovery.tick(&mut context);
            querier.tick(&discovery, &mut context);
        }
        for output in context.outputs.drain(..) {
            match output {
                Output::PacketOut(place, frame) => fleet.packet_out(place, frame),
                Output::Command(switch, command) => fleet.command(switch, command),
                Output::Log(_) => {}
            }
        }
    }
    let failures = network.switches().zip(stages).filter_map(|(switch, stage)| match stage {
        Stage::Failed(cause) => Some((switch, cause)),
        _ => None,
    });
    Ok(Findings { failures: failures.collect(), discovery, time: context.now() })
}
