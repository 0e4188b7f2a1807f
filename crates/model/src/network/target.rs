//! The kinds of device that a config can name, and what each can do.

use std::sync::Arc;

use treegate_wire::bier::Bsl;

use super::capabilities::{
    Buffers, Capabilities, Forwarding, Gates, Hellos, Recirculation, Support, TableSizes, TimingError,
};
use super::{Bytes, Chip, Dot1q, Generation, Linux, MOST_TAPRIO_ENTRIES, Nanos, Netconf, Port, Rate, Server};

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
    Linux(Arc<Linux>),
    Netconf(Arc<Netconf>),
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
    longest_cycle: None,
    gcl_entries: None,
    gcl_entries_of_a_port: usize::MAX,
    gates_know_lengths: true,
    gates_keep_order: true,
    sends_at_once: Support::Yes,
    priorities: Support::Yes,
    credit_shaper: Support::Yes,
    freezes_credit: Support::Yes,
    buffers: Buffers::AsPlanned,
    polices_sizes: true,
    polices_windows: true,
    takes_unsynchronized_talkers: true,
    meters_exactly: Support::Yes,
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
        ..BUILT_IN
    }
}

/// A bridge as IEEE 802.1Q has it. Its own limits are read when it is configured.
const NETCONF: Capabilities = Capabilities {
    kind: "a NETCONF device",
    tables: TableSizes { frer_functions: usize::MAX, ..SOFTWARE.tables },
    has_fast_reroute: false,
    hellos: Hellos::Never("a plain bridge sends no hellos"),
    gates_know_lengths: true,
    buffers: Buffers::Unknown,
    meters_exactly: Support::No(
        "a flow meter counts bytes, and so lets in more small frames than the plan does",
    ),
    can_cut_through: false,
    can_preempt: true,
    is_synchronized: true,
    ..SOFTWARE
};

/// `net/sched/sch_taprio.c` and `sch_cbs.c`, of 6.1 and 6.12.
fn linux(keys: &Linux) -> Capabilities {
    /// A queue is a `pfifo` of the interface's `txqueuelen`.
    const QUEUE_FRAMES: u64 = 1000;
    let offloaded = Capabilities {
        kind: "Linux",
        tables: TableSizes { frer_functions: 0, ..NETCONF.tables },
        gcl_entries_of_a_port: MOST_TAPRIO_ENTRIES,
        longest_cycle: Some(Nanos(i32::MAX as i64)),
        freezes_credit: Support::No("Linux leaves it to each card whether credit grows behind a closed gate"),
        meters_exactly: Support::Yes,
        polices_windows: false,
        ..NETCONF
    };
    if keys.offload == Some(true) {
        return offloaded;
    }
    Capabilities {
        sends_at_once: Support::No(
            "without `linux.offload: true` a card still sends what it has queued when a gate closes, \
             and the kernel's credit is right only in the long run",
        ),
        buffers: Buffers::Frames { gated: QUEUE_FRAMES, ungated: QUEUE_FRAMES },
        can_preempt: false,
        timing_error: Some(TimingError { most: Nanos::micros(20), of: "Linux without offload" }),
        ..offloaded
    }
}

impl Target {
    pub(super) fn capabilities(&self, has_priority_queues: bool) -> Capabilities {
        match self {
            Self::Bmv2 => bmv2(has_priority_queues),
            Self::BuiltIn => BUILT_IN,
            Self::Software => SOFTWARE,
            Self::Tofino(chip) => tofino(chip),
            Self::Linux(keys) => linux(keys),
            Self::Netconf(_) => NETCONF,
        }
    }

    pub fn forwarding(&self) -> Forwarding {
        match self {
            Self::Bmv2 | Self::BuiltIn | Self::Software | Self::Tofino(_) => Forwarding::ByTables,
            Self::Linux(_) => Forwarding::ByAddress,
            Self::Netconf(_) => Forwarding::ByVlanAndAddress,
        }
    }

    pub fn dot1q(&self) -> Option<&Dot1q> {
        match self {
            Self::Linux(keys) => Some(&keys.node),
            Self::Netconf(keys) => Some(&keys.node),
            _ => None,
        }
    }

    /// Whether a frame must fit into one entry of a gate control list, even if the next leaves its gate open.
    pub fn ends_windows_at_entries(&self) -> bool {
        let Self::Linux(keys) = self else { return false };
        keys.offload != Some(true) && keys.kernel.is_some_and(|kernel| kernel.has_old_taprio())
    }

    pub fn chip(&self) -> Option<&Chip> {
        if let Self::Tofino(chip) = self { Some(chip) } else { None }
    }

    /// Whether a link can use this port.
    pub fn has_port(&self, port: Port) -> bool {
        self.chip().is_none_or(|chip| chip.ports.contains_key(&port))
            && self.dot1q().is_none_or(|node| node.interfaces.has(port))
    }
}
