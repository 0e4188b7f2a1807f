//! What the attributes of a plain graph mean, whichever format it came in. Also NetworkX's node-link JSON.

use super::draft::{Draft, Link, port_number, rate, time};
use super::record::{Record, number};
use crate::config::InputError;
use crate::network::Nanos;

/// Light in a fibre.
const NANOS_PER_KM: f64 = 5000.0;
const RADIUS_OF_THE_EARTH_KM: f64 = 6371.0;

pub fn read_node_link(mut file: Record, draft: &mut Draft) -> Result<(), InputError> {
    draft.is_directed = file.take("directed").is_some_and(|text| text == "true");
    file.take("multigraph");
    let nodes = file.records("nodes")?.collect::<Result<_, _>>()?;
    let mut edges: Vec<Record> =
        file.records("links")?.chain(file.records("edges")?).collect::<Result<_, _>>()?;
    for edge in edges.iter_mut() {
        _ = edge.take("key");
    }
    let graph = file.mapping("graph")?;
    draft.finish("the graph", graph);
    draft.finish("the file", file);
    add(nodes, edges, draft)
}

/// Nodes have an `id`, and edges a `source` and a `target`.
pub fn add(mut nodes: Vec<Record>, edges: Vec<Record>, draft: &mut Draft) -> Result<(), InputError> {
    let places = places(&mut nodes);
    for mut node in nodes {
        let id = node.need("id")?;
        let label = node.take_any(&["label", "name"], |text| Some(text.to_owned()));
        let is_host = node
            .take_any(&["isHost"], flag)
            .or_else(|| node.take_any(&["type", "kind", "role", "function"], kind));
        let is_host = is_host.or(node.take_any(&["isSwitch"], flag).map(|is_switch| !is_switch));
        draft.add_node(&node, &id, label.as_deref(), is_host.unwrap_or(false))?;
        draft.finish("nodes", node);
    }
    // Costs are carried over for all links or for none.
    let cost_keys = ["cost", "weight"]
        .into_iter()
        .filter(|key| edges.iter().all(|edge| edge.peek(key).is_none_or(|text| cost(text).is_some())));
    let cost_keys: Vec<&str> = cost_keys.collect();
    for mut edge in edges {
        let source = edge.need("source")?;
        let target = edge.need("target")?;
        edge.take("id");
        let ends = [draft.known(&edge, &source)?, draft.known(&edge, &target)?];
        let mut link = Link {
            ends,
            ports: [["source_port", "src_port"], ["target_port", "dst_port"]]
                .map(|keys| edge.take_any(&keys, port_number)),
            rate: (edge.take_any(&["LinkSpeedRaw"], |text| rate(text, 1.0)))
                .or_else(|| edge.take_any(&["bw", "bandwidth", "rate"], |text| rate(text, 1e6))),
            propagation: (edge.take_any(&["delay", "latency", "propagation"], |text| time(text, 1e6)))
                .or_else(|| edge.take_any(&["dist"], |text| time(text, NANOS_PER_KM))),
            keys: edge
                .take_any(&cost_keys, cost)
                .map(|cost| ("cost", cost.to_string()))
                .into_iter()
                .collect(),
        };
        if link.propagation.is_none() && !places.is_empty() {
            match places[ends[0]].zip(places[ends[1]]) {
                Some((from, to)) => {
                    link.propagation = Some(from.delay_to(to)).filter(|&delay| delay > Nanos::ZERO)
                }
                None => draft.note(
                    "links to nodes without coordinates get the default delay",
                    format!("{source} - {target}"),
                ),
            }
        }
        draft.add_link(link);
        draft.finish("links", edge);
    }
    draft.renumber_clashing_ports();
    Ok(())
}

/// In radians.
#[derive(Clone, Copy)]
struct Place {
    latitude: f64,
    longitude: f64,
}

impl Place {
    /// Along the great circle, by the haversine formula. A real fibre is longer.
    fn delay_to(self, other: Self) -> Nanos {
        let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
        let chord = haversine(other.latitude - self.latitude)
            + self.latitude.cos() * other.latitude.cos() * haversine(other.longitude - self.longitude);
        let kilometres = 2.0 * RADIUS_OF_THE_EARTH_KM * chord.sqrt().min(1.0).asin();
        // Whole microseconds are exact enough, and the same on every machine.
        Nanos((kilometres * NANOS_PER_KM / 1000.0).round() as i64 * 1000)
    }
}

/// Takes each node's coordinates. There are none at all if no node has any, or if some are not degrees.
fn places(nodes: &mut [Record]) -> Vec<Option<Place>> {
    const KEYS: [[&str; 2]; 2] = [["latitude", "lat"], ["longitude", "lon"]];
    let degrees = |node: &Record, keys: [&str; 2]| {
        keys.iter().find_map(|key| node.peek(key)?.trim().parse::<f64>().ok())
    };
    let given: Vec<Option<(f64, f64)>> =
        nodes.iter().map(|node| degrees(node, KEYS[0]).zip(degrees(node, KEYS[1]))).collect();
    let are_degrees = given
        .iter()
        .flatten()
        .all(|(latitude, longitude)| latitude.abs() <= 90.0 && longitude.abs() <= 180.0);
    if !are_degrees || given.iter().all(Option::is_none) {
        return Vec::new();
    }
    for node in nodes {
        node.discard(KEYS.as_flattened());
    }
    let place = |(latitude, longitude): (f64, f64)| Place {
        latitude: latitude.to_radians(),
        longitude: longitude.to_radians(),
    };
    given.into_iter().map(|degrees| degrees.map(place)).collect()
}

pub fn cost(text: &str) -> Option<u32> {
    number(text)
        .filter(|cost| cost.fract() == 0.0 && (1.0..=u32::MAX.into()).contains(cost))
        .map(|cost| cost as u32)
}

pub fn flag(text: &str) -> Option<bool> {
    ["false", "true", "0", "1"]
        .iter()
        .position(|word| word.eq_ignore_ascii_case(text))
        .map(|index| index % 2 == 1)
}

/// Whether a node of this kind is a host.
pub fn kind(text: &str) -> Option<bool> {
    match &*text.to_lowercase() {
        "host" | "end station" | "server" => Some(true),
        "switch" | "bridge" | "router" => Some(false),
        _ => None,
    }
}
