//! The pipelines' tables and actions. Names and fields are those of the P4 programs.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};
use std::ops::RangeInclusive;
use std::sync::Arc;

use treegate_model::network::Port;
use treegate_wire::bier::BiftId;
use treegate_wire::flow::Pattern;
use treegate_wire::seet::SeetId;
use treegate_wire::{Bits, Mac, bypass};

use super::field::{Field, GateStates, Phase, Ports, Role};
use super::replication::{FIRST_STREAM_GROUP, LOOP_PORT, Replicas};
use crate::dot1q::{Queues, StreamRule};

/// Declares an enum whose variants and fields can be reached by their P4 names.
macro_rules! by_name {
    ($(#[$meta:meta])* $kind:ident { $($variant:ident $name:literal { $($field:ident: $type:ty),* })* }) => {
        $(#[$meta])*
        pub enum $kind {
            $($variant { $($field: $type),* }),*
        }

        impl $kind {
            pub fn name(&self) -> &'static str {
                match self {
                    $(Self::$variant { .. } => $name),*
                }
            }

            pub fn fields(&self) -> Vec<(&'static str, &dyn Field)> {
                match self {
                    $(Self::$variant { $($field),* } => vec![$((stringify!($field), $field)),*]),*
                }
            }

            /// The inverse of `name` and `fields`. `value` gives each field's bytes.
            pub fn from_fields<'a>(name: &str, value: impl Fn(&str) -> Option<&'a [u8]>) -> Option<Self> {
                match name {
                    $($name => Some(Self::$variant { $($field: Field::decode(value(stringify!($field))?)?),* }),)*
                    _ => None,
                }
            }
        }

        impl fmt::Display for $kind {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str(self.name())?;
                self.fields().iter().try_for_each(|(name, value)| write!(f, " {name}={value}"))
            }
        }
    };
}

by_name! {
    /// A table, and what an entry of it matches.
    #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
    Key {
        Entrance "entrances" { device_port: Port }
        DevicePort "device_ports" { port: Port }
        Exit "exits" { device_port: Port }
        Tick "ticks" { device_port: Port, batch: u16, queue: u8 }
        HelloTick "hello_ticks" { device_port: Port, lane: u8 }
        Port "ports" { port: Port }
        Unicast "unicast" { mac: Mac }
        Route "routes" { address: IpAddr }
        SpanningTree "spanning_tree" { port: Port }
        Station "stations" { port: Port, mac: Mac }
        Sender "senders" { port: Port, source: IpAddr, group: IpAddr }
        Encapsulation "encapsulation" { port: Port, group: IpAddr, copy: u16 }
        BierSet "bier_sets" { bift_id: BiftId }
        Bift "bift" { bift_id: BiftId, port: Port }
        Backup "backups" { port: Port }
        FailedPort "failed_ports" { port: Port }
        RepairExit "repair_exits" { port: u8 }
        SourceReceivers "source_receivers" { source: IpAddr, group: IpAddr }
        Receivers "receivers" { group: IpAddr }
        OwnId "own_ids" { id: SeetId }
        SeetRoute "seet_routes" { id: SeetId }
        SeetSet "seet_sets" { set: u8 }
        SeetMember "seet_members" { set: u8, port: Port }
        SeetStaticGroup "seet_static_groups" { set: u8 }
        Failover "failover" { id: u8 }
        MonitoredPort "monitored_ports" { port: Port }
        UnicastBypass "unicast_bypasses" { port: Port, mac: Mac }
        SeetBypass "seet_bypasses" { port: Port, id: SeetId }
        BierBypass "bier_bypasses" { bift_id: BiftId, port: Port, copy: u16 }
        Detour "detours" { port: Port }
        StandIn "stand_ins" { port: Port, id: SeetId }
        BierDetour "bier_detours" { bift_id: BiftId, instance: u16 }
        BypassStep "bypass_steps" { kind: u8, id: SeetId, port: u8 }
        BypassRoute "bypass_routes" { address: bypass::Address }
        NumberedGroup "numbered_groups" { port: Port, group: IpAddr }
        SourceRecovery "source_recoveries" { port: Port, source: IpAddr, group: IpAddr }
        GroupRecovery "group_recoveries" { port: Port, group: IpAddr }
        CloneSession "clone_sessions" { id: u32 }
        Replication "multicast_groups" { id: u32 }
        Stream "streams" { port: Port, mac: Mac, vlan: u16 }
        StreamAddress "stream_addresses" { mac: Mac }
        Match "matches" { headers: Pattern }
        StreamRecovery "stream_recoveries" { port: Port, mac: Mac, vlan: u16 }
        Policer "policers" { port: Port, mac: Mac, vlan: u16 }
        Arrival "arrivals" { policer: u16, phase: Phase }
        Hello "hellos" { port: Port }
        Link "links" { port: Port }
        Shaper "shapers" { port: Port, queue: u8 }
        Buffer "buffers" { port: Port, queue: u8 }
        Priority "priorities" { queue: u8 }
        TimeByte0 "time_byte_0" { value: u8 }
        TimeByte1 "time_byte_1" { value: u8 }
        TimeByte2 "time_byte_2" { value: u8 }
        TimeByte3 "time_byte_3" { value: u8 }
        TimeByte4 "time_byte_4" { value: u8 }
        TimeByte5 "time_byte_5" { value: u8 }
        Window "windows" { port: Port, phase: Phase }
        Clock "clock" { id: u8 }
        Gate "gates" { port: Port, phase_ns: Phase }
        NextClock "next_clock" { id: u8 }
        NextGate "next_gates" { port: Port, phase_ns: Phase }
        Learning "learning" { id: u8 }
    }
}

