//! WoPANets' XML, as Saihu and xTFA read it. All flows share one queue with strict priority, which is their FIFO.

use super::draft::{Draft, Link, rate, time};
use super::record::{Record, number};
use super::xml::{self, Element};
use super::yaml::quoted;
use crate::config::{InputError, Source};
use crate::network::{Bytes, Nanos, Rate};

const SECOND_NS: f64 = 1e9;
/// A frame of the usual `mtu`, on the wire.
const USUAL_FRAME: u64 = 1542;
/// For a flow without a deadline, so that it gets a bound whatever that is.
const NO_DEADLINE: Nanos = Nanos::seconds(60);
/// Those that a flow takes from `<network>` if it lacks them.
const FLOW_DEFAULTS: [&str; 2] = ["maximum-packet-size", "minimum-packet-size"];

/// A `<flow>`, with the nodes of each `<target>`.
struct Flow<'a> {
    record: Record<'a>,
    targets: Vec<Vec<String>>,
}

/// The elements of a file.
#[derive(Default)]
struct Elements<'a> {
    network: Option<Record<'a>>,
    /// Each with whether it is a `<station>`.
    nodes: Vec<(Record<'a>, bool)>,
    links: Vec<Record<'a>>,
    flows: Vec<Flow<'a>>,
    /// Of the flow and the target that are being read.
    targets: Vec<Vec<String>>,
    path: Vec<String>,
}

/// How fast a port serves its queue, and how fast its link is.
#[derive(Clone, Copy, Default)]
struct Rates {
    service: Option<Rate>,
    capacity: Option<Rate>,
}

impl Rates {
    fn take(record: &mut Record, otherwise: Self) -> Result<Self, InputError> {
        Ok(Self {
            service: quantity(record, "service-rate", |text| rate(text, 1.0))?.or(otherwise.service),
            capacity: quantity(record, "transmission-capacity", |text| rate(text, 1.0))?
                .or(otherwise.capacity),
        })
    }

    /// A link of treegate's has one rate for both.
    fn lower(self) -> Option<Rate> {
        self.service.into_iter().chain(self.capacity).min()
    }
}

pub fn read(source: &Source, draft: &mut Draft) -> Result<(), InputError> {
    let mut elements = Elements::default();
    xml::walk(source, "WoPANets XML", |element, _, _| elements.close(element))?;
    let mut network = elements.network.unwrap_or_else(|| Record::new(source, 0));
    draft.is_directed = true;
    let rates = add_nodes(elements.nodes, &elements.flows, &mut network, draft)?;
    for link in elements.links {
        add_link(link, &rates, draft)?;
    }
    let mut largest_frame = USUAL_FRAME;
    for mut flow in elements.flows {
        for key in FLOW_DEFAULTS {
            if let (None, Some(value)) = (flow.record.peek(key), network.peek(key)) {
                flow.record.add(key, value.to_owned());
            }
        }
        largest_frame = largest_frame.max(add_flow(flow, &rates, draft)?);
    }
    for link in draft.links.iter_mut().filter(|_| largest_frame > USUAL_FRAME) {
        link.keys.push(("mtu", format!("{}B", largest_frame - u64::from(Bytes::PAYLOAD_OVERHEAD.0))));
    }
    network.discard(&FLOW_DEFAULTS);
    network.discard(&["name"]);
    draft.finish("the network", network);
    Ok(())
}

impl<'a> Elements<'a> {
    fn close(&mut self, Element { name, mut record }: Element<'a>) -> Result<(), InputError> {
        match &*name {
            "network" => self.network = Some(record),
            "station" | "switch" => self.nodes.push((record, name == "station")),
            "link" => self.links.push(record),
            "path" => self.path.push(record.need("node")?.into_owned()),
            "target" if self.path.is_empty() => return Err(record.error("this <target> has no <path>")),
            "target" => self.targets.push(std::mem::take(&mut self.path)),
            "flow" if self.targets.is_empty() => return Err(record.error("this <flow> has no <target>")),
            "flow" => self.flows.push(Flow { record, targets: std::mem::take(&mut self.targets) }),
            _ => {}
        }
        Ok(())
    }
}

/// A station that a flow passes through is a switch. Returns each node's rates.
fn add_nodes(
    nodes: Vec<(Record, bool)>,
    flows: &[Flow],
    network: &mut Record,
    draft: &mut Draft,
) -> Result<Vec<Rates>, InputError> {
    let paths = flows.iter().flat_map(|flow| &flow.targets);
    let passed =
        rustc_hash::FxHashSet::from_iter(paths.flat_map(|path| &path[..path.len() - 1]).map(String::as_str));
    let usual_rates = Rates::take(network, Rates::default())?;
    let usual_latency = quantity(network, "service-latency", |text| time(text, SECOND_NS))?;
    let mut rates = Vec::new();
    for (mut node, is_station) in nodes {
        let name = node.need("name")?;
        let is_host = is_station && !passed.contains(&*name);
        rates.push(Rates::take(&mut node, usual_rates)?);
        let latency = if is_host {
            None
        } else {
            quantity(&mut node, "service-latency", |text| time(text, SECOND_NS))?
        };
        let keys = draft.add_node(&node, &name, None, is_host)?;
        keys.extend(
            (!is_host).then(|| ("processing", latency.or(usual_latency).unwrap_or_default().to_string())),
        );
        draft.finish(if is_host { "stations" } else { "switches" }, node);
    }
    Ok(rates)
}

