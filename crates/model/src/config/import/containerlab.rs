//! containerlab's topology files. A port's number is in the name of its interface.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_saphyr::Spanned;

use super::draft::{Draft, Link, port_number};
use super::mininet::natural;
use super::record::Record;
use crate::config::schema::Either;
use crate::config::{InputError, Source};

/// In a link these stand for the machine's own interfaces.
const OUTSIDE: [&str; 3] = ["host", "mgmt-net", "macvlan"];
/// A Linux container with one of these in its image's name is a switch.
const SWITCH_IMAGES: [&str; 3] = ["bmv2", "p4", "stratum"];

/// A whole `.clab.yml`, of which only `topology` is read.
#[derive(Deserialize)]
struct File {
    topology: Topology,
}

/// The nodes and links, and the settings that nodes inherit.
#[derive(Deserialize)]
struct Topology {
    nodes: BTreeMap<String, Option<Node>>,
    #[serde(default)]
    defaults: Option<Node>,
    #[serde(default)]
    groups: BTreeMap<String, Option<Node>>,
    #[serde(default)]
    kinds: BTreeMap<String, Option<Node>>,
    #[serde(default)]
    links: Option<Vec<Spanned<Cable>>>,
}

/// The settings that tell a switch from a host.
#[derive(Deserialize)]
struct Node {
    kind: Option<String>,
    group: Option<String>,
    image: Option<String>,
}

/// One with a single `endpoint` leads out of the lab, and has none of these.
#[derive(Deserialize)]
struct Cable {
    #[serde(default)]
    endpoints: Vec<Spanned<Either<Endpoint>>>,
    mtu: Option<u32>,
}

/// One end of a link, in the long form.
#[derive(Deserialize)]
struct Endpoint {
    node: String,
    interface: String,
}

/// Its `topology` has `nodes`, where ours has `switches`.
pub fn is_one(source: &Source) -> bool {
    #[derive(Deserialize)]
    struct Outline {
        topology: BTreeMap<String, IgnoredAny>,
    }
    let has_key = |key: &str| source.text.lines().any(|line| line.trim_start().starts_with(key));
    if !has_key("topology:") || !source.text.contains("nodes:") {
        return false;
    }
    match source.yaml::<Outline>() {
        Ok(Outline { topology }) => topology.contains_key("nodes") && !topology.contains_key("switches"),
        Err(_) => has_key("nodes:") && !source.text.contains("switches:"),
    }
}

pub fn read(source: &Source, draft: &mut Draft) -> Result<(), InputError> {
    let File { topology } = source.yaml().map_err(|error| match source.text.contains("{{") {
        true => {
            error.help("treegate fills in no template; give it the file that containerlab renders".to_owned())
        }
        false => error,
    })?;
    let mut names: Vec<&String> = topology.nodes.keys().collect();
    names.sort_by_cached_key(|name| natural(name));
    for name in &names {
        draft.add_node(&Record::new(source, 0), name, None, false)?;
    }

    let mut links = Vec::new();
    for cable in topology.links.iter().flatten() {
        let mut ends = Vec::new();
        for item in &cable.value.endpoints {
            let (node, interface) = match item.value.mapping() {
                Some(end) => (end.node.as_str(), end.interface.as_str()),
                None => source
                    .scalar(item)
                    .split_once(':')
                    .ok_or_else(|| source.error(item, "expected NODE:INTERFACE"))?,
            };
            match draft.node(node) {
                Some(node) => ends.push((node, port_number(interface))),
                None if OUTSIDE.contains(&node) => {}
                None => return Err(source.error(item, format!("there is no node `{node}`"))),
            }
        }
        match ends[..] {
            [a, b] => {
                let keys = cable.value.mtu.map(|mtu| ("mtu", format!("{mtu}B"))).into_iter().collect();
                links.push(Link { ends: [a.0, b.0], ports: [a.1, b.1], keys, ..Link::default() });
            }
            [_, _, ..] => return Err(source.error(cable, "a link has two endpoints")),
            _ => draft.note(
                "links that lead out of the lab are left out",
                format!("line {}", cable.referenced.line()),
            ),
        }
    }

    let is_container: Vec<bool> = names.iter().map(|name| topology.is_plain_container(name)).collect();
    mark_hosts(&links, &is_container, draft);
    for mut link in links {
        for (port, end) in link.ports.iter_mut().zip(link.ends) {
            port.take_if(|_| draft.nodes[end].is_host);
        }
        draft.add_link(link);
    }
    draft.renumber_clashing_ports();
    Ok(())
}

impl Topology {
    /// A node has each setting from itself, its group, its kind or the defaults.
    fn is_plain_container(&self, name: &str) -> bool {
        let own = self.nodes[name].as_ref();
        let group = own
            .into_iter()
            .chain(&self.defaults)
            .find_map(|node| self.groups.get(node.group.as_ref()?)?.as_ref());
        let kind = own.into_iter().chain(group).chain(&self.defaults).find_map(|node| node.kind.as_deref());
        let of_kind = self.kinds.get("linux").and_then(Option::as_ref);
        let image =
            [own, group, of_kind, self.defaults.as_ref()].into_iter().find_map(|node| node?.image.as_deref());
        kind == Some("linux")
            && !image.is_some_and(|image| SWITCH_IMAGES.iter().any(|word| image.contains(word)))
    }
}

/// A plain container with at most one link is a host, unless that leads to another such, or no switch would be left.
fn mark_hosts(links: &[Link], is_container: &[bool], draft: &mut Draft) {
    let mut degrees = vec![0; is_container.len()];
    for &end in links.iter().flat_map(|link| &link.ends) {
        degrees[end] += 1;
    }
    let is_leaf = |node: usize| is_container[node] && degrees[node] <= 1;
    if (0..degrees.len()).all(is_leaf) {
        return;
    }
    for (index, node) in draft.nodes.iter_mut().enumerate() {
        node.is_host = is_leaf(index);
    }
    for link in links.iter().filter(|link| link.ends.into_iter().all(is_leaf)) {
        for end in link.ends {
            draft.nodes[end].is_host = false;
        }
    }
}
