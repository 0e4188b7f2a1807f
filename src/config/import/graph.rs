//! What the attributes of a plain graph mean, whichever format it came in. Also NetworkX's node-link JSON.

use super::draft::{Draft, Link, rate, time};
use super::record::{Record, number};
use crate::config::InputError;

/// Light in a fibre.
const NANOS_PER_KM: f64 = 5000.0;

pub fn read_node_link(mut file: Record, draft: &mut Draft) -> Result<(), InputError> {
    draft.is_directed = file.take("directed").is_some_and(|text| text == "true");
    file.take("multigraph");
    let nodes = file.records("nodes")?.collect::<Result<_, _>>()?;
    let mut edges: Vec<Record> =
        file.records("links")?.chain(file.records("edges")?).collect::<Result<_, _>>()?;
    edges.iter_mut().for_each(|edge| _ = edge.take("key"));
    let graph = file.mapping("graph")?;
    draft.finish("the graph", graph);
    draft.finish("the file", file);
    add(nodes, edges, draft)
}

/// Nodes have an `id`, and edges a `source` and a `target`.
pub fn add(nodes: Vec<Record>, edges: Vec<Record>, draft: &mut Draft) -> Result<(), InputError> {
    for mut node in nodes {
        let (id, label) = (node.need("id")?, node.take_any(&["label", "name"], |text| Some(text.to_owned())));
        let is_host =
            node.take_any(&["isHost"], flag).or_else(|| node.take_any(&["type", "kind", "role"], kind));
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
        let (source, target) = (edge.need("source")?, edge.need("target")?);
        edge.take("id");
        let link = Link {
            ends: [draft.known(&edge, &source)?, draft.known(&edge, &target)?],
            rate: (edge.take_any(&["LinkSpeedRaw"], |text| rate(text, 1.0)))
                .or_else(|| edge.take_any(&["bw", "bandwidth", "rate"], |text| rate(text, 1e6))),
            propagation: (edge.take_any(&["delay", "latency", "propagation"], |text| time(text, 1e6)))
                .or_else(|| edge.take_any(&["dist"], |text| time(text, NANOS_PER_KM))),
            keys: edge
                .take_any(&cost_keys, cost)
                .map(|cost| ("cost", cost.to_string()))
                .into_iter()
                .collect(),
            ..Link::default()
        };
        draft.add_link(link);
        draft.finish("links", edge);
    }
    Ok(())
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
fn kind(text: &str) -> Option<bool> {
    match &*text.to_lowercase() {
        "host" | "end station" | "server" => Some(true),
        "switch" | "bridge" | "router" => Some(false),
        _ => None,
    }
}