/// Its ports are names that several links may share, so treegate numbers them anew.
fn add_link(mut link: Record, rates: &[Rates], draft: &mut Draft) -> Result<(), InputError> {
    let (from, to) = (link.need("from")?, link.need("to")?);
    let ends = [draft.known(&link, &from)?, draft.known(&link, &to)?];
    let own = Rates::take(&mut link, rates[ends[0]])?;
    if own.service.zip(own.capacity).is_some_and(|(service, capacity)| service != capacity) {
        draft.note("links have the lower of their service rate and their capacity", format!("{from} - {to}"));
    }
    let rate = own.lower().or(rates[ends[1]].capacity).or(rates[ends[1]].service);
    draft.add_link(Link { ends, rate, propagation: Some(Nanos::ZERO), ..Link::default() });
    link.discard(&["name", "fromPort", "toPort"]);
    draft.finish("links", link);
    Ok(())
}

/// The node itself if it is a host, or else a host that is added to it.
fn host_at(at: &Record, id: &str, rates: &[Rates], draft: &mut Draft) -> Result<usize, InputError> {
    let node = draft.known(at, id)?;
    let own_id = format!("{id} host");
    if draft.nodes[node].is_host {
        return Ok(node);
    } else if draft.node(&own_id).is_none() {
        draft.add_node(at, &own_id, None, true)?;
        let rate = rates.get(node).and_then(|rates| rates.lower());
        draft.add_link(Link {
            ends: [draft.nodes.len() - 1, node],
            rate,
            propagation: Some(Nanos::ZERO),
            ..Link::default()
        });
        draft
            .note("flows that begin or end at a switch get a host there, and so one hop more", id.to_owned());
    }
    draft.known(at, &own_id)
}

/// Returns the size of its largest frame.
fn add_flow(
    Flow { mut record, targets }: Flow,
    rates: &[Rates],
    draft: &mut Draft,
) -> Result<u64, InputError> {
    let (name, source) = (record.need("name")?, record.need("source")?);
    let talker = host_at(&record, &source, rates, draft)?;
    let mut listeners = Vec::new();
    let mut paths = Vec::new();
    for target in &targets {
        let listener = host_at(&record, &target[target.len() - 1], rates, draft)?;
        let ids = [&*source].into_iter().chain(target.iter().map(String::as_str));
        let nodes: Vec<usize> = ids.map(|id| draft.known(&record, id)).collect::<Result<_, _>>()?;
        let switches = nodes.into_iter().filter(|&node| !draft.nodes[node].is_host);
        let names = Vec::from_iter(switches.chain([listener]).map(|node| quoted(&draft.nodes[node].name)));
        paths.push(format!("[{}]", names.join(", ")));
        listeners.push(listener);
    }

    let bucket = quantity(&mut record, "lb-rate", |text| rate(text, 1.0))?.zip(quantity(
        &mut record,
        "lb-burst",
        size,
    )?);
    let period = quantity(&mut record, "period", |text| time(text, SECOND_NS))?;
    // A size of 0 stands for a fluid.
    let largest = quantity(&mut record, "maximum-packet-size", size)?.filter(|&bytes| bytes > 0);
    let largest = largest.unwrap_or_else(|| bucket.map_or(USUAL_FRAME, |(_, burst)| burst.min(USUAL_FRAME)));
    let smallest_frame = u64::from(Bytes::SMALLEST_FRAME.0);
    let smallest =
        quantity(&mut record, "minimum-packet-size", size)?.unwrap_or(0).min(largest).max(smallest_frame);
    let deadline = quantity(&mut record, "deadline", |text| time(text, SECOND_NS))?;
    let pace = match (bucket, period) {
        (Some((rate, burst)), _) => {
            [("rate", rate.to_string()), ("burst", format!("{}B", burst.max(largest).max(smallest_frame)))]
        }
        (None, Some(period)) => {
            let jitter = quantity(&mut record, "jitter", |text| time(text, SECOND_NS))?;
            [("period", period.to_string()), ("jitter", jitter.unwrap_or_default().to_string())]
        }
        (None, None) => return Err(record.error("a flow needs `lb-rate` and `lb-burst`, or a `period`")),
    };

    let keys = draft.add_stream(&name, talker, &listeners, largest);
    if let Some((_, size)) = keys.iter_mut().find(|(key, _)| *key == "size" && smallest < largest) {
        *size = format!("{{min: {smallest}B, max: {largest}B}}");
    }
    keys.extend(pace);
    keys.extend([("shaper", "priority".to_owned()), ("queue", "1".to_owned())]);
    keys.extend([
        ("max_latency", deadline.unwrap_or(NO_DEADLINE).to_string()),
        ("paths", format!("[{}]", paths.join(", "))),
    ]);
    record.discard(&["arrival-curve"]);
    draft.finish("flows", record);
    Ok(largest)
}

/// A value that cannot be read would change the bounds, so it is an error.
fn quantity<T>(
    record: &mut Record,
    key: &str,
    read: impl Fn(&str) -> Option<T>,
) -> Result<Option<T>, InputError> {
    let Some(text) = record.take(key) else { return Ok(None) };
    read(text.trim())
        .map(Some)
        .ok_or_else(|| record.error(format!("`{key}` is `{text}`, which treegate cannot read or model")))
}

/// In whole bytes, from bits with `b`, or from bytes with `B` or no unit.
fn size(text: &str) -> Option<u64> {
    let (text, bytes) =
        text.strip_suffix('b').map_or((text.strip_suffix('B').unwrap_or(text), 1.0), |bits| (bits, 0.125));
    let prefixed = [('k', 1e3), ('M', 1e6), ('G', 1e9)]
        .into_iter()
        .find_map(|(prefix, factor)| Some((text.strip_suffix(prefix)?, factor)));
    let (digits, factor) = prefixed.unwrap_or((text, 1.0));
    Some((number(digits)? * factor * bytes).ceil() as u64)
}
