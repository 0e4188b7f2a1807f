//! What runs a switch's entries, and the limits that this puts on a plan.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;

use super::{Bytes, Nanos, Port, Rate};
use crate::wire::bier::Bsl;

#[derive(Clone, Debug, PartialEq)]
pub enum Target {
    /// The v1model pipeline on BMv2. The built-in switch can stand in for it.
    Bmv2,
    /// The same pipeline on the built-in switch, which keeps time better.
    BuiltIn,
    /// Only the software data plane, as in `replay`.
    Software,
    Tofino(Arc<Chip>),
}

/// All that the optimizers know of a target.
pub struct Limits {
    pub bitstrings: RangeInclusive<Bsl>,
    /// Next-protocol field included.
    pub seet_header: Bytes,
    /// How many GCL entries its ports share, if a plan has to be kept to that.
    pub gcl_entries: Option<usize>,
    pub has_gates: bool,
    /// The sizes of the tables that groups and streams fill.
    pub encapsulation: usize,
    pub receivers: usize,
    pub source_receivers: usize,
    pub streams: usize,
    /// Streams that one switch can police, and their arrival windows.
    pub policers: usize,
    pub arrivals: usize,
}

const BMV2: Limits = Limits {
    bitstrings: Bsl::SHORTEST..=Bsl::DEFAULT,
    seet_header: Bytes(258),
    gcl_entries: None,
    has_gates: true,
    encapsulation: 32768,
    receivers: 32768,
    source_receivers: 32768,
    streams: 16384,
    policers: 16384,
    arrivals: 32768,
};

const SOFTWARE: Limits = Limits {
    bitstrings: Bsl::SHORTEST..=Bsl::LONGEST,
    seet_header: Bytes(u32::MAX),
    encapsulation: usize::MAX,
    receivers: usize::MAX,
    source_receivers: usize::MAX,
    streams: usize::MAX,
    ..BMV2
};

const TOFINO: Limits = Limits {
    bitstrings: Bsl::DEFAULT..=Bsl::DEFAULT,
    seet_header: Bytes(98),
    gcl_entries: None,
    has_gates: false,
    encapsulation: 4096,
    receivers: 16384,
    source_receivers: 4096,
    streams: 16384,
    policers: 256,
    arrivals: 512,
};

/// Its table has 2048 entries. Guard bands can add half to a list, and the cycle's end one to each of 64.
const TOFINO_2: Limits = Limits { gcl_entries: Some((2048 - 64) * 2 / 3), has_gates: true, ..TOFINO };

impl Target {
    pub fn limits(&self) -> &'static Limits {
        match self {
            Self::Bmv2 | Self::BuiltIn => &BMV2,
            Self::Software => &SOFTWARE,
            Self::Tofino(chip) if chip.generation == Generation::First => &TOFINO,
            Self::Tofino(_) => &TOFINO_2,
        }
    }

    /// What to call the switch, and how far off it can handle a frame, if it cannot keep a plan's
    /// own times. These allow for a virtual machine that is held up now and then; see `docs/benchmarks.md`.
    pub fn timing_error(&self) -> Option<(&'static str, Nanos)> {
        match self {
            Self::Bmv2 => Some(("BMv2", Nanos::millis(5))),
            Self::BuiltIn => Some(("the built-in switch", Nanos::millis(1))),
            Self::Tofino(chip) if !chip.is_synchronized => {
                Some(("a Tofino that is not `synchronized`", Nanos::millis(5)))
            }
            Self::Tofino(_) | Self::Software => None,
        }
    }

    pub fn chip(&self) -> Option<&Chip> {
        if let Self::Tofino(chip) = self { Some(chip) } else { None }
    }

    /// Whether a link can use this port.
    pub fn has_port(&self, port: Port) -> bool {
        self.chip().is_none_or(|chip| chip.ports.contains_key(&port))
    }
}

/// One Tofino, as the config's `tofino` key describes it.
#[derive(Clone, Debug, PartialEq)]
pub struct Chip {
    pub generation: Generation,
    /// The compiler's output folder, or a finished device config.
    pub pipeline: Option<PathBuf>,
    pub packing: Packing,
    /// The device port of each front-panel port.
    pub ports: BTreeMap<Port, Port>,
    /// Whether `ports` is the config's, rather than the chip's own order.
    pub is_mapped: bool,
    /// Device ports.
    pub cpu_port: Port,
    pub recirculation: Vec<Port>,
    /// Whether something else keeps its clock in step with the other switches'.
    pub is_synchronized: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Generation {
    First,
    Second,
}

/// The form in which a P4Runtime server takes the compiler's output.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Packing {
    #[default]
    Stratum,
    Pi,
}

impl Chip {
    /// The highest front-panel port that the pipeline has a bit for.
    pub const HIGHEST_PORT: Port = Port(64);
    pub const HIGHEST_DEVICE_PORT: Port = Port(511);
    /// Of each recirculation port.
    pub const RECIRCULATION_RATE: Rate = Rate(100_000_000_000);
    const PIPE: u16 = 128;

    pub fn pipe(device_port: Port) -> u16 {
        device_port.0 / Self::PIPE
    }

    /// Tofino 2's packet generator in the pipe of `device_port`.
    pub fn tick_port(device_port: Port) -> Port {
        Port(Self::pipe(device_port) * Self::PIPE + 6)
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

    /// The PCIe port; on Tofino 1, that of a chip with two pipes.
    pub fn cpu_port(self) -> Port {
        Port(if self == Self::First { 192 } else { 0 })
    }

    /// One that has no cable.
    pub fn recirculation_port(self) -> Port {
        Port(if self == Self::First { 68 } else { 128 })
    }

    /// Whether a device port is within the chip, rather than a MAC's.
    pub fn is_internal(self, device_port: Port) -> bool {
        let lane = device_port.0 % Chip::PIPE;
        if self == Self::First { lane >= 64 } else { lane < 8 }
    }
}
