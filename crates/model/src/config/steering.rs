//! The keys that give a group another tree than the underlay's.

use rustc_hash::FxHashMap;
use sha2::{Digest, Sha256};

use super::paths::Step;
use super::schema::{Either, Flag, Name, Path};
use super::{InputError, Source, paths, schema};
use crate::network::{Group, LinkId, Network, NodeId, Shape, Steering};

pub fn build(
    source: &Source,
    network: &Network,
    item: &schema::Group,
    group: &Group,
) -> Result<Steering, InputError> {
    let is_protected =
        item.protection.as_ref().is_some_and(|given| given.value == schema::Protection::OnePlusOne);
    let has_own_way = !item.paths.is_empty() || !item.via.is_empty() || item.tree != Shape::Shortest;
    if let Some(given) = item.protection.as_ref().filter(|_| is_protected && has_own_way) {
        return Err(
            source.error(given, "1+1 chooses both trees itself, so it takes no `paths`, `via` or `tree`")
        );
    }
    if let (Some(via), [_, ..]) = (item.via.first(), &item.paths[..]) {
        return Err(source.error(via, "give either `paths` or `via`"));
    }
    let frer_slot = frer_slot(source, item, is_protected)?;
    let via = item.via.iter().map(|name| switch(source, network, name)).collect::<Result<_, _>>()?;
    let mut steering =
        Steering { shape: item.tree, pinned: Vec::new(), via, avoided: Vec::new(), is_protected, frer_slot };
    for entry in &item.avoid {
        let links = match &entry.value {
            Either::Scalar(_) => {
                let name = Name {
                    value: source.scalar(entry).to_owned(),
                    referenced: entry.referenced,
                    defined: entry.defined,
                };
                let avoided = switch(source, network, &name)?;
                let mut needed = group.egresses(network).chain(network.switch_of(group.source));
                if steering.via.contains(&avoided) || needed.any(|switch| switch == avoided) {
                    let message = format!("{} has the source or a receiver, or is in `via`", name.value);
                    return Err(source.error(entry, message));
                }
                network.trunks(avoided).collect()
            }
            Either::List(ends) if ends.len() == 2 => {
                let steps =
                    [switch_step(source, network, &ends[0])?, switch_step(source, network, &ends[1])?];
                let links = network.links_joining(steps);
                if links.is_empty() {
                    let message = format!("no link leads from {} to {}", ends[0].value, ends[1].value);
                    return Err(source.error(&ends[1], message));
                }
                links
            }
            _ => return Err(source.error(entry, "expected a switch, or a link as in [s1, s2]")),
        };
        steering.avoided.extend(links.into_iter().flat_map(|link| [link, link.reverse()]));
    }
    steering.avoided.sort();
    let mut into = FxHashMap::default();
    for path in &item.paths {
        for link in links(source, network, group, path)? {
            let to = network.link(link).to;
            let place = |message: String| source.error(path, message);
            if !steering.allows(link) {
                return Err(place(format!(
                    "the path takes {}, which the group avoids",
                    network.describe(link)
                )));
            }
            match into.insert(to, link) {
                None if network.switch_of(group.source) != Ok(to) => steering.pinned.push(link),
                Some(same) if same == link => {}
                _ => {
                    return Err(place(format!(
                        "{} is entered from two sides; paths must form a tree",
                        network.name(to)
                    )));
                }
            }
        }
    }
    Ok(steering)
}

/// It follows from the name, so that other groups can come and go.
fn frer_slot(source: &Source, item: &schema::Group, is_protected: bool) -> Result<Option<u16>, InputError> {
    let Some(given) = &item.frer else { return Ok(None) };
    let Flag(has_frer) = source.value(given)?;
    if has_frer && !is_protected {
        return Err(
            source.error(given, "`frer` removes the duplicates of `protection: 1+1`, so it needs that")
        );
    }
    Ok(has_frer.then(|| u16::from(Sha256::digest(&item.name.value)[0]) % Group::FRER_SLOTS))
}

/// From the source's switch on. The path may name the source and a receiver, but need not.
fn links(source: &Source, network: &Network, group: &Group, path: &Path) -> Result<Vec<LinkId>, InputError> {
    let mut at = network.switch_of(group.source).map_err(|cause| source.error(path, cause))?;
    let mut port = None;
    let mut links = Vec::new();
    for (place, name) in path.value.iter().enumerate() {
        let (next, next_port) = paths::step(source, network, name)?;
        let is_start = links.is_empty() && (next == group.source || next == at);
        let is_end = place + 1 == path.value.len()
            && group.receivers.contains(&next)
            && network.switch_of(next) == Ok(at);
        if !is_start && !is_end {
            switch_step(source, network, name)?;
            links.push(paths::link(network, (at, port), next).map_err(|cause| source.error(name, cause))?);
            at = next;
        }
        port = next_port;
    }
    if !group.egresses(network).any(|switch| switch == at) {
        return Err(
            source.error(path, format!("the path ends at {}, which has no receiver", network.name(at)))
        );
    }
    Ok(links)
}

fn switch(source: &Source, network: &Network, name: &Name) -> Result<NodeId, InputError> {
    paths::node(source, network, name)?;
    Ok(switch_step(source, network, name)?.0)
}

fn switch_step(source: &Source, network: &Network, name: &Name) -> Result<Step, InputError> {
    let found = Some(paths::step(source, network, name)?).filter(|&(node, _)| network.is_switch(node));
    found.ok_or_else(|| source.error(name, format!("`{}` is a host; a switch belongs here", name.value)))
}
