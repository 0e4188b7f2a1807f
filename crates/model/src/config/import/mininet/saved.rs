//! The topology.json that p4-utils saves of a running network. It is node-link JSON with all that was chosen.

use rustc_hash::FxHashSet;

use super::p4_utils::{CPU_BRIDGE, properties};
use super::{grpc_address, take_gateway};
use crate::config::InputError;
use crate::config::import::draft::{Draft, Link};
use crate::config::import::graph::flag;
use crate::config::import::record::{Record, integer};
use crate::config::import::yaml::quoted;

/// Its links have these keys beside `source` and `target`, which may be the other way round.
pub fn is_one(file: &Record) -> bool {
    let links = file.peek("links").or(file.peek("edges"));
    links.is_some_and(|links| links.contains("\"node1\"") && links.contains("\"port1\""))
}

pub fn read(mut file: Record, draft: &mut Draft) -> Result<(), InputError> {
    let mut left_out = FxHashSet::default();
    for node in file.records("nodes")? {
        let mut node = node?;
        let name = node.need("id")?;
        if node.take_any(&["isRouter"], flag) == Some(true) || name == CPU_BRIDGE {
            draft.note("routers and the CPU bridge are left out", name.to_string());
            left_out.insert(name);
            continue;
        }
        let is_host = node.take_any(&["isHost"], flag).unwrap_or(false);
        let keys = draft.add_node(&node, &name, None, is_host)?;
        if is_host {
            keys.extend(["ip", "mac"].into_iter().filter_map(|key| Some((key, quoted(&node.take(key)?)))));
            keys.extend(take_gateway(&mut node));
        } else {
            let mut number = |key| node.take_any(&[key], integer::<u64>);
            keys.extend(number("grpc_port").and_then(grpc_address));
            keys.extend(number("device_id").map(|id| ("device_id", id.to_string())));
        }
        node.discard(&["isSwitch", "isP4Switch", "isP4RuntimeSwitch"]);
        draft.finish("nodes", node);
    }
    for link in file.records("links")?.chain(file.records("edges")?) {
        let mut link = link?;
        let names = [link.need("node1")?, link.need("node2")?];
        if names.iter().any(|name| left_out.contains(name)) {
            continue;
        }
        let ends = [draft.known(&link, &names[0])?, draft.known(&link, &names[1])?];
        let mut ports = ["port1", "port2"].map(|key| link.take_any(&[key], integer));
        for (port, end) in ports.iter_mut().zip(ends) {
            port.take_if(|_| draft.nodes[end].is_host);
        }
        draft.add_link(Link { ends, ports, ..properties(&mut link) });
        link.discard(&["source", "target", "key"]);
        draft.finish("links", link);
    }
    file.discard(&["directed", "multigraph"]);
    draft.finish("the file", file);
    Ok(())
}
