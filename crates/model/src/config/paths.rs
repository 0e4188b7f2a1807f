//! Paths that the user pins a stream to.

use rustc_hash::FxHashMap;

use super::schema::{Name, Path};
use super::{InputError, Source, schema, suggestion};
use crate::network::{LinkId, Network, NodeId, Port};
use crate::tas::Stream;

/// A tree for each copy, or none. A listener's first path belongs to the first copy.
pub fn trees(
    source: &Source,
    network: &Network,
    item: &schema::Stream,
    stream: &Stream,
) -> Result<Vec<Vec<LinkId>>, InputError> {
    let (paths, place) = match (&item.path, &item.paths) {
        (None, None) => return Ok(Vec::new()),
        (Some(path), None) => (std::slice::from_ref(path), path.referenced),
        (None, Some(paths)) => (&paths.value[..], paths.referenced),
        (Some(path), Some(_)) => return Err(source.error(path, "give either `path` or `paths`")),
    };
    let mut link_into: Vec<FxHashMap<NodeId, LinkId>> = vec![FxHashMap::default(); stream.copies];
    for path in paths {
        let links = links(source, network, stream, path)?;
        let listener = network.link(links[links.len() - 1]).to;
        let tree = link_into.iter_mut().find(|tree| !tree.contains_key(&listener));
        let tree = tree.ok_or_else(|| {
            source.error(path, format!("one path too many leads to {}", network.name(listener)))
        })?;
        for link in links {
            let node = network.link(link).to;
            if *tree.entry(node).or_insert(link) != link {
                let message = format!(
                    "{} is entered from two sides; a copy's paths must form a tree",
                    network.name(node)
                );
                return Err(source.error(path, message));
            }
        }
    }
    if let Some(&listener) =
        stream.listeners.iter().find(|node| link_into.iter().any(|tree| !tree.contains_key(node)))
    {
        let message = format!("a path to {} is missing", network.name(listener));
        return Err(source
            .error_at(place, message)
            .help("`paths` takes one for each listener and copy".to_owned()));
    }
    let tree = |into: &FxHashMap<NodeId, LinkId>| {
        network.tree(stream.talker, &stream.listeners, |node| into.get(&node).copied())
    };
    let trees: Vec<Vec<LinkId>> =
        link_into.iter().map(tree).collect::<Result<_, _>>().map_err(|e| source.error_at(place, e))?;
    let slices: Vec<&[LinkId]> = trees.iter().map(Vec::as_slice).collect();
    stream.check_form_of_trees(network, &slices).map_err(|cause| source.error_at(place, cause))?;
    Ok(trees)
}

/// The talker may be left out, and so may a stream's only listener.
fn links(
    source: &Source,
    network: &Network,
    stream: &Stream,
    path: &Path,
) -> Result<Vec<LinkId>, InputError> {
    let mut nodes = vec![((stream.talker, None), path.referenced)];
    for name in &path.value {
        nodes.push((step(source, network, name)?, name.referenced));
    }
    if nodes.get(1).is_some_and(|&((first, _), _)| first == stream.talker) {
        nodes.remove(0);
    }
    match (nodes[nodes.len() - 1], &stream.listeners[..]) {
        (((last, _), _), listeners) if listeners.contains(&last) => {}
        (((last, _), at), &[only]) if network.is_switch(last) => nodes.push(((only, None), at)),
        ((_, at), _) => return Err(source.error_at(at, "a path must end at a listener")),
    }
    let mut links = Vec::new();
    for (hop, &[(from, from_at), ((to, _), at)]) in nodes.array_windows().enumerate() {
        if hop > 0 && !network.is_switch(from.0) {
            let message = format!("{} is a host, and does not forward", network.name(from.0));
            return Err(source.error_at(from_at, message));
        }
        links.push(link(network, from, to).map_err(|cause| source.error_at(at, cause))?);
    }
    Ok(links)
}

/// A node of a path, and the port that the path leaves it by, if it says.
pub type Step = (NodeId, Option<Port>);

pub fn step(source: &Source, network: &Network, name: &Name) -> Result<Step, InputError> {
    network.end(&name.value).map_or_else(|| Ok((node(source, network, name)?, None)), Ok)
}

/// The error is its message.
pub fn link(network: &Network, from: Step, to: NodeId) -> Result<LinkId, String> {
    network.links_joining([from, (to, None)]).first().copied().ok_or_else(|| {
        let port = from.1.map(|port| format!(":{port}")).unwrap_or_default();
        format!("no link leads from {}{port} to {}", network.name(from.0), network.name(to))
    })
}

pub fn node(source: &Source, network: &Network, name: &Name) -> Result<NodeId, InputError> {
    network.node(&name.value).ok_or_else(|| {
        let known = network.switches().chain(network.hosts()).map(|node| network.name(node));
        source
            .error(name, format!("no switch or host is named `{}`", name.value))
            .help(suggestion(&name.value, known))
    })
}
