//! The streams as a list for a spreadsheet: what the config asks, and what the plan has made of it. `import` reads the
//! first part back.

use std::collections::BTreeMap;

use treegate_model::Config;
use treegate_model::network::{Nanos, Network};
use treegate_model::tas::{Pace, Shaper, Stream, StreamId};
use treegate_optimizers::tas::{Budget, Tree};
use treegate_plan::Plan;
use treegate_wire::flow::protocol_name;

use crate::{as_text, csv};

/// Each column's title, and its cell.
type Cells = Vec<(&'static str, String)>;
/// One copy of a stream, with its bound.
type Planned<'a> = (Tree<'a>, Budget);

/// A row for each stream. Columns that are empty in all rows are left out. Times are as planned.
pub fn table(config: &Config, plan: &Plan) -> String {
    let network = &config.network;
    let mut planned: BTreeMap<StreamId, Vec<Planned>> = BTreeMap::new();
    for copy in Budget::of_all(network, &config.tas, &plan.tas) {
        planned.entry(copy.0.index).or_default().push(copy);
    }
    let reasons: BTreeMap<&str, &str> =
        plan.tas.rejected.iter().map(|rejection| (&*rejection.name, &*rejection.reason)).collect();
    let mut rows: Vec<Cells> = Vec::new();
    for (index, stream) in config.tas.streams.iter_enumerated() {
        let mut row = [traffic(network, stream), limits(stream), identity(stream)].concat();
        row.extend(decisions(network, planned.get(&index).map_or(&[], Vec::as_slice)));
        row.push(("Rejected", reasons.get(&*stream.name).copied().unwrap_or_default().to_owned()));
        rows.push(row);
    }
    let Some(first) = rows.first() else {
        return csv(&["Name", "Talker", "Listeners"], Vec::<Vec<String>>::new());
    };
    let used: Vec<usize> =
        (0..first.len()).filter(|&column| rows.iter().any(|row| !row[column].1.is_empty())).collect();
    let titles: Vec<&str> = used.iter().map(|&column| first[column].0).collect();
    csv(&titles, rows.iter().map(|row| used.iter().map(|&column| as_text(&row[column].1))))
}

