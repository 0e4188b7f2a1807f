//! An interface's `clsact` and its `flower` filters (`linux/pkt_cls.h` and `linux/tc_act`).
//!
//! A filter's handle is a hash of its key, and its first action's cookie one of all its actions. So a filter keeps its
//! counters while others come and go, and one that has changed is replaced in one step.

use std::collections::BTreeMap;
use std::net::IpAddr;

use nix::libc;
use sha2::{Digest, Sha256};
use treegate_device::counters::Conformance;
use treegate_device::dot1q::Bridge;
use treegate_wire::Mac;
use treegate_wire::flow::{self, Address};

use super::links::Link;
use super::netlink::{Attributes, CREATE, EXCLUSIVE, Error, REPLACE, Socket, Writer, field, word, words};
use super::qdiscs::{self, HEADER_BYTES, Qdisc};
use super::{Run, cannot_read};
use crate::filters::{Action, Flower, Hook, Key, Meter, PREFERENCES, Stage};

const CLSACT: u32 = 0xffff_fff1;
const CLSACT_HANDLE: u32 = 0xffff_0000;
const ANY_PROTOCOL: u16 = (libc::ETH_P_ALL as u16).to_be();

/// `TCA_FLOWER_*`. Where there is a pair, the source comes first.
mod flower {
    pub const INDEV: u16 = 2;
    pub const ACT: u16 = 3;
    pub const ETH: [u16; 2] = [6, 4];
    pub const ETH_TYPE: u16 = 8;
    pub const IP_PROTO: u16 = 9;
    pub const IPV4: [u16; 2] = [10, 12];
    pub const IPV6: [u16; 2] = [14, 16];
    pub const TCP: [u16; 2] = [18, 19];
    pub const UDP: [u16; 2] = [20, 21];
    pub const SCTP: [u16; 2] = [41, 42];
    pub const VLAN_ID: u16 = 23;
    pub const VLAN_PRIO: u16 = 24;
    pub const VLAN_ETH_TYPE: u16 = 25;
    pub const IP_TOS: u16 = 73;
    pub const IP_TOS_MASK: u16 = 74;
}
/// `TCA_ACT_*`, and the attributes of each kind of action.
mod act {
    pub const KIND: u16 = 1;
    pub const OPTIONS: u16 = 2;
    pub const STATS: u16 = 4;
    pub const COOKIE: u16 = 6;
    pub const STATS_BASIC: u16 = 1;
    pub const STATS_QUEUE: u16 = 3;
    /// Of `gact`, `skbedit` and `gate`.
    pub const PARMS: u16 = 2;
    pub const SKBEDIT_PRIORITY: u16 = 3;
    pub const SKBEDIT_QUEUE_MAPPING: u16 = 4;
    pub const POLICE_TBF: u16 = 1;
    pub const POLICE_RATE: u16 = 2;
    pub const POLICE_RESULT: u16 = 5;
    pub const POLICE_RATE64: u16 = 8;
}
/// `TC_ACT_*`
const CONTINUE: u32 = u32::MAX;
const PASS: u32 = 0;
const DROP: u32 = 2;
const PIPE: u32 = 3;
/// The scheduler's tick has 64 ns.
const TICK_SHIFT: u32 = 6;
/// The kernel wants a rate table, and does not look at it.
const RATE_TABLE_BYTES: usize = 1024;

/// Where a filter is.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Slot {
    hook: Hook,
    preference: u16,
    protocol: u16,
    handle: u32,
}

impl Slot {
    fn header(self, link: &Link) -> Writer {
        let info = u32::from(self.preference) << 16 | u32::from(self.protocol);
        qdiscs::header(link, self.handle, parent(self.hook), info)
    }
}

fn clsact(link: &Link) -> Writer {
    qdiscs::header(link, CLSACT_HANDLE, CLSACT, 0).text(libc::TCA_KIND, "clsact")
}

fn parent(hook: Hook) -> u32 {
    if hook == Hook::Ingress { 0xffff_fff2 } else { 0xffff_fff3 }
}

