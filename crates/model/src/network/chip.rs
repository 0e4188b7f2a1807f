//! A Tofino: its generation, its server, and the jobs of its device ports.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use super::{Nanos, Port, Rate};

/// One Tofino, as the config's `tofino` key describes it.
#[derive(Clone, Debug, PartialEq)]
pub struct Chip {
    pub generation: Generation,
    /// The compiler's output folder, or a finished device config.
    pub pipeline: Option<PathBuf>,
    pub server: Server,
    /// The device port of each front-panel port.
    pub ports: BTreeMap<Port, Port>,
    /// Whether `ports` is the config's, rather than the chip's own order.
    pub is_mapped: bool,
    /// The front-panel ports that are to be up, with their rates.
    pub rates: BTreeMap<Port, Rate>,
    /// That of a port without a link.
    pub usual_rate: Rate,
    /// Where the config does not say, the server decides.
    pub has_fec: Option<bool>,
    pub negotiates: Option<bool>,
    /// Where device ports are on the board, as far as the config says.
    pub cages: BTreeMap<Port, Cage>,
    /// Device ports.
    pub cpu_port: Port,
    pub recirculation: Vec<Port>,
    /// The controller's network interface that leads to `cpu_port`.
    pub cpu_interface: Option<String>,
    /// Whether something else keeps its clock in step with the other switches'.
    pub is_synchronized: bool,
    /// How often its packet generators send hellos, if the config has `failover`.
    pub hello_interval: Option<Nanos>,
}

/// Tofino 1 or Tofino 2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Generation {
    First,
    Second,
}

/// What a Tofino is programmed through.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
pub enum Server {
    #[default]
    #[serde(rename = "stratum")]
    Stratum,
    /// `bf_switchd --p4rt-server`.
    #[serde(rename = "sde-p4runtime")]
    SdeP4Runtime,
    /// What `bf_switchd` serves by default.
    #[serde(rename = "bf-runtime")]
    BfRuntime,
}

impl Server {
    /// As the config spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Stratum => "stratum",
            Self::SdeP4Runtime => "sde-p4runtime",
            Self::BfRuntime => "bf-runtime",
        }
    }
}

/// A connector of the board and one of its lanes, which the SDE writes as `33/2`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Cage {
    pub connector: u16,
    /// From 0.
    pub channel: u8,
}

impl FromStr for Cage {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = || {
            let (connector, channel) = text.trim().split_once('/')?;
            let connector = connector.parse().ok().filter(|&connector| connector > 0)?;
            Some(Self { connector, channel: channel.parse().ok().filter(|&channel| channel < 8)? })
        };
        parse().ok_or("expected a connector and a channel from 0 to 7, as in 33/2")
    }
}

impl fmt::Display for Cage {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}/{}", self.connector, self.channel)
    }
}

impl Chip {
    /// The highest front-panel port that the pipeline has a bit for.
    pub const HIGHEST_PORT: Port = Port(64);
    pub const HIGHEST_DEVICE_PORT: Port = Port(511);
    /// Of each recirculation port.
    pub const RECIRCULATION_RATE: Rate = Rate(100_000_000_000);
    /// A packet generator's timer has 32 bits of nanoseconds.
    pub const LONGEST_TIMER: Nanos = Nanos::seconds(4);
    const PIPE: u16 = 128;

    pub fn pipe(device_port: Port) -> u16 {
        device_port.0 / Self::PIPE
    }

    /// A device port's number within its pipe.
    pub fn lane(device_port: Port) -> u16 {
        device_port.0 % Self::PIPE
    }
}

impl Generation {
    /// As the config and the compiler spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::First => "tofino",
            Self::Second => "tofino2",
        }
    }

    /// The first lane of each MAC, pipe by pipe. Boards wire them to the front in other orders.
    pub fn ports(self) -> BTreeMap<Port, Port> {
        let lanes = match self {
            Self::First => (0..64).step_by(4),
            Self::Second => (8..72).step_by(8),
        };
        let device_ports = (0..4).flat_map(|pipe| lanes.clone().map(move |lane| pipe * Chip::PIPE + lane));
        (1..).zip(device_ports).map(|(port, device_port)| (Port(port), Port(device_port))).collect()
    }

    pub fn pcie_cpu_port(self, has_four_pipes: bool) -> Port {
        match self {
            Self::First if has_four_pipes => Port(320),
            Self::First => Port(192),
            Self::Second => Port(0),
        }
    }

    /// Whether a device port is one that boards wire to a network card of their CPU.
    pub fn is_ethernet_cpu_port(self, device_port: Port) -> bool {
        if self == Self::First { (64..68).contains(&device_port.0) } else { (2..6).contains(&device_port.0) }
    }

    /// How many device ports share a MAC, and so a connector.
    pub fn lanes_of_a_mac(self) -> u16 {
        if self == Self::First { 4 } else { 8 }
    }

    /// The packet generator in the pipe of `device_port`.
    pub fn generator_port(self, device_port: Port) -> Port {
        Port(Chip::pipe(device_port) * Chip::PIPE + if self == Self::First { 68 } else { 6 })
    }

    /// One that has no cable.
    pub fn recirculation_port(self) -> Port {
        Port(if self == Self::First { 68 } else { 128 })
    }

    /// Whether a device port is within the chip, rather than a MAC's.
    pub fn is_internal(self, device_port: Port) -> bool {
        let lane = Chip::lane(device_port);
        if self == Self::First { lane >= 64 } else { lane < 8 }
    }
}
