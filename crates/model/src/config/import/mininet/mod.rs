//! The files of tools that build on Mininet. Each numbers ports, switches and hosts in its own way, and a
//! wrong number delivers nothing, so each reader follows its tool's source.

mod assignment;
pub mod miniedit;
pub mod p4_utils;
pub mod p4app;
pub mod saved;
pub mod tutorial;

use std::net::Ipv4Addr;

use rustc_hash::{FxHashMap, FxHashSet};
use treegate_wire::Mac;

use super::draft::Keys;
use super::record::Record;
use super::yaml::quoted;
use crate::config::InputError;

/// A run of digits, or of anything else.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Run<'a> {
    /// The count of its digits without leading zeros, and those digits.
    Number(usize, &'a str),
    Text(&'a str),
}

/// Sorts as Mininet's `natural` does: s2 before s10.
pub fn natural(mut name: &str) -> Vec<Run<'_>> {
    let mut runs = Vec::new();
    loop {
        let (text, rest) = name.split_at(name.find(|c: char| c.is_ascii_digit()).unwrap_or(name.len()));
        runs.push(Run::Text(text));
        if rest.is_empty() {
            return runs;
        }
        let digits;
        (digits, name) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()));
        let digits = digits.trim_start_matches('0');
        runs.push(Run::Number(digits.len(), digits));
    }
}

/// Each name under `key` with its options, in natural order. A list has only names.
fn nodes<'a>(owner: &mut Record<'a>, key: &str) -> Result<Vec<(String, Record<'a>)>, InputError> {
    let mut all = match owner.peek(key) {
        Some(text) if text.starts_with('[') => owner.names(key)?,
        _ => owner.mapping(key)?,
    };
    let fields = std::mem::take(&mut all.fields);
    let mut order: Vec<usize> = (0..fields.len()).collect();
    order.sort_by_cached_key(|&index| natural(&fields[index].0));
    let node = |index: usize| {
        let (name, options) = &fields[index];
        Ok((name.to_string(), all.nested(name, Some(options.clone()))?))
    };
    order.into_iter().map(node).collect()
}

/// Hands out the lowest number that is free.
struct Pool {
    next: u64,
    taken: FxHashSet<u64>,
}

impl Pool {
    fn from(first: u64, taken: impl IntoIterator<Item = u64>) -> Self {
        Self { next: first, taken: taken.into_iter().collect() }
    }

    fn take(&mut self) -> u64 {
        while self.taken.contains(&self.next) {
            self.next += 1;
        }
        self.next += 1;
        self.next - 1
    }
}

/// The ports of each switch, from 1.
#[derive(Default)]
struct Ports(FxHashMap<usize, Pool>);

impl Ports {
    fn pool(&mut self, switch: usize) -> &mut Pool {
        self.0.entry(switch).or_insert_with(|| Pool::from(1, []))
    }

    fn reserve(&mut self, switch: usize, port: u16) {
        self.pool(switch).taken.insert(port.into());
    }

    fn next(&mut self, switch: usize) -> Option<u16> {
        self.pool(switch).take().try_into().ok()
    }
}

/// A switch's `address`, unless the port is beyond the last.
fn grpc_address(port: u64) -> Option<(&'static str, String)> {
    u16::try_from(port).ok().map(|port| ("address", format!("\"127.0.0.1:{port}\"")))
}

fn host_keys(address: Ipv4Addr, prefix_length: u8, mac: Mac, gateway: Option<Ipv4Addr>) -> Keys {
    let mut keys =
        vec![("ip", quoted(&format!("{address}/{prefix_length}"))), ("mac", quoted(&mac.to_string()))];
    keys.extend(gateway.map(gateway_key));
    keys
}

fn gateway_key(address: Ipv4Addr) -> (&'static str, String) {
    ("gateway", quoted(&address.to_string()))
}

/// Takes a host's gateway out of its options: `defaultRoute`, or a command that adds a default route.
fn take_gateway(host: &mut Record) -> Option<(&'static str, String)> {
    let usable = |word: &str| {
        word.parse().ok().filter(|address: &Ipv4Addr| {
            !address.is_multicast() && !address.is_broadcast() && !address.is_loopback()
        })
    };
    if let Some(address) = host.take_any(&["defaultRoute"], |route| usable(route.split_whitespace().last()?))
    {
        return Some(gateway_key(address));
    }
    let commands: Vec<String> = serde_json::from_str(host.peek("commands")?).ok()?;
    let gateway_of = |command: &String| {
        let words: Vec<&str> = command.split_whitespace().collect();
        words.windows(3).find_map(|words| match words {
            ["default", "gw" | "via", address] => usable(address),
            _ => None,
        })
    };
    let address = commands.iter().find_map(gateway_of)?;
    // Static ARP entries are of no use here, so nothing is lost with them.
    if commands.iter().all(|command| gateway_of(command).is_some() || command.starts_with("arp ")) {
        host.take("commands");
    }
    Some(gateway_key(address))
}

#[cfg(test)]
mod tests {
    use super::natural;

    #[test]
    fn names_sort_as_in_mininet() {
        let mut names = ["sw-cpu", "s10", "s2b", "s2", "h1", "s2a10", "s2a9", "s"];
        names.sort_by_key(|name| natural(name));
        assert_eq!(names, ["h1", "s", "s2", "s2a9", "s2a10", "s2b", "s10", "sw-cpu"]);
    }
}
