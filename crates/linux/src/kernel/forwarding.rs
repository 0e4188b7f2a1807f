//! A switch's bridge: its ports, and its static entries (`linux/if_link.h`, `neighbour.h` and `if_bridge.h`).
//!
//! It knows no VLANs and learns nothing. Floods keep to treegate's spanning tree, so it needs no protocol for that.

use std::collections::{BTreeMap, BTreeSet};

use nix::libc;
use treegate_device::dot1q::Bridge;
use treegate_model::network::Port;
use treegate_wire::Mac;

use super::links::{self, Link};
use super::netlink::{Attributes, CREATE, EXCLUSIVE, REPLACE, Writer, field, word, words};
use super::{Run, cannot_read, ports_of};

/// The alias of a bridge that treegate has made.
const MARK: &str = "treegate";

const IFLA_BR_STP_STATE: u16 = 5;
const IFLA_BR_VLAN_FILTERING: u16 = 7;
/// The table of group addresses counts only with this on.
const IFLA_BR_MCAST_SNOOPING: u16 = 23;
const IFLA_INFO_SLAVE_DATA: u16 = 5;
const IFLA_BRPORT_LEARNING: u16 = 8;
/// For unknown unicast, multicast and broadcast.
const IFLA_BRPORT_FLOODS: [u16; 3] = [9, 27, 30];

const NEIGHBOUR_HEADER_BYTES: usize = 12;
const NDA_MASTER: u16 = 9;
/// Such an entry stays on its port when the address is seen on another.
const NTF_STICKY: u8 = 1 << 6;

const GROUP_HEADER_BYTES: usize = 8;
/// `MDBA_MDB`, `MDBA_MDB_ENTRY`, `MDBA_MDB_ENTRY_INFO` and `MDBA_SET_ENTRY` all have this number.
const MDBA: u16 = 1;
const MDB_PERMANENT: u8 = 1;

