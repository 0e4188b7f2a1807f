//! Frame replication and elimination (IEEE 802.1CB), at a stream's first and last bridge.
//!
//! The filtering database makes the two copies. An active identification then gives the second its VLAN, and at the
//! last bridge gives both the first's again.

use std::collections::BTreeMap;

use treegate_device::dot1q::{Frer, StreamRule};
use treegate_model::network::Port;
use treegate_model::tas::HISTORY_FRAMES;

use super::Builder;
use super::filters::is_received;
use crate::tree::{Node, Rule, container, entry, item, leaf};

/// One copy of a stream with `frer`.
struct Member<'a> {
    /// That of the frames as they come in.
    handle: u32,
    rule: &'a StreamRule,
    frer: &'a Frer,
}

/// The streams whose R-TAGs a port reads, and perhaps writes.
#[derive(Default)]
struct Tagging {
    handles: Vec<u32>,
    is_active: bool,
}

impl<'a> Builder<'a> {
    fn members(&self) -> Vec<Member<'a>> {
        let first_copy =
            |rule: &StreamRule| self.handles().find(|(_, other)| other.mac == rule.mac && is_received(other));
        let members = self.handles().filter_map(|(own, rule)| {
            let frer = rule.frer.as_ref()?;
            let handle = if is_received(rule) { own } else { first_copy(rule)?.0 };
            Some(Member { handle, rule, frer })
        });
        members.collect()
    }

    /// For `stream-identity`: a handle, and the ports and the parameters with which its frames change their VLAN.
    pub(super) fn rewritings(&self) -> Result<Vec<(u32, [Node; 2])>, String> {
        let mut rewritings = Vec::new();
        for Member { handle, rule, frer } in
            self.members().into_iter().filter(|member| member.rule.vlan != member.frer.vlan)
        {
            let (inside, outside) =
                if frer.is_generated { (frer.vlan, rule.vlan) } else { (rule.vlan, frer.vlan) };
            let ports = rule.egress.iter().filter(|port| frer.recovered.contains(port) != frer.is_generated);
            let names = ports.map(|&port| self.node.interface(port)).collect::<Result<Vec<_>, _>>()?;
            let side = |name, vlan: u16| {
                let tag = [leaf("tagged", "tagged"), leaf("vlan", vlan), leaf("priority", rule.priority)];
                container(name, [leaf("destination-mac", rule.mac)]).with(tag)
            };
            if !names.is_empty() {
                let place = container("out-facing", names.into_iter().map(|name| item("output-port", name)));
                rewritings.push((
                    handle,
                    [
                        place,
                        container(
                            "dmac-vlan-stream-identification",
                            [side("down", outside), side("up", inside)],
                        ),
                    ],
                ));
            }
        }
        Ok(rewritings)
    }

    pub(super) fn frer(&mut self) -> Result<Option<Node>, String> {
        let members = self.members();
        if !self.models.has_frer {
            return if members.is_empty() {
                Ok(None)
            } else {
                self.lacks("ieee802-dot1cb-frer", "`frer`").map(|()| None)
            };
        }
        let mut generated = Vec::new();
        let mut tagging: BTreeMap<Port, Tagging> = BTreeMap::new();
        let mut recoveries: BTreeMap<_, (Vec<u32>, &Frer)> = BTreeMap::new();
        for &Member { handle, rule, frer } in &members {
            if frer.is_generated && is_received(rule) {
                generated.push(handle);
            }
            for &port in rule.egress.iter().filter(|port| !frer.recovered.contains(port)) {
                let own = tagging.entry(port).or_default();
                own.handles.push(handle);
                own.is_active = true;
            }
            if let Some(port) = rule.ingress.filter(|_| !frer.is_generated) {
                tagging.entry(port).or_default().handles.push(handle);
                recoveries.entry((rule.mac, frer.vlan)).or_insert((Vec::new(), frer)).0.push(handle);
            }
        }

        let streams = |handles: Vec<u32>| handles.into_iter().map(|handle| item("stream", handle));
        let mut functions = Vec::new();
        for (index, handle) in (1u32..).zip(generated) {
            let generation = entry("sequence-generation", [leaf("index", index)]).with(streams(vec![handle]));
            functions.push(generation.with([leaf("direction-out-facing", false)]));
        }
        for (index, (handles, frer)) in (1u32..).zip(recoveries.into_values()) {
            let ports = frer.recovered.iter().map(|&port| Ok(item("port", self.node.interface(port)?)));
            let recovery = entry("sequence-recovery", [leaf("index", index)]).with(streams(handles));
            functions.push(recovery.with(ports.collect::<Result<Vec<_>, String>>()?).with([
                leaf("direction-out-facing", true),
                container("algorithm", [container("vector", [])]),
                leaf("history-length", HISTORY_FRAMES),
                leaf(
                    "reset-timeout",
                    (frer.reset_time.0 as u64).div_ceil(1_000_000).min(u32::MAX.into()) as u32,
                ),
            ]));
        }
        for (port, Tagging { handles, is_active }) in tagging {
            let keys = [leaf("port", self.node.interface(port)?), leaf("direction-out-facing", true)];
            let encoding = [leaf("active", is_active), container("encapsulation", [container("r-tag", [])])];
            functions.push(entry("sequence-identification", keys).with(streams(handles)).with(encoding));
        }
        let frer = container(
            "ieee802-dot1cb-frer:frer",
            functions.into_iter().map(|function| function.ruled(Rule::Replace)),
        )
        .owning("sequence-generation", &["index"], |_| true)
        .owning("sequence-recovery", &["index"], |_| true)
        .owning("sequence-identification", &["port", "direction-out-facing"], |_| true);
        Ok(Some(frer))
    }
}
