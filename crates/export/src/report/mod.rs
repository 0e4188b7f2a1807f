//! One HTML page with pictures of a plan. This gathers the numbers, and the page's scripts draw them.

use std::collections::BTreeMap;

use rayon::prelude::*;
use serde_json::{Value, json};
use treegate_analysis::evaluation::{Carrier, Options, Study, evaluate};
use treegate_model::Config;
use treegate_model::network::{Flow, Group, Network, NodeId, Rejection};
use treegate_optimizers::bier::Positions;
use treegate_optimizers::effort::Effort;
use treegate_optimizers::seet::Tracer;
use treegate_optimizers::tas::{Budget, Split, Stream, Timer, Transit};
use treegate_plan::Plan;
use treegate_wire::{bier, ip};

const SCRIPTS: [&str; 14] = [
    include_str!("dom.js"),
    include_str!("layout.js"),
    include_str!("map.js"),
    include_str!("headers.js"),
    include_str!("gantt.js"),
    include_str!("charts.js"),
    include_str!("comparison.js"),
    include_str!("policing.js"),
    include_str!("protection.js"),
    include_str!("bounds.js"),
    include_str!("trace.js"),
    include_str!("streams.js"),
    include_str!("live.js"),
    include_str!("page.js"),
];
/// Random groups of each size, for the chart by group size.
const SAMPLES: usize = 20;

/// Without data, the page asks the controller that has served it.
pub fn page(data: Option<&Value>) -> String {
    let (connect, json) =
        if let Some(data) = data { ("'none'", data.to_string()) } else { ("'self'", "null".to_owned()) };
    // The data goes in last, so that nothing in it is taken for a placeholder.
    include_str!("page.html")
        .replace("/*connect*/", connect)
        .replace("/*style*/", include_str!("page.css"))
        .replace("/*script*/", &SCRIPTS.concat())
        .replace("/*data*/", &json.replace('<', r"\u003c"))
}

/// Nodes and links are given by their indices.
pub fn data(config: &Config, plan: &Plan) -> Value {
    let network = &config.network;
    let positions = plan.bier.positions(&config.network);
    let sets = |sets: &BTreeMap<u8, Vec<NodeId>>| {
        sets.iter().map(|(k, set)| (k.to_string(), indices(set))).collect::<Value>()
    };
    let switches = network.switches().map(|switch| {
        let seet = plan.seet.switches.get(&switch).map(|at| {
            let ids: Value = [at.id].iter().chain(at.entrances.values()).map(|id| id.0).collect();
            json!({"ids": ids, "sets": sets(&at.sets), "static_groups": sets(&at.static_groups)})
        });
        let subdomain = positions.subdomain(switch);
        let bfr_id = positions.bfr_id(switch);
        json!({"name": network.name(switch), "subdomain": subdomain, "bfr_id": bfr_id, "seet": seet})
    });
    let hosts = network.hosts().map(|host| json!({"name": network.name(host)}));
    let links = network.links().map(|id| {
        let link = network.link(id);
        let from = link.from.index();
        let to = link.to.index();
        let mut link =
            json!({"from": from, "to": to, "at": link.port.0, "rate": link.rate.to_string(), "up": network.is_up(id)});
        if let Some(port) = network.telling_port(id) {
            link["port"] = port.0.into();
        }
        link
    });
    let splits = Split::with_shaped(network, &config.tas, &plan.tas);
    let ports = splits.iter().map(|(link, split)| {
        let gcl = plan
            .tas
            .ports
            .get(link)
            .map(|gcl| Vec::from_iter(gcl.iter().map(|entry| (entry.gates, entry.duration.0))));
        json!({"link": link.index(), "gcl": gcl, "split": split})
    });
    let queues = plan.tas.queues.iter().map(|((link, priority), queue)| {
        let slope = queue.credit.map(|credit| credit.idle_slope.0);
        json!({"link": link.index(), "queue": priority, "slope": slope, "delay": queue.delay.0, "backlog": queue.backlog_bytes})
    });
    json!({
        "switches": switches.collect::<Value>(),
        "hosts": hosts.collect::<Value>(),
        "links": links.collect::<Value>(),
        "groups": groups(config, plan, &positions),
        "cycle": plan.tas.cycle.0,
        "time_scale": config.tas.time_scale.factor,
        "streams": streams(config, plan),
        "ports": ports.collect::<Value>(),
        "mean_split": Split::mean(network, &splits).filter(|_| !splits.is_empty()),
        "queues": queues.collect::<Value>(),
        "rejected": rejected(config, plan),
        "warnings": plan.warnings(config),
    })
}

fn rejected(config: &Config, plan: &Plan) -> Vec<Value> {
    let by_name = BTreeMap::from_iter(config.tas.streams.iter().map(|stream| (&stream.name, stream)));
    let streams = plan.tas.rejected.iter().map(|Rejection { name, reason, .. }| {
        let mut json = by_name.get(name).map_or(json!({"name": name}), |stream| stream_json(stream));
        json["reason"] = json!(reason);
        json["kind"] = json!("stream");
        json
    });
    let groups = plan.bier.rejected.iter().chain(&plan.seet.rejected);
    let groups =
        groups.map(|Rejection { name, reason, .. }| json!({"name": name, "reason": reason, "kind": "group"}));
    groups.chain(streams).collect()
}