by_name! {
    /// What an entry does.
    #[derive(Clone, Debug, PartialEq)]
    Action {
        Replicate "replicate" { replicas: Replicas }
        Face "face" { role: Role }
        Forward "forward" { port: Port }
        Route "route" { mac: Mac, port: Port }
        Known "known" {}
        Reserve "reserve" {}
        StartAt "start_at" { copy: u16 }
        Flood "flood" { ports: Ports }
        PushBier "push_bier" { bift_id: BiftId, bfir_id: u16, bitstring: Bits, more: bool }
        PushSeet "push_seet" { stack: Bits, bytes: u16, more: bool }
        Discard "discard" {}
        BierSet "bier_set" { own: Bits, remote: Bits }
        BierForward "bier_forward" { mask: Bits }
        BierHandOver "bier_hand_over" { mask: Bits, bift_id: BiftId, nibble: u8, mac: Mac }
        Repair "repair" { id: SeetId, exit_port: u8 }
        Down "down" {}
        Leave "leave" { port: Port }
        Deliver "deliver" { ports: Ports }
        SeetForward "seet_forward" { port: Port }
        SeetHere "seet_here" {}
        SeetSet "seet_set" { members: Bits }
        SeetMember "seet_member" { mask: Bits }
        SeetDeliver "seet_deliver" { ports: Ports }
        StreamForward "stream_forward" { port: Port, queue: u8 }
        StreamReplicate "stream_replicate" { ports: Ports, queue: u8 }
        SetClock "set_clock" { offset_ns: u64, cycle_ns: u64 }
        SetNextClock "set_next_clock" { offset_ns: u64, cycle_ns: u64, from_ns: u64 }
        SetGates "set_gates" { open: GateStates }
        GuardBand "guard_band" { open: GateStates }
        SetLink "set_link" { byte_ps: u64, delay_ns: u64, cut_through_bytes: u16 }
        Shape "shape" { idle_slope_ppb: u32 }
        SetBuffer "set_buffer" { bytes: u32 }
        Prioritize "prioritize" {}
        Police "police" {
            policer: u16, least_bytes: u16, most_bytes: u16, period_ns: u64, shift_ns: u64, enforce: bool
        }
        PoliceRate "police_rate" {
            policer: u16, least_bytes: u16, most_bytes: u16, frame_ns: u64, byte_ps: u64, depth_ns: u64
        }
        Hold "hold" { policer: u16, least_bytes: u16, most_bytes: u16, period_ns: u64, shift_ns: u64, longest_ns: u64 }
        Release "release" { at_ns: u64 }
        Identify "identify" { mac: Mac, vlan: u16 }
        IdentifyAndRoute "identify_and_route" { mac: Mac, vlan: u16, destination: Mac }
        Admit "admit" { start_ns: u64, frames: u16 }
        Learn "learn" { stations: bool }
        SetTimers "set_timers" { interval_us: u32, misses: u8, detection_us: u32, hold_down_us: u32 }
        Monitor "monitor" { has_bypass: bool }
        Bypass "bypass" { address: bypass::Address }
        SplitOrBypass "split_or_bypass" { address: bypass::Address }
        BierBypass "bier_bypass" { mask: Bits, address: bypass::Address, more: bool }
        BypassForward "bypass_forward" { port: Port }
        BypassEnd "bypass_end" {}
        Number "number" { generator: u16 }
        StreamSplit "stream_split" { generator: u16, pushes_tag: bool, first_queue: u8, second_queue: u8 }
        Recover "recover" { recovery: u16, reset_us: u32, patience_us: u32, can_wait: bool }
        RecoverTagged "recover_tagged" { recovery: u16, reset_us: u32, patience_us: u32, can_wait: bool, vlan: u16 }
        RecoverMatched "recover_matched" { recovery: u16, reset_us: u32, patience_us: u32, can_wait: bool, mac: Mac }

        // Only a device without a pipeline has these.
        Carry "carry" { rule: Arc<StreamRule> }
        Filter "filter" { policer: u16 }
        SetQueues "set_queues" { queues: Arc<Queues> }

        // Only Tofino has these.
        Enter "enter" { port: Port, loop_port: Port, rest_group: u32 }
        Reenter "reenter" { loop_port: Port, rest_group: u32 }
        Send "send" { device_port: Port }
        ExitBy "exit_by" { port: Port, only: Ports }
        BierOwn "bier_own" { own: Bits }
        StreamMulticast "stream_multicast" { group: u32, queue: u8 }
        SetOffset "set_offset" { part: u32, offset_ns: u64, cycle_ns: u64 }
        Advance "advance" { part: u32 }
        Watch "watch" { port: Port, resume: u32 }
        PoliceTimes "police_times" { policer: u16, enforce: bool }
        Due "due" {}
        Own "own" {}
        TimeHello "time_hello" { port: Port, interval_us: u32, hold_down_us: u32, has_bypass: bool }
        Greet "greet" { detection_us: u32 }
        FloodRound "flood_round" { switches: u32, all: u32 }
        StandIn "stand_in" {}
        BypassBy "bypass_by" { address: bypass::Address, device_port: Port }
        BierDetour "bier_detour" { mask: Bits, address: bypass::Address, port: Port }
    }
}

