//! p4-utils' p4app.json (`p4run.py`, and `auto_assignment` in `network_API.py`).
//!
//! What the file leaves open gets the lowest number that is free. Switches take theirs in the natural order of
//! their names, and links in that of their first and then their second end.

use std::net::Ipv4Addr;

use rustc_hash::{FxHashMap, FxHashSet};

use super::assignment::Strategy;
use super::{Pool, Ports, assignment, grpc_address, natural, nodes, take_gateway};
use crate::config::InputError;
use crate::config::import::draft::{Draft, Link, rate, time};
use crate::config::import::graph::cost;
use crate::config::import::record::{Record, integer};
use crate::config::import::yaml::quoted;

const FIRST_GRPC_PORT: u64 = 9559;
/// A switch with `cpu_port` has a link to this bridge, which takes one of its ports.
pub const CPU_BRIDGE: &str = "sw-cpu";
/// A host without an address gets the lowest free one of this /8.
const FIRST_ADDRESS: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 1);

/// A link as the file has it. An end may be a router or the CPU bridge, which are no nodes of ours.
struct Cable {
    names: [String; 2],
    ports: [Option<u16>; 2],
    ips: [Option<String>; 2],
    macs: [Option<String>; 2],
    properties: Link,
}

pub fn read(mut file: Record, draft: &mut Draft) -> Result<(), InputError> {
    let mut topology = file.mapping("topology")?;
    let mut cables = switches(&mut topology, file.peek("switch_node"), draft)?;
    for (name, mut options) in nodes(&mut topology, "hosts")? {
        // A host's own `ip` and `mac` count for nothing: p4-utils replaces them with its link's.
        draft.add_node(&options, &name, None, true)?.extend(take_gateway(&mut options));
        draft.finish("hosts", options);
    }
    let routers: FxHashSet<String> =
        nodes(&mut topology, "routers")?.into_iter().map(|(name, _)| name).collect();

    let mut defaults = topology.mapping("default")?;
    let usual = properties(&mut defaults);
    for text in topology.list("links")? {
        let mut link = topology.tuple(text, &["first end", "second end", "options"])?;
        let names = [link.need("first end")?.into_owned(), link.need("second end")?.into_owned()];
        for name in names.iter().filter(|&name| !routers.contains(name)) {
            draft.known(&link, name)?;
        }
        let mut options = link.mapping("options")?;
        cables.push(cable(names, &mut options, &usual)?);
        draft.finish("links", link);
        draft.finish("links", options);
    }

    let mut order: Vec<usize> = (0..cables.len()).collect();
    order.sort_by_cached_key(|&index| cables[index].names.each_ref().map(|name| natural(name)));
    number_ports(&mut cables, &order, draft);
    match topology.take_any(&["assignment_strategy"], Strategy::named) {
        Some(strategy) => assignment::assign(strategy, &attachments(&cables, draft), draft),
        None => address_hosts(&cables, &order, draft),
    }
    topology.take_any(&["assignment_strategy"], |name| (name == "manual").then_some(()));
    for Cable { names, ports, properties, .. } in cables {
        match names.each_ref().map(|name| draft.node(name)) {
            [Some(a), Some(b)] => draft.add_link(Link { ends: [a, b], ports, ..properties }),
            _ if names[1] == CPU_BRIDGE => draft.note("CPU links only take their port", names[0].clone()),
            _ => draft.note("links to routers are left out", names.join(" - ")),
        }
    }
    draft.finish("the defaults", defaults);
    draft.finish("the file", topology);
    draft.finish("the file", file);
    Ok(())
}

/// Returns the links to the CPU bridge. `usual_class` is the file's `switch_node`.
fn switches(
    topology: &mut Record,
    usual_class: Option<&str>,
    draft: &mut Draft,
) -> Result<Vec<Cable>, InputError> {
    let mut all = nodes(topology, "switches")?;
    let mut given = |key: &str| -> Vec<Option<u64>> {
        all.iter_mut().map(|(_, options)| options.take_any(&[key], integer)).collect()
    };
    let device_ids = given("device_id");
    let mut grpc_ports = given("grpc_port");
    let mut free_ids = Pool::from(1, device_ids.iter().flatten().copied());
    let mut free_ports = Pool::from(FIRST_GRPC_PORT, grpc_ports.iter().flatten().copied());
    // Only P4Runtime switches have a port there. The others get theirs after those.
    for wanted in [true, false] {
        for ((_, options), port) in all.iter().zip(&mut grpc_ports) {
            if options.peek("switch_node").or(usual_class).is_some_and(|class| class.contains("Runtime"))
                == wanted
            {
                port.get_or_insert_with(|| free_ports.take());
            }
        }
    }

    let mut cpu_links = Vec::new();
    for (index, (name, mut options)) in all.into_iter().enumerate() {
        let keys = draft.add_node(&options, &name, None, false)?;
        keys.extend(grpc_ports[index].and_then(grpc_address));
        keys.push(("device_id", device_ids[index].unwrap_or_else(|| free_ids.take()).to_string()));
        if options.take("cpu_port").is_some_and(|value| !["false", "0"].contains(&&*value)) {
            let (ports, ips, macs, properties) = Default::default();
            cpu_links.push(Cable { names: [name, CPU_BRIDGE.to_owned()], ports, ips, macs, properties });
        }
        draft.finish("switches", options);
    }
    Ok(cpu_links)
}