/// The options of all filters of an interface, also of those that are not ours.
fn read(socket: &Socket, link: &Link) -> Result<BTreeMap<Slot, Vec<u8>>, Error> {
    let mut filters = BTreeMap::new();
    for hook in [Hook::Ingress, Hook::Egress] {
        for message in socket.dump(libc::RTM_GETTFILTER, &qdiscs::header(link, 0, parent(hook), 0))? {
            let (handle, info) = (word(&message, 8), word(&message, 16));
            let options =
                Attributes(message.get(HEADER_BYTES..).unwrap_or_default()).bytes(libc::TCA_OPTIONS);
            // Each preference comes once with no handle, before its filters.
            if handle != 0 {
                filters.insert(
                    Slot { hook, preference: (info >> 16) as u16, protocol: info as u16, handle },
                    options.to_vec(),
                );
            }
        }
    }
    Ok(filters)
}

fn slots(filters: &[Flower]) -> BTreeMap<Slot, &Flower> {
    let mut slots = BTreeMap::new();
    for filter in filters {
        let handle = word(&Sha256::digest(key(&filter.key).0), 0) >> 2 | 1 << 29;
        let mut slot =
            Slot { hook: filter.hook, preference: filter.stage as u16, protocol: ANY_PROTOCOL, handle };
        while slots.contains_key(&slot) {
            slot.handle += 1;
        }
        slots.insert(slot, filter);
    }
    slots
}

impl Run<'_> {
    /// Returns whether `clsact` is new, which stops the interface's gates.
    pub(super) fn add_hooks(&mut self, link: &Link, own: &[&Qdisc]) -> Result<bool, String> {
        let name = &link.name;
        if own.iter().any(|qdisc| qdisc.kind == "clsact") {
            return Ok(false);
        } else if own.iter().any(|qdisc| qdisc.kind == "ingress") {
            return Err(format!(
                "{name} has an `ingress` qdisc; move its filters to `clsact`, which has that hook too"
            ));
        }
        self.change(format!("{name}: clsact"), libc::RTM_NEWQDISC, CREATE | EXCLUSIVE, &clsact(link))
            .map(|()| true)
    }

    /// `clsact` goes with the last filter, if that is ours.
    pub(super) fn classify(&mut self, link: &Link, bridge: &Bridge, wanted: &[Flower]) -> Result<(), String> {
        let name = &link.name;
        let installed = read(&self.socket, link).map_err(cannot_read)?;
        let wanted = slots(wanted);
        let is_stale = |slot: &&Slot| PREFERENCES.contains(&slot.preference) && !wanted.contains_key(slot);
        let stale: Vec<&Slot> = installed.keys().filter(is_stale).collect();
        if wanted.is_empty() && !stale.is_empty() && stale.len() == installed.len() {
            return self.change(format!("{name}: no clsact"), libc::RTM_DELQDISC, 0, &clsact(link));
        }
        for (&slot, filter) in &wanted {
            let (key, actions) = (key(&filter.key), actions(&filter.actions));
            if installed.get(&slot).is_some_and(|options| is_same(Attributes(options), &key, &actions)) {
                continue;
            }
            let message = slot
                .header(link)
                .text(libc::TCA_KIND, "flower")
                .nest(libc::TCA_OPTIONS, key.nest(flower::ACT, actions));
            self.change(
                format!("{name}: {}", describe(bridge, filter)),
                libc::RTM_NEWTFILTER,
                CREATE | REPLACE,
                &message,
            )?;
        }
        for slot in stale {
            let what = format!("{name}: no filter {:#x} at preference {}", slot.handle, slot.preference);
            self.change(what, libc::RTM_DELTFILTER, 0, &slot.header(link))?;
        }
        Ok(())
    }
}