impl Run<'_> {
    pub(super) fn forward(&mut self, wanted: &Bridge) -> Result<(), String> {
        let name = &self.keys.node.name;
        let links = self.links()?;
        let existing = links.iter().find(|link| link.name == *name);
        if wanted.ports.is_empty() {
            let Some(own) = existing.filter(|link| link.alias == MARK) else { return Ok(()) };
            return self.change(
                format!("{name}: no bridge"),
                libc::RTM_DELLINK,
                0,
                &links::header(own.index, false),
            );
        }
        let bridge = self.bridge(existing)?;
        let ports = ports_of(&self.keys.node, &links);
        for (port, link) in &ports {
            match wanted.ports.get(port) {
                Some(own) => self.join(link, bridge, own.floods)?,
                None if link.master == bridge => {
                    let leave = links::header(link.index, false).number(libc::IFLA_MASTER, 0);
                    self.change(format!("{}: no port of {name}", link.name), libc::RTM_SETLINK, 0, &leave)?;
                }
                None => {}
            }
        }
        if !existing.is_some_and(|link| link.is_up) {
            self.change(format!("{name}: up"), libc::RTM_SETLINK, 0, &links::header(bridge, true))?;
        }
        self.unicast(wanted, bridge, &ports)?;
        self.groups(wanted, bridge, &ports)
    }

    /// Returns its index. One that a dry run has not made gets an index that no interface has.
    fn bridge(&mut self, existing: Option<&Link>) -> Result<u32, String> {
        let name = &self.keys.node.name;
        let settings = Writer::default()
            .number(IFLA_BR_STP_STATE, 0)
            .put(IFLA_BR_VLAN_FILTERING, [0])
            .put(IFLA_BR_MCAST_SNOOPING, [1]);
        let info =
            Writer::default().text(libc::IFLA_INFO_KIND, "bridge").nest(libc::IFLA_INFO_DATA, settings);
        let index = match existing {
            None => {
                let new =
                    links::header(0, false).text(libc::IFLA_IFNAME, name).nest(libc::IFLA_LINKINFO, info);
                self.change(format!("{name}: a bridge"), libc::RTM_NEWLINK, CREATE | EXCLUSIVE, &new)?;
                self.links()?.iter().find(|link| link.name == *name).map_or(u32::MAX, |link| link.index)
            }
            Some(link) if link.kind != "bridge" => {
                return Err(format!("{name} is an interface already, and no bridge"));
            }
            Some(link) if link.alias != MARK && !self.permission.takes_over => {
                return Err(format!(
                    "treegate has not made the bridge {name}; delete it, or pass --take-over"
                ));
            }
            Some(link) => {
                let has = Attributes(&link.own_data);
                if has.number(IFLA_BR_STP_STATE) != 0
                    || has.flag(IFLA_BR_VLAN_FILTERING)
                    || !has.flag(IFLA_BR_MCAST_SNOOPING)
                {
                    let set = links::header(link.index, false).nest(libc::IFLA_LINKINFO, info);
                    self.change(format!("{name}: no STP or VLAN filtering"), libc::RTM_NEWLINK, 0, &set)?;
                }
                link.index
            }
        };
        if existing.is_none_or(|link| link.alias != MARK) {
            let mark = links::header(index, false).put(libc::IFLA_IFALIAS, MARK);
            self.change(format!("{name}: alias {MARK}"), libc::RTM_SETLINK, 0, &mark)?;
        }
        Ok(index)
    }

    fn join(&mut self, link: &Link, bridge: u32, floods: bool) -> Result<(), String> {
        let name = &link.name;
        let is_new = link.master != bridge;
        if is_new && link.master != 0 && !self.permission.takes_over {
            return Err(format!("{name} is a port of something else; release it, or pass --take-over"));
        } else if is_new {
            let join = links::header(link.index, false).number(libc::IFLA_MASTER, bridge);
            self.change(format!("{name}: a port of {}", self.keys.node.name), libc::RTM_SETLINK, 0, &join)?;
        }
        let has = Attributes(&link.port_data);
        if is_new
            || has.flag(IFLA_BRPORT_LEARNING)
            || IFLA_BRPORT_FLOODS.iter().any(|&kind| has.flag(kind) != floods)
        {
            let mut flags = Writer::default().put(IFLA_BRPORT_LEARNING, [0]);
            for kind in IFLA_BRPORT_FLOODS {
                flags = flags.put(kind, [u8::from(floods)]);
            }
            let info = Writer::default().nest(IFLA_INFO_SLAVE_DATA, flags);
            let set = links::header(link.index, false).nest(libc::IFLA_LINKINFO, info);
            let what = format!("{name}: no learning, {}", if floods { "floods" } else { "no floods" });
            self.change(what, libc::RTM_NEWLINK, 0, &set)?;
        }
        Ok(())
    }

    /// Static entries on other ports of the bridge are the user's.
    fn unicast(&mut self, wanted: &Bridge, bridge: u32, ports: &BTreeMap<Port, Link>) -> Result<(), String> {
        let dump = self.socket.dump(libc::RTM_GETNEIGH, &neighbour(0)).map_err(cannot_read)?;
        let mut installed = BTreeMap::new();
        for message in &dump {
            let attributes = Attributes(message.get(NEIGHBOUR_HEADER_BYTES..).unwrap_or_default());
            let is_static = u16::from_ne_bytes(field(message, 8)) == libc::NUD_NOARP;
            let link = ports.values().find(|link| link.index == word(message, 4));
            if let Some(link) = link.filter(|_| is_static && attributes.number(NDA_MASTER) == bridge) {
                installed.insert(Mac(field(attributes.bytes(libc::NDA_LLADDR), 0)), link);
            }
        }
        for (mac, link) in wanted.unicast.iter().filter_map(|(mac, port)| Some((mac, ports.get(port)?))) {
            if installed.remove(mac).is_none_or(|old| old.index != link.index) {
                let entry = neighbour(link.index).put(libc::NDA_LLADDR, mac.0);
                self.change(
                    format!("{}: forward {mac}", link.name),
                    libc::RTM_NEWNEIGH,
                    CREATE | REPLACE,
                    &entry,
                )?;
            }
        }
        for (mac, link) in installed {
            let entry = neighbour(link.index).put(libc::NDA_LLADDR, mac.0);
            self.change(format!("{}: do not forward {mac}", link.name), libc::RTM_DELNEIGH, 0, &entry)?;
        }
        Ok(())
    }

    /// An entry has the ports of all copies of a stream. The filters then keep each copy to its own.
    fn groups(&mut self, wanted: &Bridge, bridge: u32, ports: &BTreeMap<Port, Link>) -> Result<(), String> {
        let own = wanted
            .streams
            .iter()
            .filter(|rule| rule.matched.is_none() && wanted.reserved.contains(&rule.mac));
        let wanted: BTreeSet<(Port, Mac)> =
            own.flat_map(|rule| rule.egress.iter().map(|&port| (port, rule.mac))).collect();

        let mut installed = BTreeSet::new();
        let dump = self.socket.dump(libc::RTM_GETMDB, &group_header(0)).map_err(cannot_read)?;
        for message in dump.iter().filter(|message| word(message, 4) == bridge) {
            let groups = Attributes(message.get(GROUP_HEADER_BYTES..).unwrap_or_default()).nested(MDBA);
            for (_, entry) in groups.iter().flat_map(|(_, group)| Attributes(group).iter()) {
                // A `struct br_mdb_entry`. Without a protocol, its address is Ethernet's.
                let is_own = field(entry, 4) == [MDB_PERMANENT] && field(entry, 24) == [0, 0];
                let port = ports.iter().find(|(_, link)| link.index == word(entry, 0));
                installed.extend(port.filter(|_| is_own).map(|(&port, _)| (port, Mac(field(entry, 8)))));
            }
        }
        for &(port, mac) in wanted.symmetric_difference(&installed) {
            let Some(link) = ports.get(&port) else { continue };
            let entry = [&words([link.index])[..], &[MDB_PERMANENT, 0, 0, 0], &mac.0, &[0; 14]].concat();
            let (verb, kind, flags) = match wanted.contains(&(port, mac)) {
                true => ("forward", libc::RTM_NEWMDB, CREATE),
                false => ("do not forward", libc::RTM_DELMDB, 0),
            };
            self.change(
                format!("{}: {verb} {mac}", link.name),
                kind,
                flags,
                &group_header(bridge).put(MDBA, entry),
            )?;
        }
        Ok(())
    }
}

/// A `struct ndmsg` for a static entry of the port's bridge.
fn neighbour(index: u32) -> Writer {
    let family = [libc::AF_BRIDGE as u8, 0, 0, 0];
    let flags = [libc::NTF_MASTER | NTF_STICKY, 0];
    Writer::after(&[&family[..], &index.to_ne_bytes(), &libc::NUD_NOARP.to_ne_bytes(), &flags].concat())
}

/// A `struct br_port_msg`.
fn group_header(bridge: u32) -> Writer {
    Writer::after(&[[libc::AF_BRIDGE as u8, 0, 0, 0], bridge.to_ne_bytes()].concat())
}
