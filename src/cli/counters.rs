//! `treegate counters`

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::Result;
use futures::StreamExt;
use serde_json::{Value, json};
use treegate_device::apply::SWITCHES_AT_ONCE;
use treegate_device::counters::{Counters, Merge, Policed, PolicerCounts, Traffic};
use treegate_model::Config;
use treegate_model::network::{Network, NodeId, Port};

use super::input::{Timeout, find};
use super::running::Running;
use super::{Exit, block_on, output};
use crate::drivers;

#[derive(clap::Args)]
pub struct Args {
    /// The config file
    config: PathBuf,
    /// Show only this switch
    #[arg(short, long, value_name = "NAME")]
    switch: Option<String>,
    #[command(flatten)]
    running: Running,
    #[command(flatten)]
    timeout: Timeout,
    /// Print the counters as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<Exit> {
    let mut config = Config::load(&args.config)?;
    if let Some(place) = args.running.place() {
        config = args.running.load(place, config)?.0;
    }
    let network = &config.network;
    let switches: Vec<NodeId> = match &args.switch {
        Some(name) => vec![find(network, "switch", name, network.switches())?],
        None => network.switches().collect(),
    };
    let reads = switches.iter().map(|&id| {
        let switch = network.switch(id);
        drivers::connector(switch).read_counters(switch, args.timeout.duration())
    });
    let results: Vec<_> =
        block_on(async { Ok(futures::stream::iter(reads).buffered(SWITCHES_AT_ONCE).collect().await) })?;

    let mut reports: Vec<Value> = Vec::new();
    for (&switch, result) in switches.iter().zip(&results) {
        let name = network.name(switch);
        match result {
            Err(error) => {
                eprintln!("error: {name}: {error}");
                reports.push(json!({"name": name, "error": error}));
            }
            Ok((counters, policed)) if args.json => {
                let ports = ports(network, switch, counters).map(|(port, peer, [received, sent])| {
                    let repaired = counters.repaired.get(&port).unwrap_or(&0);
                    json!({"port": port.0, "peer": peer, "received": received, "sent": sent, "repaired": repaired})
                });
                let ports = ports.collect::<Value>();
                let recirculated = recirculated(network, switch, counters);
                let streams = streams(&config, switch, policed).into_iter();
                let streams =
                    streams.map(|(name, at, counts)| json!({"name": name, "at": at, "frames": counts}));
                let recoveries = counters.merges(&config).into_iter().map(|Merge { name, port, counts, .. }| {
                    let at = network.place_name((switch, port));
                    json!({"name": name, "at": at, "passed": counts.passed, "discarded": counts.discarded})
                });
                reports.push(json!({
                    "name": name,
                    "ports": ports,
                    "recirculated": recirculated,
                    "drops": counters.drops,
                    "streams": streams.collect::<Value>(),
                    "recoveries": recoveries.collect::<Value>(),
                }));
            }
            Ok((counters, policed)) => {
                print(network, switch, counters);
                output::policers(streams(&config, switch, policed));
                print_protection(&config, switch, counters);
            }
        }
    }
    if args.json {
        output::json(&json!({"switches": reports}));
    }
    Ok(if results.iter().all(Result::is_ok) { Exit::Done } else { Exit::Failed })
}

/// Each port that has a link in the config or has received a frame: its peer, and what it has received and sent.
/// What was only sent tells nothing, since probes go to ports that may not exist.
fn ports<'a>(
    network: &'a Network,
    switch: NodeId,
    counters: &Counters,
) -> impl Iterator<Item = (Port, Option<&'a str>, [Traffic; 2])> {
    let linked = network.outgoing(switch).iter().map(|&link| network.link(link).port);
    let heard = (0..counters.received.len() as u16)
        .map(Port)
        .filter(|&port| port != network.switch(switch).cpu_port && counters.received_on(port).packets > 0);
    linked.chain(heard).collect::<BTreeSet<Port>>().into_iter().map(move |port| {
        let peer = network.link_at(switch, port).map(|link| network.name(network.link(link).to));
        (port, peer, [counters.received_on(port), counters.sent_on(port)])
    })
}

/// Each policer's stream and port, and its counts. A stream that the config lacks goes by its address.
fn streams(config: &Config, switch: NodeId, policed: &Policed) -> Vec<(String, String, PolicerCounts)> {
    let indices = config.tas.by_identity();
    let mut rows = Vec::new();
    for &(key, counts) in policed {
        let Some((port, mac, vlan)) = key.talkers_policer() else { continue };
        let index = indices.get(&(mac, vlan)).copied();
        let name = index
            .map_or_else(|| format!("{mac} in VLAN {vlan}"), |index| config.tas.streams[index].name.clone());
        rows.push(((index, key), (name, config.network.place_name((switch, port)), counts)));
    }
    rows.sort_by_key(|&(order, _)| order);
    rows.into_iter().map(|(_, row)| row).collect()
}

/// A switch that recirculates counts that as sent on port 0, which it does not have.
fn recirculated(network: &Network, switch: NodeId, counters: &Counters) -> Option<Traffic> {
    network.switch(switch).capabilities().recirculation.and(counters.sent.first().copied())
}

fn print(network: &Network, switch: NodeId, counters: &Counters) {
    say!("{}", network.name(switch));
    let rows = ports(network, switch, counters).map(|(port, peer, traffic)| {
        let [received, sent] = traffic.map(|Traffic { packets, bytes }| format!("{packets} ({bytes}B)"));
        [port.to_string(), peer.unwrap_or("?").to_owned(), received, sent]
    });
    output::table(["port", "peer", "received", "sent"], rows);
    if let Some(Traffic { packets, bytes }) = recirculated(network, switch, counters) {
        say!("recirculated {packets} ({bytes}B)");
    }
    output::drops(&counters.drops);
}

fn print_protection(config: &Config, switch: NodeId, counters: &Counters) {
    let at = |port| config.network.place_name((switch, port));
    for (&port, frames) in counters.repaired.iter().filter(|&(_, &frames)| frames > 0) {
        say!("bypasses took {frames} for {}", at(port));
    }
    let merges = counters.merges(config);
    if !merges.is_empty() {
        let rows = merges.into_iter().map(|Merge { name, port, counts, .. }| {
            [name, at(port), counts.passed.to_string(), counts.discarded.to_string()]
        });
        output::table(["frer", "at", "passed", "discarded"], rows);
    }
}
