//! The p4app.json of p4lang/p4app, with a `mininet` or a `multiswitch` target (`docker/scripts/mininet`).

use std::collections::{BTreeMap, BTreeSet};

use treegate_wire::Mac;

use super::{Ports, host_keys, nodes};
use crate::config::InputError;
use crate::config::import::draft::{Draft, Link, time};
use crate::config::import::record::Record;

const USUAL_HOSTS: u8 = 2;

pub fn read(mut file: Record, draft: &mut Draft) -> Result<(), InputError> {
    let default = file.take("default-target");
    let mut targets = nodes(&mut file, "targets")?;
    // p4app runs the default target, or else the first. Only two kinds have a network.
    targets.sort_by_key(|(name, target)| (default.as_deref() != Some(name), target.offset()));
    let mut networks = targets.into_iter().filter_map(|(name, mut target)| {
        let kind = target.take("use").map_or(name, String::from);
        ["mininet", "multiswitch"].contains(&kind.as_str()).then_some((kind, target))
    });
    let (kind, mut target) = networks.next().ok_or_else(|| {
        file.error("this p4app has no `mininet` or `multiswitch` target, and so no network")
    })?;
    if let Some((_, other)) = networks.next() {
        draft.note("further targets are left out", format!("line {}", other.line()));
    }
    if kind == "mininet" {
        single_switch(&mut target, draft)?;
    } else {
        multiswitch(&mut target, draft)?;
    }
    draft.finish("the target", target);
    draft.finish("the file", file);
    Ok(())
}

fn single_switch(target: &mut Record, draft: &mut Draft) -> Result<(), InputError> {
    let count = target.take("num-hosts").map_or(Ok(USUAL_HOSTS), |text| text.parse());
    let count = count.map_err(|_| target.error("`num-hosts` must be a number up to 255"))?;
    draft.add_node(target, "s1", None, false)?.push(("device_id", "0".to_owned()));
    for index in 0..count {
        let keys = host_keys(
            [10, 0, index, 10].into(),
            24,
            Mac([0, 4, 0, 0, 0, index]),
            Some([10, 0, index, 1].into()),
        );
        *draft.add_node(target, &format!("h{}", u16::from(index) + 1), None, true)? = keys;
        let ports = [None, Some(u16::from(index) + 1)];
        draft.add_link(Link { ends: [draft.nodes.len() - 1, 0], ports, ..Link::default() });
    }
    Ok(())
}

/// Hosts are sorted by name, and get their ports before the links between switches do.
fn multiswitch(target: &mut Record, draft: &mut Draft) -> Result<(), InputError> {
    let mut hosts: BTreeMap<String, Record> = nodes(target, "hosts")?.into_iter().collect();
    let mut switches: BTreeMap<String, Record> = nodes(target, "switches")?.into_iter().collect();
    let mut links = Vec::new();
    for text in target.list("links")? {
        let mut link = target.tuple(text, &["first end", "second end", "latency"])?;
        links.push(([link.need("first end")?, link.need("second end")?], link));
    }
    let names: BTreeSet<&str> = links.iter().flat_map(|(names, _)| names).map(|name| &**name).collect();
    let (host_names, mut switch_names): (Vec<&str>, Vec<&str>) = names
        .into_iter()
        .partition(|&name| hosts.contains_key(name) || !switches.contains_key(name) && name.starts_with('h'));
    switch_names.sort_by_cached_key(|name| super::natural(name));
    for (device_id, name) in switch_names.into_iter().enumerate() {
        draft.add_node(target, name, None, false)?.push(("device_id", device_id.to_string()));
        if let Some(options) = switches.remove(name) {
            draft.finish("switches", options);
        }
    }
    let mut latencies = BTreeMap::new();
    for (number, name) in (1_usize..).zip(host_names) {
        let keys = draft.add_node(target, name, None, true)?;
        if let Ok(number) = u8::try_from(number) {
            *keys = host_keys(
                [10, 0, number, 101].into(),
                24,
                Mac([0, 4, 0, 0, number, 1]),
                Some([10, 0, number, 1].into()),
            );
        }
        if let Some(mut options) = hosts.remove(name) {
            latencies.extend(
                options
                    .take_any(&["latency"], |text| time(text, 1e6))
                    .map(|time| (draft.nodes.len() - 1, time)),
            );
            draft.finish("hosts", options);
        }
    }

    let mut cables = Vec::new();
    for (names, mut link) in links {
        let ends = [draft.known(&link, &names[0])?, draft.known(&link, &names[1])?];
        let own = link.take_any(&["latency"], |text| time(text, 1e6));
        let propagation = ends.iter().find_map(|end| latencies.get(end)).copied().or(own);
        cables.push(Link { ends, propagation, ..Link::default() });
        draft.finish("links", link);
    }
    cables.sort_by_key(|link| {
        link.ends.into_iter().find(|&end| draft.nodes[end].is_host).unwrap_or(usize::MAX)
    });
    let mut ports = Ports::default();
    for link in cables {
        let ports = link.ends.map(|end| if draft.nodes[end].is_host { None } else { ports.next(end) });
        draft.add_link(Link { ports, ..link });
    }
    Ok(())
}
