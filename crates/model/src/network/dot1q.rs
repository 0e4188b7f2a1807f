//! Bridges and end stations that have IEEE 802.1Q, and no pipeline of treegate's: Linux, and devices with NETCONF.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::Port;

/// How far TAI is ahead of UTC, in seconds, since 2017.
pub const UTC_OFFSET: u16 = 37;
/// The VLAN of untagged frames, unless a bridge is told otherwise (IEEE 802.1Q, Table 9-2).
pub const DEFAULT_VLAN: u16 = 1;

/// A netlink dump has 32 KiB for the running list and the next, and an entry takes 36 bytes.
pub const MOST_TAPRIO_ENTRIES: usize = 400;

/// What every such device has in the config.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Dot1q {
    pub name: String,
    /// A host sends, and does not forward.
    pub is_host: bool,
    pub interfaces: Interfaces,
    /// By how many seconds the PTP time of its gates is ahead of UTC.
    pub utc_offset: u16,
}

/// What a device calls its ports.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Interfaces {
    /// With `{port}` in it, and perhaps `{switch}`.
    Template(String),
    Names(BTreeMap<Port, String>),
}

/// A device's `linux` keys.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Linux {
    pub node: Dot1q,
    /// Whether its cards run the gates and shapers. With `None` they do if they can, and the plan does not count on it.
    pub offload: Option<bool>,
    pub kernel: Option<Kernel>,
}

/// A device's `netconf` keys. What they leave out is as `ssh` has it.
#[derive(Clone, Debug, PartialEq)]
pub struct Netconf {
    pub node: Dot1q,
    pub user: Option<String>,
    pub key: Option<PathBuf>,
    pub known_hosts: Option<PathBuf>,
    /// The environment variable that has the password.
    pub password_env: Option<String>,
}

/// A version of Linux.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Kernel {
    major: u16,
    minor: u16,
}

impl Kernel {
    /// Before 6.3, taprio serves its queues from the first up, and a frame must fit into one entry of the list.
    pub fn has_old_taprio(self) -> bool {
        self < Self { major: 6, minor: 3 }
    }
}

/// Takes what `uname -r` prints.
impl FromStr for Kernel {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut numbers = text.trim().split(|c: char| !c.is_ascii_digit()).map(str::parse);
        match (numbers.next(), numbers.next()) {
            (Some(Ok(major)), Some(Ok(minor))) => Ok(Self { major, minor }),
            _ => Err("expected a version of Linux, as in 6.12"),
        }
    }
}

impl fmt::Display for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}.{}", self.major, self.minor)
    }
}

/// Mininet's names.
impl Default for Interfaces {
    fn default() -> Self {
        Self::Template("{switch}-eth{port}".to_owned())
    }
}

impl Interfaces {
    /// A name without `{port}` is that of port 1, the only one.
    pub fn from_template(text: &str) -> Self {
        match text.contains("{port}") {
            true => Self::Template(text.to_owned()),
            false => Self::Names([(Port(1), text.to_owned())].into()),
        }
    }

    pub fn has(&self, port: Port) -> bool {
        match self {
            Self::Template(_) => true,
            Self::Names(names) => names.contains_key(&port),
        }
    }
}

impl Dot1q {
    /// With the defaults of all keys.
    pub fn named(name: &str, is_host: bool) -> Self {
        Self { name: name.to_owned(), is_host, interfaces: Interfaces::default(), utc_offset: UTC_OFFSET }
    }

    /// The name of a port. The error is for the user.
    pub fn interface(&self, port: Port) -> Result<String, String> {
        let pattern = match &self.interfaces {
            Interfaces::Template(template) => template.replace("{port}", &port.to_string()),
            Interfaces::Names(names) => names
                .get(&port)
                .ok_or_else(|| format!("port {port} of {} has no interface", self.name))?
                .clone(),
        };
        Ok(pattern.replace("{switch}", &self.name))
    }

    /// The inverse.
    pub fn port(&self, interface: &str) -> Option<Port> {
        let candidates: Vec<Port> = match &self.interfaces {
            Interfaces::Names(names) => names.keys().copied().collect(),
            Interfaces::Template(template) => {
                let before = template.split("{port}").next()?.replace("{switch}", &self.name);
                let rest = interface.strip_prefix(&before)?;
                (1..=rest.len()).map_while(|end| rest.get(..end)?.parse().ok().map(Port)).collect()
            }
        };
        candidates.into_iter().find(|&port| self.interface(port).is_ok_and(|name| name == interface))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_leads_back_to_its_port_and_no_other_does() {
        let node =
            |template| Dot1q { interfaces: Interfaces::from_template(template), ..Dot1q::named("s1", false) };
        for (template, name, port) in [
            ("{switch}-eth{port}", "s1-eth12", Some(12)),
            ("{switch}-eth{port}", "s11-eth1", None),
            ("swp{port}", "swp01", None),
            ("swp{port}", "swp1.100", None),
            ("enp{port}0", "enp30", Some(3)),
            ("eth0", "eth0", Some(1)),
        ] {
            assert_eq!(node(template).port(name), port.map(Port), "{name}");
        }
    }

    #[test]
    fn a_version_is_read_as_uname_prints_it() {
        let is_old = |text: &str| text.parse::<Kernel>().map(Kernel::has_old_taprio).ok();
        assert_eq!(
            ["6.1.0-47-amd64", "6.12", "5.15-rt", "six"].map(is_old),
            [Some(true), Some(false), Some(true), None]
        );
    }
}