/// The link's ends are left to the caller.
pub fn properties(options: &mut Record) -> Link {
    Link {
        rate: options.take_any(&["bw"], |text| rate(text, 1e6)),
        // As in `tc`, a bare delay is in microseconds.
        propagation: options.take_any(&["delay"], |text| time(text, 1e3)),
        keys: options
            .take_any(&["weight"], cost)
            .map(|cost| ("cost", cost.to_string()))
            .into_iter()
            .collect(),
        ..Link::default()
    }
}

fn cable(names: [String; 2], options: &mut Record, usual: &Link) -> Result<Cable, InputError> {
    let own = properties(options);
    let mut ip = |key| Ok::<_, InputError>(options.mapping(key)?.take("ip").map(String::from));
    Ok(Cable {
        names,
        ips: [ip("params1")?, ip("params2")?],
        ports: ["port1", "port2"].map(|key| options.take_any(&[key], integer)),
        macs: ["addr1", "addr2"].map(|key| options.take(key).map(String::from)),
        properties: Link {
            rate: own.rate.or(usual.rate),
            propagation: own.propagation.or(usual.propagation),
            keys: if own.keys.is_empty() { usual.keys.clone() } else { own.keys },
            ..own
        },
    })
}

fn number_ports(cables: &mut [Cable], order: &[usize], draft: &Draft) {
    let switch = |name: &str| draft.node(name).filter(|&node| !draft.nodes[node].is_host);
    let mut ports = Ports::default();
    for (name, port) in cables.iter().flat_map(|cable| cable.names.iter().zip(cable.ports)) {
        if let Some((switch, port)) = switch(name).zip(port) {
            ports.reserve(switch, port);
        }
    }
    for &index in order {
        let cable = &mut cables[index];
        for (name, port) in cable.names.iter().zip(&mut cable.ports) {
            if let (Some(switch), None) = (switch(name), &port) {
                *port = ports.next(switch);
            }
        }
    }
}

/// Each host with its switch, in the order in which Mininet's graph lists links: by the end with the lesser
/// name, as those first appear.
fn attachments(cables: &[Cable], draft: &Draft) -> Vec<[usize; 2]> {
    let mut appearance: FxHashMap<&str, usize> = FxHashMap::default();
    for (place, name) in cables.iter().flat_map(|cable| &cable.names).enumerate() {
        appearance.entry(name).or_insert(place);
    }
    let mut ordered: Vec<&Cable> = cables.iter().collect();
    ordered.sort_by_key(|cable| appearance[cable.names[0].as_str().min(&cable.names[1])]);
    let pairs = ordered
        .into_iter()
        .filter_map(|cable| Some([draft.node(&cable.names[0])?, draft.node(&cable.names[1])?]));
    let pairs = pairs.map(|[a, b]| if draft.nodes[a].is_host { [a, b] } else { [b, a] });
    pairs.filter(|&[host, switch]| draft.nodes[host].is_host && !draft.nodes[switch].is_host).collect()
}

/// Without a strategy, a host has the addresses of its first link. A MAC address that is not given is random.
fn address_hosts(cables: &[Cable], order: &[usize], draft: &mut Draft) {
    let given = cables.iter().flat_map(|cable| cable.ips.iter().flatten());
    let given = given.filter_map(|ip| ip.split('/').next()?.parse::<Ipv4Addr>().ok());
    let mut free = Pool::from(FIRST_ADDRESS.to_bits().into(), given.map(|address| address.to_bits().into()));
    let mut addressed = FxHashSet::default();
    for cable in order.iter().map(|&index| &cables[index]) {
        for end in [0, 1] {
            let Some(host) = draft.node(&cable.names[end]).filter(|&node| draft.nodes[node].is_host) else {
                continue;
            };
            let ip = cable.ips[end]
                .clone()
                .unwrap_or_else(|| format!("{}/8", Ipv4Addr::from_bits(free.take() as u32)));
            if addressed.insert(host) {
                let addresses = [("ip", Some(&ip)), ("mac", cable.macs[end].as_ref())];
                let addresses = addresses.into_iter().filter_map(|(key, value)| Some((key, quoted(value?))));
                draft.nodes[host].keys.splice(..0, addresses);
            }
        }
    }
}
