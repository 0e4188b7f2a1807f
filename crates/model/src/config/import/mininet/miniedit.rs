//! MiniEdit's .mn files (Mininet's `examples/miniedit.py`). Ports count in the order of the links.

use std::net::Ipv4Addr;

use super::{Ports, take_gateway};
use crate::config::InputError;
use crate::config::import::draft::{Draft, Link, rate, time};
use crate::config::import::record::Record;
use crate::config::import::yaml::quoted;

const USUAL_BASE: (Ipv4Addr, u8) = (Ipv4Addr::new(10, 0, 0, 0), 8);

pub fn is_one(file: &Record) -> bool {
    file.peek("controllers").is_some()
        && file.peek("switches").is_some_and(|switches| switches.starts_with('['))
}

fn prefix(text: &str) -> Option<(Ipv4Addr, u8)> {
    let (address, length) = text.split_once('/')?;
    Some((address.parse().ok()?, length.parse().ok()?))
}

pub fn read(mut file: Record, draft: &mut Draft) -> Result<(), InputError> {
    let (base, prefix_length) =
        file.mapping("application")?.take_any(&["ipBase"], prefix).unwrap_or(USUAL_BASE);
    for (key, letter) in [("switches", 's'), ("hosts", 'h')] {
        let mut nodes = Vec::new();
        for node in file.records(key)? {
            let mut node = node?;
            nodes.push((node.whole("number")?, node.mapping("opts")?));
        }
        nodes.sort_by_key(|&(number, _)| number);
        for (number, mut options) in nodes {
            let name = options.take("hostname").map_or(format!("{letter}{number}"), String::from);
            if options.take("switchType").is_some_and(|kind| kind == "legacyRouter") {
                draft.note("routers become switches", name.clone());
            }
            let keys = draft.add_node(&options, &name, None, key == "hosts")?;
            if key == "hosts" {
                let usual = || Ipv4Addr::from_bits(base.to_bits().wrapping_add(number as u32)).to_string();
                let ip = options.take("ip").filter(|ip| !ip.is_empty()).map_or_else(usual, String::from);
                keys.push((
                    "ip",
                    quoted(&if ip.contains('/') { ip } else { format!("{ip}/{prefix_length}") }),
                ));
                keys.extend(take_gateway(&mut options));
            }
            options.discard(&["nodeNum", "sched", "controllers"]);
            draft.finish(key, options);
        }
    }
    let mut ports = Ports::default();
    for link in file.records("links")? {
        let mut link = link?;
        let names = [link.need("src")?, link.need("dest")?];
        let ends = [draft.known(&link, &names[0])?, draft.known(&link, &names[1])?];
        let mut options = link.mapping("opts")?;
        draft.add_link(Link {
            ends,
            ports: ends.map(|end| if draft.nodes[end].is_host { None } else { ports.next(end) }),
            rate: options.take_any(&["bw"], |text| rate(text, 1e6)),
            propagation: options.take_any(&["delay"], |text| time(text, 1e3)),
            keys: Vec::new(),
        });
        draft.finish("links", options);
    }
    file.discard(&["version"]);
    draft.finish("the file", file);
    Ok(())
}
