//! The machine's interfaces, as `ip link` shows them (`linux/if_link.h`).

use std::path::PathBuf;

use nix::libc;
use treegate_device::counters::Traffic;
use treegate_model::network::{Kernel, Rate};

use super::netlink::{Attributes, Error, Socket, Writer, field, word, words};
use crate::scheduler::Card;

const HEADER_BYTES: usize = 16;
const IFLA_INFO_SLAVE_DATA: u16 = 5;

/// One interface.
#[derive(Clone, Debug, PartialEq)]
pub struct Link {
    pub index: u32,
    pub name: String,
    pub is_up: bool,
    pub has_carrier: bool,
    /// Each has stopped its gates.
    pub carrier_changes: u32,
    /// The index of its bridge, or 0.
    pub master: u32,
    pub alias: String,
    pub kind: String,
    queues: u32,
    /// The attributes that its kind has, and those that it has as a port.
    pub own_data: Vec<u8>,
    pub port_data: Vec<u8>,
    /// Received and sent.
    pub traffic: [Traffic; 2],
}

/// A `struct ifinfomsg`. `up` brings the interface up.
pub fn header(index: u32, up: bool) -> Writer {
    let flags = if up { libc::IFF_UP as u32 } else { 0 };
    Writer::after(&words([0, index, flags, flags]))
}

pub fn read(socket: &Socket) -> Result<Vec<Link>, Error> {
    Ok(socket.dump(libc::RTM_GETLINK, &header(0, false))?.iter().map(|message| parse(message)).collect())
}

fn parse(message: &[u8]) -> Link {
    let attributes = Attributes(message.get(HEADER_BYTES..).unwrap_or_default());
    let info = attributes.nested(libc::IFLA_LINKINFO);
    // A `struct rtnl_link_stats64` begins with the packets in and out, and then their bytes.
    let statistic = |index: usize| u64::from_ne_bytes(field(attributes.bytes(libc::IFLA_STATS64), 8 * index));
    Link {
        index: word(message, 4),
        name: attributes.text(libc::IFLA_IFNAME),
        is_up: word(message, 8) & libc::IFF_UP as u32 != 0,
        has_carrier: word(message, 8) & libc::IFF_LOWER_UP as u32 != 0,
        carrier_changes: attributes.number(libc::IFLA_CARRIER_CHANGES),
        master: attributes.number(libc::IFLA_MASTER),
        alias: attributes.text(libc::IFLA_IFALIAS),
        kind: info.text(libc::IFLA_INFO_KIND),
        queues: attributes.number(libc::IFLA_NUM_TX_QUEUES),
        own_data: info.bytes(libc::IFLA_INFO_DATA).to_vec(),
        port_data: info.bytes(IFLA_INFO_SLAVE_DATA).to_vec(),
        traffic: [0, 1].map(|way| Traffic { packets: statistic(way), bytes: statistic(2 + way) }),
    }
}

impl Link {
    /// `None` if `/sys` is that of another network namespace.
    fn in_sysfs(&self) -> Option<PathBuf> {
        let folder = PathBuf::from("/sys/class/net").join(&self.name);
        (std::fs::read_to_string(folder.join("ifindex")).ok()?.trim().parse() == Ok(self.index))
            .then_some(folder)
    }

    pub fn rate(&self) -> Option<Rate> {
        let megabits: u32 =
            std::fs::read_to_string(self.in_sysfs()?.join("speed")).ok()?.trim().parse().ok()?;
        (megabits > 0).then(|| Rate(u64::from(megabits) * 1_000_000))
    }

    pub fn card(&self, kernel: Kernel) -> Card {
        let folder = self.in_sysfs();
        // Netlink tells how many queues were allocated, and a driver may use fewer.
        let queues = folder.as_ref().and_then(|folder| std::fs::read_dir(folder.join("queues")).ok());
        let in_use = queues.map(|all| {
            all.flatten().filter(|queue| queue.file_name().as_encoded_bytes().starts_with(b"tx-")).count()
        });
        let driver = folder.and_then(|folder| std::fs::read_link(folder.join("device/driver")).ok());
        Card {
            rate: self.rate(),
            queues: in_use.unwrap_or(self.queues as usize).min(u16::MAX.into()) as u16,
            has_old_taprio: kernel.has_old_taprio(),
            prefers_first_queue: driver
                .is_some_and(|driver| driver.ends_with("igb") || driver.ends_with("igc")),
        }
    }
}
