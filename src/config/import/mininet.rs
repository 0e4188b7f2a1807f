//! The P4 tutorials' topology.json and p4-utils' p4app.json. Switches get the addresses and device ids
//! that those tools give them.

use std::net::Ipv4Addr;

use super::assignment::{self, Strategy};
use super::draft::{Draft, Link, rate, time};
use super::graph::cost;
use super::record::Record;
use super::yaml::quoted;
use crate::config::InputError;
use crate::network::{Nanos, Rate};

pub fn read_tutorial(mut file: Record, draft: &mut Draft) -> Result<(), InputError> {
    nodes(&mut file, draft, (50051, |index, _| index))?;
    for text in file.list("links")? {
        let mut link = file.tuple(text, &["first end", "second end", "latency", "bandwidth"])?;
        let mut end = |key: &str| {
            let end = link.need(key)?;
            let with_port =
                end.rsplit_once("-p").and_then(|(name, port)| Some((draft.node(name)?, port.parse().ok())));
            with_port.filter(|end| end.1.is_some()).map_or_else(|| Ok((draft.known(&link, &end)?, None)), Ok)
        };
        let ends: [(usize, Option<u16>); 2] = [end("first end")?, end("second end")?];
        draft.add_link(Link {
            ends: ends.map(|end| end.0),
            ports: ends.map(|end| end.1),
            rate: link.take_any(&["bandwidth"], |text| rate(text, 1e6)),
            propagation: link.take_any(&["latency"], |text| time(text, 1e6)),
            keys: Vec::new(),
        });
        draft.finish("links", link);
    }
    draft.finish("the file", file);
    Ok(())
}

pub fn read_p4app(mut file: Record, draft: &mut Draft) -> Result<(), InputError> {
    let mut topology = file.mapping("topology")?;
    nodes(&mut topology, draft, (9559, |index, name| numbered(name).1.unwrap_or(index + 1)))?;
    let mut defaults = topology.mapping("default")?;
    let (usual_rate, usual_delay, usual_cost) = properties(&mut defaults);
    for text in topology.list("links")? {
        let mut link = topology.tuple(text, &["first end", "second end", "options"])?;
        let (ends, mut options) =
            ([link.need("first end")?, link.need("second end")?], link.mapping("options")?);
        let (rate, delay, cost) = properties(&mut options);
        match ends.each_ref().map(|end| draft.node(end)) {
            [Some(a), Some(b)] => draft.add_link(Link {
                ends: [a, b],
                ports: ["port1", "port2"].map(|key| options.take_any(&[key], |text| text.parse().ok())),
                rate: rate.or(usual_rate),
                propagation: delay.or(usual_delay),
                keys: cost.or(usual_cost).map(|cost| ("cost", cost.to_string())).into_iter().collect(),
            }),
            _ if topology.peek("routers").is_some() => {
                draft.note("links to routers are left out", ends.join(" - "))
            }
            _ => ends.iter().try_for_each(|end| draft.known(&link, end).map(drop))?,
        }
        [link, options].into_iter().for_each(|record| draft.finish("links", record));
    }
    if let Some(strategy) = topology.take_any(&["assignment_strategy"], Strategy::named) {
        assignment::assign(strategy, draft);
    }
    draft.finish("the defaults", defaults);
    [topology, file].into_iter().for_each(|record| draft.finish("the file", record));
    Ok(())
}

fn properties(options: &mut Record) -> (Option<Rate>, Option<Nanos>, Option<u32>) {
    // As in `tc`, a bare delay is in microseconds.
    let delay = options.take_any(&["delay"], |text| time(text, 1e3));
    (options.take_any(&["bw"], |text| rate(text, 1e6)), delay, options.take_any(&["weight"], cost))
}

/// `device_id` gets each switch's index and name.
fn nodes(
    topology: &mut Record,
    draft: &mut Draft,
    (first_port, device_id): (u64, fn(u64, &str) -> u64),
) -> Result<(), InputError> {
    for (key, is_host) in [("switches", false), ("hosts", true)] {
        let mut all = match topology.peek(key) {
            Some(text) if text.starts_with('[') => topology.names(key)?,
            _ => topology.mapping(key)?,
        };
        let mut fields = std::mem::take(&mut all.fields);
        fields.sort_by(|a, b| numbered(&a.0).cmp(&numbered(&b.0)));
        for (index, (name, options)) in (0..).zip(fields) {
            let mut options = all.nested(&name, Some(options))?;
            let keys = draft.add_node(&options, &name, None, is_host)?;
            if is_host {
                let given = ["ip", "mac"].into_iter().filter_map(|key| Some((key, options.take(key)?)));
                keys.extend(
                    given.filter(|(_, value)| value != "auto").map(|(key, value)| (key, quoted(&value))),
                );
                keys.extend(gateway(&options).map(|address| ("gateway", quoted(&address.to_string()))));
                if options.peek("commands").is_some_and(only_sets_gateway) {
                    options.take("commands");
                }
            } else {
                let mut number = |key| options.take_any(&[key], |text| text.parse::<u64>().ok());
                let port =
                    number("grpc_port").or(Some(first_port + index).filter(|&port| port <= u16::MAX.into()));
                keys.extend(port.map(|port| ("address", format!("\"127.0.0.1:{port}\""))));
                keys.push(("device_id", number("device_id").unwrap_or(device_id(index, &name)).to_string()));
                keys.extend(number("cpu_port").map(|port| ("cpu_port", port.to_string())));
            }
            draft.finish(key, options);
        }
    }
    Ok(())
}

fn commands(json: &str) -> Vec<String> {
    serde_json::from_str(json).unwrap_or_default()
}

/// From `route add default gw ADDRESS` or `ip route add default via ADDRESS` among a host's commands.
fn gateway(host: &Record) -> Option<Ipv4Addr> {
    let is_usable =
        |address: &Ipv4Addr| !address.is_multicast() && !address.is_broadcast() && !address.is_loopback();
    commands(host.peek("commands")?).iter().find_map(|command| {
        let words: Vec<&str> = command.split_whitespace().collect();
        words.windows(3).find_map(|words| match words {
            ["default", "gw" | "via", address] => address.parse().ok().filter(is_usable),
            _ => None,
        })
    })
}

/// Whether the commands do no more than set a default route and static ARP entries.
fn only_sets_gateway(json: &str) -> bool {
    let commands = commands(json);
    let is_route = |command: &String| command.contains("default gw ") || command.contains("default via ");
    commands.iter().any(is_route)
        && commands.iter().all(|command| is_route(command) || command.starts_with("arp "))
}

/// Sorts as Mininet does: s2 before s10.
fn numbered(name: &str) -> (&str, Option<u64>) {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    (stem, name[stem.len()..].parse().ok())
}
