//! tsnkit's result files, with the two files of their problem.
//!
//! Its simulator steps in slots of 100 ns and opens one queue at a time, so each frame gets a window
//! of its own. Times and sizes are rounded down to whole slots. It knows one frame a period and no
//! copies, so each of those becomes a stream.

use treegate_model::Config;
use treegate_model::network::{LinkId, Nanos, Network, NodeId, Rate};
use treegate_optimizers::tas::Timer;
use treegate_plan::Plan;

use crate::csv;

const SLOT: i64 = 100;
const NANOS_A_BYTE: i64 = 8;
/// What its simulator takes for every switch and link, whatever the files say.
const PROCESSING: Nanos = Nanos(2000);
const RATE: Rate = Rate(1_000_000_000);

pub fn files(config: &Config, plan: &Plan) -> Vec<(String, String)> {
    let network = &config.network;
    let timer = Timer::new(&config.network, &config.tas);
    let cycle = plan.tas.cycle;
    let ids = ids(network);
    let slot = |time: Nanos| time.0 / SLOT * SLOT;
    let link = |id: LinkId| {
        format!("({}, {})", ids[network.link(id).from.index()], ids[network.link(id).to.index()])
    };
    let [mut tasks, mut gates, mut offsets, mut routes, mut queues, mut delays]: [Vec<Vec<String>>; 6] =
        Default::default();
    macro_rules! row {
        ($table:ident: $($cell:expr),*) => { $table.push(vec![$($cell.to_string()),*]) };
    }
    for (stream, _, copy) in plan.tas.copies(&config.tas) {
        let timing = timer.timing(stream, copy);
        let size = slot(RATE.transmission(stream.size)) / NANOS_A_BYTE;
        for (frame, &offset) in copy.offsets.iter().enumerate() {
            let number = tasks.len();
            let bound = stream.max_latency.min(stream.period).0;
            let listeners: Vec<u64> = stream.listeners.iter().map(|node| ids[node.index()]).collect();
            row!(tasks: number, ids[stream.talker.index()], format!("{listeners:?}"), size, stream.period.0, bound, bound);
            for &id in copy.links.iter() {
                row!(routes: number, link(id));
            }
            for (lap, hops) in timing.frames.iter().skip(frame).step_by(stream.frames).enumerate() {
                let arrival = hops.iter().map(|hop| hop.end + network.link(hop.link).propagation).max();
                row!(offsets: number, lap, slot(offset));
                row!(delays: number, lap, (arrival.unwrap_or_default() - hops[0].start).0);
                for hop in hops {
                    row!(queues: number, lap, link(hop.link), copy.priority);
                    for start in
                        cycle.laps(timing.repeat).map(|lap| slot(Nanos((lap + hop.start).0 % cycle.0)))
                    {
                        row!(gates: link(hop.link), copy.priority, start, start + (hop.end - hop.start).0, cycle.0);
                    }
                }
            }
        }
    }
    let mut links = Vec::new();
    for (id, own) in network.links().map(|id| (id, network.link(id))) {
        let switch = network.switch(if network.is_switch(own.to) { own.to } else { own.from });
        row!(links: link(id), 8, 1e9 / own.rate.0 as f64, switch.max_processing.0, own.propagation.0);
    }
    let files = [
        ("topo.csv", csv(&["link", "q_num", "rate", "t_proc", "t_prop"], links)),
        ("task.csv", csv(&["stream", "src", "dst", "size", "period", "deadline", "jitter"], tasks)),
        ("treegate-GCL.csv", csv(&["link", "queue", "start", "end", "cycle"], gates)),
        ("treegate-OFFSET.csv", csv(&["stream", "frame", "offset"], offsets)),
        ("treegate-ROUTE.csv", csv(&["stream", "link"], routes)),
        ("treegate-QUEUE.csv", csv(&["stream", "frame", "link", "queue"], queues)),
        ("treegate-DELAY.csv", csv(&["stream", "frame", "delay"], delays)),
    ];
    files.map(|(name, text)| (name.to_owned(), text)).into()
}

/// What its simulator would fail on, or get wrong.
pub fn warnings(config: &Config, plan: &Plan) -> Vec<String> {
    let mut warnings = Vec::from_iter(unlike_its_network(config));
    let mut streams = plan.tas.copies(&config.tas).map(|(stream, ..)| stream).peekable();
    if streams.peek().is_none() {
        warnings.push("no stream is scheduled, and tsnkit's simulator fails on empty files".to_owned());
    }
    if let Some(stream) = streams.find(|stream| stream.listeners.len() > 1) {
        warnings.push(format!(
            "tsnkit's simulator cannot simulate several listeners, as {} has; give each its own stream, or use `treegate simulate`",
            stream.name
        ));
    }
    if !plan.tas.shaped.is_empty() {
        warnings.push("tsnkit has only scheduled streams, so the shaped ones are left out".to_owned());
    }
    warnings
}

fn unlike_its_network(config: &Config) -> Option<String> {
    let network = &config.network;
    let is_usual = network
        .links()
        .all(|link| (network.link(link).rate, network.link(link).propagation) == (RATE, Nanos::ZERO))
        && network
            .switches()
            .map(|id| network.switch(id))
            .all(|s| [s.min_processing, s.max_processing] == [PROCESSING; 2]);
    (!is_usual).then(|| format!("tsnkit's simulator assumes {RATE}, no propagation and {PROCESSING} of processing, unlike this config; set those in `defaults`"))
}

/// By node: its name if all names are distinct numbers, as after an import, and otherwise its index.
fn ids(network: &Network) -> Vec<u64> {
    let nodes = || network.switches().chain(network.hosts());
    let number =
        |node: NodeId| network.name(node).parse().ok().filter(|n: &u64| n.to_string() == network.name(node));
    nodes()
        .map(number)
        .collect::<Option<_>>()
        .unwrap_or_else(|| nodes().map(|node| node.index() as u64).collect())
}
