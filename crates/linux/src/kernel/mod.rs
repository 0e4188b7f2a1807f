//! Reads what this machine's kernel has, and writes the difference to a [`Bridge`].

mod classifier;
mod forwarding;
mod links;
mod netlink;
mod qdiscs;

use std::collections::BTreeMap;

use links::Link;
use netlink::{Socket, Writer};
use nix::libc;
use treegate_device::dot1q::{Bridge, Changes, FilterCounts, PortStatus, Reading, Status};
use treegate_model::network::{Dot1q, Kernel, Linux, Port};

use crate::{Permission, filters};

/// One run over one node.
struct Run<'a> {
    socket: Socket,
    keys: &'a Linux,
    permission: Permission,
    kernel: Kernel,
    changes: Changes,
}

/// What `uname -r` prints.
pub fn release() -> String {
    std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default().trim().to_owned()
}

fn cannot_read(error: netlink::Error) -> String {
    format!("cannot ask the kernel: {error}")
}

/// The interfaces that the node's `interfaces` key names, by port.
fn ports_of(node: &Dot1q, links: &[Link]) -> BTreeMap<Port, Link> {
    links.iter().filter_map(|link| Some((node.port(&link.name)?, link.clone()))).collect()
}

fn read_ports(node: &Dot1q) -> Result<(Socket, BTreeMap<Port, Link>), String> {
    let socket = Socket::open().map_err(cannot_read)?;
    let ports = ports_of(node, &links::read(&socket).map_err(cannot_read)?);
    Ok((socket, ports))
}

/// Makes the machine match `wanted`. With no port in that, it takes away all that treegate has made.
///
/// Whatever can be foreseen is refused before anything is written.
pub fn configure(keys: &Linux, wanted: &Bridge, permission: Permission) -> Result<Changes, String> {
    let foreseen = Run::new(keys, Permission { may_write: false, ..permission })?.configure(wanted)?;
    if !permission.may_write || foreseen.lines.is_empty() {
        return Ok(foreseen);
    }
    Run::new(keys, permission)?.configure(wanted)
}

pub fn status(node: &Dot1q) -> Result<Status, String> {
    let state =
        |link: &Link| PortStatus { is_up: Some(link.has_carrier), rate: link.rate(), neighbours: Vec::new() };
    Ok(Status {
        chassis: None,
        ports: read_ports(node)?.1.iter().map(|(&port, link)| (port, state(link))).collect(),
    })
}

/// Differs after any interface of the node has come, gone, flapped or left its bridge.
pub fn fingerprint(node: &Dot1q) -> Result<Vec<[u32; 3]>, String> {
    Ok(read_ports(node)?.1.values().map(|link| [link.index, link.carrier_changes, link.master]).collect())
}

pub fn counters(node: &Dot1q, installed: &Bridge) -> Result<Reading, String> {
    let (socket, ports) = read_ports(node)?;
    let mut reading = Reading::default();
    for (&port, link) in &ports {
        reading.ports.insert(port, link.traffic);
        let filters = filters::of_port(node, installed, port, None)?;
        for (stream, frames) in classifier::counts(&socket, link, &filters).map_err(cannot_read)? {
            let rule = &installed.streams[stream];
            reading.filters.push(FilterCounts { port, mac: rule.mac, vlan: rule.vlan, frames });
        }
    }
    Ok(reading)
}

impl<'a> Run<'a> {
    fn new(keys: &'a Linux, permission: Permission) -> Result<Self, String> {
        let socket = Socket::open().map_err(cannot_read)?;
        let kernel = release().parse().map_err(|_| "cannot tell the kernel's version, which is in /proc")?;
        Ok(Self { socket, keys, permission, kernel, changes: Changes::default() })
    }

    fn links(&self) -> Result<Vec<Link>, String> {
        links::read(&self.socket).map_err(cannot_read)
    }

    /// Notes a change, and makes it if it may. `what` begins with the interface's name.
    fn change(&mut self, what: String, kind: u16, flags: u16, message: &Writer) -> Result<(), String> {
        if self.permission.may_write {
            self.socket.change(kind, flags, message).map_err(|error| format!("{what}: {error}"))?;
        }
        self.changes.lines.push(what);
        Ok(())
    }

    /// Filters and gates come before the bridge, so that no frame is forwarded without them.
    fn configure(mut self, wanted: &Bridge) -> Result<Changes, String> {
        let node = &self.keys.node;
        let ports = ports_of(node, &self.links()?);
        for &port in wanted.ports.keys() {
            let Some(link) = ports.get(&port) else {
                let name = node.interface(port)?;
                return Err(format!(
                    "there is no interface {name} for port {port}; name it with `linux.interfaces`"
                ));
            };
            if !link.is_up {
                self.change(
                    format!("{}: up", link.name),
                    libc::RTM_SETLINK,
                    0,
                    &links::header(link.index, true),
                )?;
            }
        }
        let installed = qdiscs::read(&self.socket).map_err(cannot_read)?;
        for (port, link) in ports_of(node, &self.links()?) {
            let own: Vec<_> = installed.iter().filter(|qdisc| qdisc.index == link.index).collect();
            let filters = |scheduler| match wanted.ports.contains_key(&port) {
                true => filters::of_port(node, wanted, port, scheduler),
                false => Ok(Vec::new()),
            };
            let has_stopped_gates = !filters(None)?.is_empty() && self.add_hooks(&link, &own)?;
            let scheduler = self.schedule(&link, &own, wanted, port, has_stopped_gates)?;
            self.classify(&link, wanted, &filters(scheduler.as_ref())?)?;
        }
        if !node.is_host {
            self.forward(wanted)?;
        }
        Ok(self.changes)
    }
}