fn cell<T: ToString>(value: Option<T>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// A fourth decimal tells a spreadsheet in any language that the point is no mark for thousands.
fn micros(time: Nanos) -> String {
    match time.0 % 1000 {
        0 => (time.0 / 1000).to_string(),
        nanos => format!("{}.{nanos:03}0", time.0 / 1000),
    }
}

fn traffic(network: &Network, stream: &Stream) -> Cells {
    let listeners: Vec<&str> = stream.listeners.iter().map(|&host| network.name(host)).collect();
    let period = stream.traffic.period;
    let (jitter, bucket) = match stream.traffic.pace {
        Pace::Synchronized => (None, None),
        Pace::Jitter(jitter) => (Some(jitter), None),
        Pace::Bucket { rate, burst } => (None, Some((rate, burst))),
    };
    let period = if period.parts == 1 { micros(period.whole) } else { period.to_string() };
    let frames =
        Some(stream.traffic.frames).filter(|&frames| frames > 1 && bucket.is_none() && !stream.is_message);
    vec![
        ("Name", stream.name.clone()),
        ("Talker", network.name(stream.talker).to_owned()),
        ("Listeners", listeners.join(", ")),
        ("Period [us]", cell(bucket.is_none().then_some(period))),
        ("Jitter [us]", cell(jitter.map(micros))),
        ("Rate [bit/s]", cell(bucket.map(|(rate, _)| rate.0))),
        ("Burst [B]", cell(bucket.map(|(_, burst)| burst.0))),
        ("Frames", cell(frames)),
        ("Message [B]", cell(stream.is_message.then(|| stream.message_bytes()))),
        ("Min size [B]", cell((stream.min_size < stream.sent_size()).then_some(stream.min_size.0))),
        ("Size [B]", stream.sent_size().0.to_string()),
    ]
}

fn limits(stream: &Stream) -> Cells {
    let shaper = match stream.shaper {
        Shaper::Tas => "tas",
        Shaper::Cbs => "cbs",
        Shaper::Priority => "priority",
        Shaper::Auto => "auto",
    };
    let release = stream.has_release_window().then_some(stream.release);
    vec![
        ("Max latency [us]", cell((!stream.has_default_max_latency).then(|| micros(stream.max_latency)))),
        ("Max jitter [us]", cell(stream.max_jitter.map(micros))),
        ("Deadline [us]", cell((!stream.has_default_deadline).then(|| micros(stream.deadline)))),
        ("Earliest release [us]", cell(release.map(|(earliest, _)| micros(earliest)))),
        ("Latest release [us]", cell(release.map(|(_, latest)| micros(latest)))),
        ("Shaper", shaper.to_owned()),
        ("Queue", cell(stream.shaper.may_be_shaped().then_some(stream.queue))),
        ("Utility", cell((stream.utility.value() != 1.0).then_some(stream.utility))),
        ("Redundancy", cell((stream.copies > 1).then_some(stream.copies))),
        ("FRER", cell(stream.has_frer.then_some(true))),
    ]
}

fn identity(stream: &Stream) -> Cells {
    let pattern = stream.matched.map(|matched| matched.pattern);
    let destination_ip = pattern.and_then(|pattern| pattern.destination.ip());
    vec![
        ("MAC", cell(destination_ip.is_none().then(|| stream.destination()))),
        ("VLAN", cell(stream.vlan_on_the_wire(stream.vlan))),
        ("PCP", cell(pattern.and_then(|pattern| pattern.priority))),
        (
            "EtherType",
            cell(pattern.and_then(|pattern| pattern.ether_type).map(|kind| format!("{kind:#06x}"))),
        ),
        ("Source IP", cell(pattern.and_then(|pattern| pattern.source.ip()))),
        ("Destination IP", cell(destination_ip)),
        ("Protocol", cell(pattern.and_then(|pattern| pattern.protocol).map(protocol_name))),
        ("Source port", cell(pattern.and_then(|pattern| pattern.source_port))),
        ("Destination port", cell(pattern.and_then(|pattern| pattern.destination_port))),
        ("DSCP", cell(pattern.and_then(|pattern| pattern.dscp))),
    ]
}

/// A bar parts the two copies of a redundant stream.
fn decisions(network: &Network, copies: &[Planned]) -> Cells {
    let each = |describe: &dyn Fn(&Tree, &Budget) -> String| {
        let cells: Vec<String> = copies.iter().map(|(tree, budget)| describe(tree, budget)).collect();
        if cells.iter().all(String::is_empty) { String::new() } else { cells.join(" | ") }
    };
    let offsets = |tree: &Tree| {
        Vec::from_iter(tree.send_offsets().unwrap_or_default().iter().map(|&offset| micros(offset)))
    };
    vec![
        ("Planned shaper", each(&|tree, _| tree.shaper_name().to_owned())),
        ("Planned queue", each(&|tree, _| tree.priority.to_string())),
        ("Planned path", each(&|tree, _| paths(network, tree))),
        ("Planned ports", each(&|tree, _| ports(network, tree))),
        ("Planned offset [us]", each(&|tree, _| offsets(tree).join(" "))),
        ("Planned bound [us]", each(&|_, budget| micros(budget.bound))),
    ]
}

/// One to each listener.
fn paths(network: &Network, tree: &Tree) -> String {
    let path = |&listener| {
        let branch = network.branch(tree.links, listener);
        let links = tree.links.iter().filter(|link| branch.contains(link));
        let nodes = [tree.stream.talker].into_iter().chain(links.map(|&link| network.link(link).to));
        Vec::from_iter(nodes.map(|node| network.name(node))).join(" > ")
    };
    Vec::from_iter(tree.stream.listeners.iter().map(path)).join(", ")
}

/// The switches' ports that it leaves by.
fn ports(network: &Network, tree: &Tree) -> String {
    let links = tree.links.iter().map(|&link| network.link(link)).filter(|link| network.is_switch(link.from));
    Vec::from_iter(links.map(|link| network.place_name((link.from, link.port)))).join(", ")
}
