//! The P4 tutorials' topology.json (`utils/run_exercise.py`).
//!
//! Today a link names its ports, as in `s1-p2`. Until August 2019 it did not, and projects such as p4-bier
//! keep that form: there host links come first, and each kind is sorted by the names of its ends.

use treegate_wire::Mac;

use super::{Ports, grpc_address, host_keys, nodes, take_gateway};
use crate::config::InputError;
use crate::config::import::draft::{Draft, Link, rate, time};
use crate::config::import::record::{Record, integer};
use crate::config::import::yaml::quoted;

const FIRST_GRPC_PORT: u64 = 50051;

pub fn read(mut file: Record, draft: &mut Draft) -> Result<(), InputError> {
    for (index, (name, mut options)) in (0..).zip(nodes(&mut file, "switches")?) {
        let keys = draft.add_node(&options, &name, None, false)?;
        let mut number = |key| options.take_any(&[key], integer::<u64>);
        keys.extend(grpc_address(number("grpc_port").unwrap_or(FIRST_GRPC_PORT + index)));
        keys.push(("device_id", number("device_id").unwrap_or(index).to_string()));
        keys.extend(number("cpu_port").map(|port| ("cpu_port", port.to_string())));
        draft.finish("switches", options);
    }
    for (name, mut options) in nodes(&mut file, "hosts")? {
        let keys = draft.add_node(&options, &name, None, true)?;
        for key in ["ip", "mac"] {
            keys.extend(options.take(key).filter(|value| value != "auto").map(|value| (key, quoted(&value))));
        }
        keys.extend(take_gateway(&mut options));
        draft.finish("hosts", options);
    }

    let mut links = Vec::new();
    for text in file.list("links")? {
        let mut link = file.tuple(text, &["first end", "second end", "latency", "bandwidth"])?;
        let ends = [end(&mut link, "first end", draft)?, end(&mut link, "second end", draft)?];
        links.push(Link {
            ends: ends.map(|end| end.0),
            ports: ends.map(|end| end.1),
            rate: link.take_any(&["bandwidth"], |text| rate(text, 1e6)),
            propagation: link.take_any(&["latency"], |text| time(text, 1e6)),
            keys: Vec::new(),
        });
        draft.finish("links", link);
    }
    if links.iter().all(|link| link.ports == [None, None]) {
        number_as_of_old(&mut links, draft);
    }
    for link in links {
        draft.add_link(link);
    }
    draft.finish("the file", file);
    Ok(())
}

/// `s1` or `s1-p2`.
fn end(link: &mut Record, key: &str, draft: &Draft) -> Result<(usize, Option<u16>), InputError> {
    let end = link.need(key)?;
    match end.rsplit_once("-p").and_then(|(name, port)| Some((draft.node(name)?, port.parse().ok()?))) {
        Some((node, port)) => Ok((node, Some(port))),
        None => Ok((draft.known(link, &end)?, None)),
    }
}

fn number_as_of_old(links: &mut [Link], draft: &mut Draft) {
    let mut order: Vec<usize> = (0..links.len()).collect();
    order.sort_by_cached_key(|&index| {
        let mut ends = links[index].ends.map(|end| &draft.nodes[end]);
        ends.sort_by_key(|node| &node.name);
        (ends.iter().all(|node| !node.is_host), format!("{}{}", ends[0].name, ends[1].name))
    });
    let mut ports = Ports::default();
    for index in order {
        let link = &mut links[index];
        link.ports = link.ends.map(|end| if draft.nodes[end].is_host { None } else { ports.next(end) });
        let [a, b] = link.ends;
        let [host, switch] = if draft.nodes[a].is_host { [a, b] } else { [b, a] };
        let number = |node: usize| draft.nodes[node].name.get(1..)?.parse::<u8>().ok();
        // Host hN at switch sM is 10.0.M.N.
        if let Some((own, subnet)) = number(host).zip(number(switch))
            && draft.nodes[host].is_host
            && draft.nodes[host].keys.is_empty()
        {
            let mac = Mac([0, 0, 0, 0, subnet, own]);
            draft.nodes[host].keys =
                host_keys([10, 0, subnet, own].into(), 24, mac, Some([10, 0, subnet, 254].into()));
        }
    }
}
