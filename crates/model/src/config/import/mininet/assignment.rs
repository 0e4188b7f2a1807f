//! The addresses that p4-utils gives to hosts, by its `assignment_strategy`.
//!
//! | strategy | host `hN` on the switch with device id S | its gateway |
//! | --- | --- | --- |
//! | `l2` | 10.0.0.N/16 | none |
//! | `mixed` | 10.0.S.N/24 | 10.0.S.254 |
//! | `l3` | 10.S.N.2/24 | 10.S.N.1 |
//!
//! A host with any other name takes the lowest number that is free. Its MAC address is 00:00 and its IP address.

use std::net::Ipv4Addr;

use rustc_hash::{FxHashMap, FxHashSet};
use treegate_wire::Mac;

use super::host_keys;
use crate::config::import::draft::Draft;

/// One subnet for all hosts, one for each switch, or one for each host.
#[derive(Clone, Copy, PartialEq)]
pub enum Strategy {
    L2,
    Mixed,
    L3,
}

/// One host's place in its subnet.
struct Assignment {
    address: Ipv4Addr,
    prefix_length: u8,
    gateway: Option<Ipv4Addr>,
}

impl Strategy {
    pub fn named(name: &str) -> Option<Self> {
        match name {
            "l2" => Some(Self::L2),
            "mixed" => Some(Self::Mixed),
            "l3" => Some(Self::L3),
            _ => None,
        }
    }

    /// `None` where the numbers do not fit.
    fn assignment(self, switch: u16, host: u16) -> Option<Assignment> {
        let byte = |number: u16| u8::try_from(number).ok().filter(|&byte| byte < 254);
        let (address, prefix_length, gateway) = match self {
            Self::L2 => {
                let [high, low] = host.to_be_bytes();
                ([10, 0, high, low], 16, None)
            }
            Self::Mixed => {
                let [high, low] = switch.to_be_bytes();
                ([10, high, low, byte(host)?], 24, Some([10, high, low, 254]))
            }
            Self::L3 => ([10, byte(switch)?, byte(host)?, 2], 24, Some([10, byte(switch)?, byte(host)?, 1])),
        };
        Some(Assignment { address: address.into(), prefix_length, gateway: gateway.map(Ipv4Addr::from) })
    }
}

/// As in p4-utils, these replace the addresses that the file gives. `attachments` has each host with its switch.
pub fn assign(strategy: Strategy, attachments: &[[usize; 2]], draft: &mut Draft) {
    // Each host, with the device id of its switch where the strategy has a subnet for each.
    let mut hosts: Vec<(usize, u16)> = Vec::new();
    let mut is_listed = FxHashSet::default();
    for &[host, switch] in attachments {
        let device_id = draft.nodes[switch].keys.iter().find(|(key, _)| *key == "device_id");
        let device_id = device_id.and_then(|(_, id)| id.parse().ok()).unwrap_or(u16::MAX);
        if is_listed.insert(host) {
            hosts.push((host, if strategy == Strategy::L2 { 0 } else { device_id }));
        }
    }
    let own_number = |name: &str| name.strip_prefix('h')?.parse::<u16>().ok();
    let taken: FxHashSet<(u16, u16)> = hosts
        .iter()
        .filter_map(|&(host, switch)| Some((switch, own_number(&draft.nodes[host].name)?)))
        .collect();
    let mut last_given: FxHashMap<u16, u16> = FxHashMap::default();
    for (host, switch) in hosts {
        let number = own_number(&draft.nodes[host].name).or_else(|| {
            let last = last_given.entry(switch).or_default();
            *last = (last.checked_add(1)?..=u16::MAX).find(|&number| !taken.contains(&(switch, number)))?;
            Some(*last)
        });
        let Some(assignment) = number.and_then(|number| strategy.assignment(switch, number)) else {
            draft.note("the assignment strategy has no address for", draft.nodes[host].name.clone());
            continue;
        };
        let [a, b, c, d] = assignment.address.octets();
        let keys = host_keys(
            assignment.address,
            assignment.prefix_length,
            Mac([0, 0, a, b, c, d]),
            assignment.gateway,
        );
        draft.nodes[host].keys = keys;
    }
}