fn describe(bridge: &Bridge, filter: &Flower) -> String {
    let rule = filter.stream.map(|index| &bridge.streams[index]);
    match (filter.stage, rule) {
        (Stage::Streams, Some(rule)) if filter.actions.len() > 1 => format!("police {}", rule.name),
        (Stage::Streams, Some(rule)) if filter.hook == Hook::Ingress => {
            format!("{} comes with priority {}", rule.name, rule.priority)
        }
        (Stage::Streams, Some(rule)) => format!("{} leaves with priority {}", rule.name, rule.priority),
        (Stage::RawStreams, Some(rule)) => format!("{} may come from a packet socket", rule.name),
        (Stage::Strays, Some(rule)) => format!("drop stray frames of {}", rule.name),
        (Stage::Strays, None) => format!("drop stray frames to {}", filter.key.pattern.destination),
        _ => "other traffic leaves with priority 0".to_owned(),
    }
}

fn is_same(installed: Attributes, key: &Writer, actions: &Writer) -> bool {
    let cookie = |actions: Attributes| actions.nested(1).bytes(act::COOKIE).to_vec();
    // With a tag, a dump has the inner type where the request has the tag's.
    let mut fields = Attributes(&key.0).iter().filter(|&(kind, _)| kind != flower::ETH_TYPE);
    fields.all(|(kind, value)| installed.get(kind) == Some(value))
        && cookie(installed.nested(flower::ACT)) == cookie(Attributes(&actions.0))
}

fn key(key: &Key) -> Writer {
    let pattern = &key.pattern;
    let mut fields: Vec<(u16, Vec<u8>)> = Vec::new();
    fields.extend(key.from.iter().map(|name| (flower::INDEV, [name.as_bytes(), &[0]].concat())));
    fields.extend(key.protocol().map(|kind| (flower::ETH_TYPE, kind.to_be_bytes().into())));
    fields.extend(pattern.vlan.map(|vlan| (flower::VLAN_ID, vlan.to_ne_bytes().into())));
    fields.extend(pattern.priority.map(|priority| (flower::VLAN_PRIO, vec![priority])));
    fields.extend(
        pattern
            .ether_type
            .filter(|_| key.is_tagged)
            .map(|kind| (flower::VLAN_ETH_TYPE, kind.to_be_bytes().into())),
    );
    fields.extend(pattern.protocol.map(|protocol| (flower::IP_PROTO, vec![protocol])));
    if let Some(dscp) = pattern.dscp {
        fields.extend([(flower::IP_TOS, vec![dscp << 2]), (flower::IP_TOS_MASK, vec![0xfc])]);
    }
    let port_fields = match pattern.protocol {
        Some(flow::TCP) => flower::TCP,
        Some(flow::SCTP) => flower::SCTP,
        _ => flower::UDP,
    };
    let ends = [(pattern.source, pattern.source_port), (pattern.destination, pattern.destination_port)];
    for (end, (address, port)) in ends.into_iter().enumerate() {
        match address {
            Address::Mac(Mac::UNKNOWN) => {}
            Address::Mac(mac) => fields.push((flower::ETH[end], mac.0.into())),
            Address::Ip(IpAddr::V4(ip)) => fields.push((flower::IPV4[end], ip.octets().into())),
            Address::Ip(IpAddr::V6(ip)) => fields.push((flower::IPV6[end], ip.octets().into())),
        }
        fields.extend(port.map(|port| (port_fields[end], port.to_be_bytes().into())));
    }
    fields.into_iter().fold(Writer::default(), |writer, (kind, value)| writer.put(kind, value))
}

fn actions(actions: &[Action]) -> Writer {
    let each = actions
        .iter()
        .enumerate()
        .map(|(index, own)| action(own, if index + 1 < actions.len() { PIPE } else { PASS }));
    let mut each: Vec<Writer> = each.collect();
    let digest = each.iter().fold(Sha256::new(), |digest, action| digest.chain_update(&action.0)).finalize();
    if let Some(first) = each.first_mut() {
        *first = std::mem::take(first).put(act::COOKIE, &digest[..16]);
    }
    (1..).zip(each).fold(Writer::default(), |list, (order, action)| list.nest(order, action))
}