/// No gate sorts after this one.
const LAST: (Port, Phase) = (Port(u16::MAX), Phase { first: u64::MAX, last: u64::MAX });
const FIRST_IP: IpAddr = IpAddr::V4(Ipv4Addr::UNSPECIFIED);

impl Key {
    /// A switch has one clock.
    pub const CLOCK: Self = Self::Clock { id: 0 };
    pub const NEXT_CLOCK: Self = Self::NextClock { id: 0 };
    pub const LEARNING: Self = Self::Learning { id: 0 };
    pub const FAILOVER: Self = Self::Failover { id: 0 };
    /// By place, the lowest first.
    pub const TIME_BYTES: [fn(u8) -> Self; 6] = [
        |value| Self::TimeByte0 { value },
        |value| Self::TimeByte1 { value },
        |value| Self::TimeByte2 { value },
        |value| Self::TimeByte3 { value },
        |value| Self::TimeByte4 { value },
        |value| Self::TimeByte5 { value },
    ];

    /// Streams with their multicast groups, matches, policers, links, shapers, gates and clocks.
    pub const SCHEDULE: RangeInclusive<Self> =
        Self::Replication { id: FIRST_STREAM_GROUP }..=*Self::NEXT_SCHEDULE.end();
    pub const POLICERS: RangeInclusive<Self> = Self::Policer { port: Port(0), mac: Mac([0; 6]), vlan: 0 }
        ..=Self::Policer { port: LAST.0, mac: Mac::BROADCAST, vlan: u16::MAX };
    pub const STATIONS: RangeInclusive<Self> = Self::Station { port: Port(0), mac: Mac([0; 6]) }
        ..=Self::Station { port: LAST.0, mac: Mac::BROADCAST };
    pub const MONITORED_PORTS: RangeInclusive<Self> =
        Self::MonitoredPort { port: Port(0) }..=Self::MonitoredPort { port: LAST.0 };
    /// Those, and the bypasses with their routes.
    pub const BYPASSES: RangeInclusive<Self> = *Self::MONITORED_PORTS.start()..=Self::BypassRoute {
        address: bypass::Address { avoided: bypass::Avoided::Switch, id: SeetId::MAX, port: u8::MAX },
    };
    /// Those of groups, and those of streams.
    pub const RECOVERIES: [RangeInclusive<Self>; 2] = [
        Self::SourceRecovery { port: Port(0), source: FIRST_IP, group: FIRST_IP }..=Self::GroupRecovery {
            port: LAST.0,
            group: FIRST_IP,
        },
        Self::StreamRecovery { port: Port(0), mac: Mac([0; 6]), vlan: 0 }..=Self::StreamRecovery {
            port: LAST.0,
            mac: Mac::BROADCAST,
            vlan: u16::MAX,
        },
    ];
    /// All that tells the time or closes a gate, on any target.
    pub const TIMING: RangeInclusive<Self> = Self::TimeByte0 { value: 0 }..=*Self::NEXT_SCHEDULE.end();
    /// The clock and the gates that are in force.
    pub const GATING: RangeInclusive<Self> = Self::CLOCK..=Self::Gate { port: LAST.0, phase_ns: LAST.1 };
    /// Those that are about to take over.
    pub const NEXT_SCHEDULE: RangeInclusive<Self> =
        Self::NEXT_CLOCK..=Self::NextGate { port: LAST.0, phase_ns: LAST.1 };