/// What the config says of it.
fn stream_json(stream: &Stream) -> Value {
    json!({
        "name": stream.name,
        "source": stream.talker.index(),
        "receivers": indices(&stream.listeners),
        "period": stream.traffic.period.rounded_down().0,
        "frames_a_period": stream.traffic.frames,
        "traffic": (!stream.is_synchronized()).then(|| stream.describe_traffic()),
        "match": stream.matched.map(|matched| matched.pattern.to_string()),
        "size": stream.sent_size().0,
        "frer": stream.has_frer,
        "min_size": stream.min_size.0,
    })
}

fn groups(config: &Config, plan: &Plan, positions: &Positions) -> Vec<Value> {
    let network = &config.network;
    let tracer = Tracer::new(network, &plan.seet);
    let mut carried: Vec<usize> = (0..config.groups.len()).collect();
    carried.retain(|index| plan.bier.groups.contains(index) || plan.seet.headers.contains_key(index));
    carried.sort_by_cached_key(|&index| network.attachment(config.groups[index].source));
    let groups = carried.into_par_iter().map_init(Option::default, |last_paths, index| {
        let group = &config.groups[index];
        let seet_headers = plan.seet.headers.get(&index);
        let flow = network.attachment(group.source).map(|(root, _)| {
            let paths = network.paths_reusing(last_paths, root);
            match seet_headers {
                Some(headers) => tracer.flow(paths, headers),
                None => {
                    positions.flow(network, &paths.pruned(group.egresses(network)), group.egresses(network)).0
                }
            }
        });
        let json = match seet_headers {
            Some(headers) => group_json(network, group, "SEET", headers, flow),
            None => group_json(network, group, "BIER", &bier_headers(config, positions, group), flow),
        };
        (index, json)
    });
    groups.collect::<BTreeMap<_, _>>().into_values().collect()
}

/// `flow` is its load between switches.
fn group_json(
    network: &Network,
    group: &Group,
    transport: &str,
    headers: &[Vec<u8>],
    flow: Option<Flow>,
) -> Value {
    let mut packets: BTreeMap<usize, u64> = BTreeMap::new();
    for load in flow.into_iter().flatten().chain(network.deliveries(&group.receivers)) {
        *packets.entry(load.link.index()).or_default() += load.packets;
    }
    packets.extend(network.uplink(group.source).map(|link| (link.index(), 1)));
    json!({
        "name": group.name,
        "address": group.address,
        "source": group.source.index(),
        "receivers": indices(&group.receivers),
        "transport": transport,
        "headers": headers.iter().map(hex::encode).collect::<Value>(),
        "packets": Vec::from_iter(packets),
    })
}

fn bier_headers(config: &Config, positions: &Positions, group: &Group) -> Vec<Vec<u8>> {
    let bfir_id = config.network.switch_of(group.source).map_or(0, |switch| positions.bfr_id(switch));
    let bsl = positions.bsl;
    let ttl = bier::INITIAL_TTL;
    let payload = ip::Version::of(group.address);
    let headers = positions.of_group(&config.network, group).into_iter().map(|(bift_id, ref bitstring)| {
        let mut bytes = Vec::new();
        bier::Header { bift_id, bsl, ttl, payload, bfir_id, bitstring }.emit(&mut bytes);
        bytes
    });
    headers.collect()
}

fn streams(config: &Config, plan: &Plan) -> Value {
    let timer = Timer::new(&config.network, &config.tas);
    let budgets = Budget::of_all(&config.network, &config.tas, &plan.tas);
    let streams = budgets.into_iter().map(|(tree, budget)| {
        let stream = tree.stream;
        let mut json = stream_json(stream);
        if tree.vlan != stream.vlan {
            json["name"] = format!("{} (second copy)", stream.name).into();
            json["copy_of"] = json!(stream.name);
        }
        json["queue"] = tree.priority.into();
        json["shaper"] = tree.shaper_name().into();
        json["links"] = tree.links.iter().map(|link| link.index()).collect();
        json["budget"] = json!({
            "bound": budget.bound.0,
            "limit": budget.limit.0,
            "limit_set_by": budget.origin_of_limit(stream),
            "transmission": budget.transmission.0,
            "forwarding": budget.forwarding.0,
            "waiting": budget.waiting.0,
            "longest_wait": budget.longest_wait.map(|(link, wait)| (link.index(), wait.0)),
        });
        if let Some(copy) = tree.scheduled {
            let timing = timer.timing(stream, copy);
            let times = |hops: &Vec<_>| Value::from_iter(hops.iter().map(transit));
            json["repeat"] = timing.repeat.0.into();
            json["frames"] = timing.frames.iter().map(times).collect();
        }
        json
    });
    streams.collect()
}

fn transit(hop: &Transit) -> Value {
    json!([hop.queued.0, hop.start.0, hop.end.0])
}

/// The tables of `evaluate traffic` and `evaluate group-size`, or for each why there is none.
/// BIER has the plan's subdomains.
pub fn studies(config: &Config, plan: &Plan, effort: Effort) -> Value {
    let positions = plan.bier.positions(&config.network);
    let carriers = &[Carrier::Unicast, Carrier::IpMulticast, Carrier::Bier, Carrier::Seet];
    let options = Options {
        carriers,
        size: Group::USUAL_SIZE,
        samples: SAMPLES,
        is_all_to_all: false,
        has_host_bits: false,
        positions: Some(&positions),
    };
    let study = |study| {
        evaluate(config, study, &options, effort)
            .map_or_else(|why| json!({"error": why}), |table| table.to_json())
    };
    json!({"traffic": study(Study::Traffic), "group_size": study(Study::GroupSize)})
}

fn indices(nodes: &[NodeId]) -> Value {
    nodes.iter().map(|node| node.index()).collect()
}