/// `next` is what becomes of a frame that the action lets by.
fn action(action: &Action, next: u32) -> Writer {
    // The fields of `tc_gen`, of which only the verdict is ours to set.
    let with_verdict = |verdict| Writer::default().put(act::PARMS, words([0, 0, verdict, 0, 0]));
    let (kind, options) = match action {
        &Action::Reset { queue } => ("skbedit", skbedit(with_verdict(CONTINUE), 0, queue)),
        &Action::Prioritize { priority, queue } => ("skbedit", skbedit(with_verdict(next), priority, queue)),
        &Action::CheckLength { most, drops } => ("police", police(most, None, drops, next)),
        Action::Meter(meter) => ("police", police(u32::MAX, Some(meter), meter.drops, next)),
        Action::Pass => ("gact", with_verdict(PASS)),
        Action::Drop => ("gact", with_verdict(DROP)),
    };
    Writer::default().text(act::KIND, kind).nest(act::OPTIONS, options)
}

fn skbedit(options: Writer, priority: u8, queue: Option<u8>) -> Writer {
    let options = options.number(act::SKBEDIT_PRIORITY, priority.into());
    queue.into_iter().fold(options, |options, queue| {
        options.put(act::SKBEDIT_QUEUE_MAPPING, u16::from(queue).to_ne_bytes())
    })
}

/// A `struct tc_police`, with a `struct tc_ratespec` for its rate and an empty one for its peak rate.
fn police(longest: u32, meter: Option<&Meter>, drops: bool, next: u32) -> Writer {
    const CELL_LOG_AND_ETHERNET: [u8; 2] = [3, 1];
    let burst =
        meter.map_or(0, |meter| (meter.depth.0 as u64).div_ceil(1 << TICK_SHIFT).min(u32::MAX.into()) as u32);
    let mut parameters = words([0, if drops { DROP } else { PASS }, 0, burst, longest]);
    let mut options = Writer::default().number(act::POLICE_RESULT, next);
    if let Some(meter) = meter {
        parameters.extend(
            [CELL_LOG_AND_ETHERNET, meter.overhead.to_ne_bytes(), [0; 2], meter.least.to_ne_bytes()].concat(),
        );
        parameters.extend(words([meter.bytes_a_second.min(u32::MAX.into()) as u32]));
        options = options
            .put(act::POLICE_RATE, [0; RATE_TABLE_BYTES])
            .put(act::POLICE_RATE64, meter.bytes_a_second.to_ne_bytes());
    }
    parameters.resize(56, 0);
    options.put(act::POLICE_TBF, parameters)
}

/// By a stream's place in [`Bridge::streams`], how many frames have got each verdict at this interface.
pub fn counts(socket: &Socket, link: &Link, filters: &[Flower]) -> Result<BTreeMap<usize, [u64; 4]>, Error> {
    let mut counts: BTreeMap<usize, [u64; 4]> = BTreeMap::new();
    if filters.iter().all(|filter| filter.actions.len() == 1) {
        return Ok(counts);
    }
    let installed = read(socket, link)?;
    for (slot, filter) in slots(filters).into_iter().filter(|(_, filter)| filter.actions.len() > 1) {
        let Some((stream, options)) = filter.stream.zip(installed.get(&slot)) else { continue };
        let frames = counts.entry(stream).or_default();
        for (action, (_, found)) in filter.actions.iter().zip(Attributes(options).nested(flower::ACT).iter())
        {
            // A `struct gnet_stats_basic` has its packets behind the bytes, and a `gnet_stats_queue` ends in overlimits.
            let statistics = Attributes(found).nested(act::STATS);
            let seen = u64::from(u32::from_ne_bytes(field(statistics.bytes(act::STATS_BASIC), 8)));
            let over = u64::from(word(statistics.bytes(act::STATS_QUEUE), 16));
            match action {
                Action::CheckLength { .. } => frames[Conformance::WrongSize as usize] += over,
                Action::Meter(_) => {
                    frames[Conformance::Excess as usize] += over;
                    frames[Conformance::Conforming as usize] += seen.saturating_sub(over);
                }
                _ => {}
            }
        }
    }
    Ok(counts)
}