    /// The port, address and VLAN of a policer that judges a talker. One for the second copy of `frer` only holds it.
    pub fn talkers_policer(&self) -> Option<(Port, Mac, u16)> {
        match *self {
            Self::Policer { port, mac, vlan } if port != LOOP_PORT => Some((port, mac, vlan)),
            _ => None,
        }
    }

    /// Whether it belongs to the replication engine, and not to a table.
    pub fn is_replication(&self) -> bool {
        matches!(self, Self::Replication { .. } | Self::CloneSession { .. })
    }
}

impl Action {
    /// The index of a policer's counters.
    pub fn policer(&self) -> Option<u16> {
        match *self {
            Self::Police { policer, .. }
            | Self::PoliceRate { policer, .. }
            | Self::Hold { policer, .. }
            | Self::Filter { policer }
            | Self::PoliceTimes { policer, .. } => Some(policer),
            _ => None,
        }
    }

    /// The index of a sequence recovery's cell.
    pub fn recovery(&self) -> Option<u16> {
        match *self {
            Self::Recover { recovery, .. }
            | Self::RecoverTagged { recovery, .. }
            | Self::RecoverMatched { recovery, .. } => Some(recovery),
            _ => None,
        }
    }

    /// The offset of a clock's entry, which is measured and not planned.
    pub fn clock_offset(&self) -> Option<u64> {
        match *self {
            Self::SetClock { offset_ns, .. }
            | Self::SetNextClock { offset_ns, .. }
            | Self::SetOffset { offset_ns, .. } => Some(offset_ns),
            _ => None,
        }
    }

    /// The multicast groups that it names.
    pub fn groups_mut(&mut self) -> Vec<&mut u32> {
        match self {
            Self::Enter { rest_group: group, .. }
            | Self::Reenter { rest_group: group, .. }
            | Self::StreamMulticast { group, .. } => vec![group],
            Self::FloodRound { switches, all } => vec![switches, all],
            _ => Vec::new(),
        }
    }

    pub fn set_clock_offset(&mut self, offset: u64) {
        match self {
            Self::SetClock { offset_ns, .. } | Self::SetNextClock { offset_ns, .. } => *offset_ns = offset,
            Self::SetOffset { part, offset_ns, cycle_ns } => {
                (*part, *offset_ns) = (part_of_cycle(offset as i64, *cycle_ns), offset)
            }
            _ => {}
        }
    }
}

/// What is left of a time after whole cycles, in 2^32ths of one.
pub fn part_of_cycle(time_ns: i64, cycle_ns: u64) -> u32 {
    let cycle = i128::from(cycle_ns.max(1));
    (((i128::from(time_ns).rem_euclid(cycle) << 32) + cycle / 2) / cycle) as u32
}
