//! The kinds of device that a config can name, and what each can do.

use std::sync::Arc;

use treegate_wire::bier::Bsl;

use super::capabilities::{
    Buffers, Capabilities, Gates, Hellos, Recirculation, Support, TableSizes, TimingError,
};
use super::{Bytes, Chip, Generation, Nanos, Port, Rate, Server};

/// A switch's `target` in the config. Only the config's reader and the drivers look at which it is.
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

/// Those of `p4/v1model`, which the software data plane follows.
pub const V1MODEL_TABLES: TableSizes = TableSizes {
    encapsulation: 32768,
    receivers: 32768,
    source_receivers: 32768,
    streams: 16384,
    matches: 4096,
    policers: 16384,
    arrivals: 32768,
    stations: 32768,
    frer_functions: 4096,
};

const NO_CREDIT_SHAPER: Support = Support::No("BMv2 and Tofino have priorities alone");

// The timing errors allow for a virtual machine that is held up now and then; see `docs/benchmarks.md`.

const BUILT_IN: Capabilities = Capabilities {
    kind: "the built-in switch",
    tables: V1MODEL_TABLES,
    bitstrings: Bsl::SHORTEST..=Bsl::DEFAULT,
    seet_header: Bytes(258),
    has_fast_reroute: true,
    hellos: Hellos::ByTimer,
    recirculation: None,
    gates: Gates::Enforced,
    gcl_entries: None,
    gates_know_lengths: true,
    gates_keep_order: true,
    priorities: Support::Yes,
    credit_shaper: Support::Yes,
    buffers: Buffers::AsPlanned,
    polices_sizes: true,
    takes_unsynchronized_talkers: true,
    can_cut_through: true,
    can_preempt: false,
    timing_error: Some(TimingError { most: Nanos::millis(1), of: "the built-in switch" }),
    is_synchronized: false,
    counts_on_dead_links: true,
};

const SOFTWARE: Capabilities = Capabilities {
    kind: "the software data plane",
    tables: TableSizes {
        encapsulation: usize::MAX,
        receivers: usize::MAX,
        source_receivers: usize::MAX,
        streams: usize::MAX,
        matches: usize::MAX,
        ..V1MODEL_TABLES
    },
    bitstrings: Bsl::SHORTEST..=Bsl::LONGEST,
    seet_header: Bytes(u32::MAX),
    gates_know_lengths: false,
    timing_error: None,
    ..BUILT_IN
};

fn bmv2(has_priority_queues: bool) -> Capabilities {
    let one_queue = Support::No("start BMv2 with `--priority-queues 8`, and set `priority_queues: true`");
    Capabilities {
        kind: "BMv2",
        hellos: Hellos::ByTraffic,
        gates_know_lengths: false,
        gates_keep_order: false,
        priorities: if has_priority_queues { Support::Yes } else { one_queue },
        credit_shaper: NO_CREDIT_SHAPER,
        // `MOST_WAITING` of `gates.p4`, and BMv2's own queue depth.
        buffers: Buffers::Frames { gated: 48, ungated: 64 },
        timing_error: Some(TimingError { most: Nanos::millis(5), of: "BMv2" }),
        ..BUILT_IN
    }
}

fn tofino(chip: &Chip) -> Capabilities {
    // Tofino 2's table has 2048 entries. Guard bands can add half to a list, and the cycle's end one to each of 64.
    const GCL_ENTRIES: usize = (2048 - 64) * 2 / 3;
    let gates = match (chip.generation, chip.server) {
        (Generation::First, _) => Gates::Missing { model: "Tofino 1" },
        (Generation::Second, Server::Stratum) => Gates::Stopped {
            cause: "Stratum cannot start the packet generator",
            remedy: "use `tofino.server: bf-runtime`",
        },
        (Generation::Second, _) => Gates::Enforced,
    };
    let unsynchronized = TimingError { most: Nanos::millis(5), of: "a Tofino that is not `synchronized`" };
    Capabilities {
        kind: "a Tofino",
        tables: TableSizes {
            encapsulation: 4096,
            receivers: 16384,
            source_receivers: 4096,
            streams: 16384,
            matches: 1024,
            policers: 256,
            arrivals: 512,
            stations: 4096,
            frer_functions: 0,
        },
        bitstrings: Bsl::DEFAULT..=Bsl::DEFAULT,
        seet_header: Bytes(98),
        has_fast_reroute: false,
        hellos: match chip.server {
            Server::Stratum => Hellos::Never("Stratum cannot start the packet generator"),
            _ => Hellos::ByGenerator,
        },
        recirculation: Some(Recirculation {
            rate: Rate(chip.recirculation.len() as u64 * Chip::RECIRCULATION_RATE.0),
            key: "tofino.recirculation",
        }),
        gates,
        gcl_entries: (chip.generation == Generation::Second).then_some(GCL_ENTRIES),
        gates_know_lengths: false,
        gates_keep_order: true,
        priorities: Support::Yes,
        credit_shaper: NO_CREDIT_SHAPER,
        buffers: Buffers::Unknown,
        polices_sizes: false,
        takes_unsynchronized_talkers: false,
        can_cut_through: false,
        can_preempt: false,
        timing_error: (!chip.is_synchronized).then_some(unsynchronized),
        is_synchronized: chip.is_synchronized,
        counts_on_dead_links: false,
    }
}

impl Target {
    pub(super) fn capabilities(&self, has_priority_queues: bool) -> Capabilities {
        match self {
            Self::Bmv2 => bmv2(has_priority_queues),
            Self::BuiltIn => BUILT_IN,
            Self::Software => SOFTWARE,
            Self::Tofino(chip) => tofino(chip),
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
