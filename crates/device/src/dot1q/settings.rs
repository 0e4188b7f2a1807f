//! All that a bridge or an end station is told. Times and rates are real ones, stretched by `tas.time_scale`.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::{Deserialize, Serialize};
use treegate_model::network::{Bytes, Nanos, NodeId, Port, Rate};
use treegate_model::tas::TokenBucket;
use treegate_optimizers::tas::GclEntry;
use treegate_wire::Mac;
use treegate_wire::flow::{Address, Pattern};

use crate::tables::entry::{Action, Key};
use crate::tables::{Compiler, Tables};

/// The configuration of one device.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Bridge {
    pub ports: BTreeMap<Port, BridgePort>,
    /// The static entries for individual addresses.
    pub unicast: BTreeMap<Mac, Port>,
    /// Group addresses that go nowhere, unless a frame is one of `streams`.
    pub reserved: BTreeSet<Mac>,
    pub streams: Vec<StreamRule>,
    /// Since the Unix epoch in UTC. The gate control lists count from then, and are not to start before.
    pub base_time: Nanos,
}

/// One of its ports.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct BridgePort {
    /// Whether it is on the spanning tree.
    pub floods: bool,
    /// `None` if no stream leaves by it.
    pub queues: Option<Queues>,
    /// Empty if its gates stay open. Neighbouring entries differ.
    pub gates: Vec<GclEntry>,
}

/// Transmission selection on a port (IEEE 802.1Q, 8.6.8).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Queues {
    /// The link's, as the plan has it.
    pub rate: Rate,
    pub largest_frame: Bytes,
    /// Bit `q` is set if a stream takes queue `q`.
    pub used: u8,
    pub shapers: Vec<CreditShaper>,
    /// Whether other traffic is preemptible.
    pub preempts: bool,
    /// What the plan has not allowed a talker's windows for a software gate, because the host has no such `target`.
    pub missing_margin: Nanos,
    /// The config's `gcl_entries`.
    pub most_entries: usize,
}

/// A queue's credit-based shaper.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct CreditShaper {
    pub queue: u8,
    /// While its gate is open.
    pub idle_slope: Rate,
    pub hi_credit_bytes: u64,
    pub largest_frame: Bytes,
}

/// How one copy of a stream is recognized, policed and forwarded.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StreamRule {
    pub name: String,
    /// The address and VLAN by which tables know it.
    pub mac: Mac,
    pub vlan: u16,
    /// Its `match`, if its frames do not carry those two.
    pub matched: Option<Pattern>,
    /// The Ethernet destination of its frames.
    pub destination: Mac,
    /// `None` at its talker.
    pub ingress: Option<Port>,
    pub egress: Vec<Port>,
    pub priority: u8,
    pub filter: Option<Filter>,
    pub frer: Option<Frer>,
}

/// A stream filter with its gate and its meter (IEEE 802.1Q, 8.6.5).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Filter {
    pub largest_frame: Bytes,
    /// `None` if frames may come at any time.
    pub windows: Option<Windows>,
    pub bucket: TokenBucket,
    /// Whether a frame that breaks this is dropped, or only counted.
    pub drops: bool,
}

/// When a stream gate is open. Its cycles count from the Unix epoch in UTC.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Windows {
    /// When in the cycle the list begins.
    pub start: Nanos,
    /// Whether it is open, and for how long.
    pub steps: Vec<(bool, Nanos)>,
}

/// What the first or the last switch does for a copy of a stream with `frer`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Frer {
    /// That of the talker's frames, and of the first copy.
    pub vlan: u16,
    pub is_generated: bool,
    /// The ports on which the sequence is recovered.
    pub recovered: Vec<Port>,
    pub reset_time: Nanos,
}

impl Bridge {
    /// What a plan asks of a switch or a host, whatever its target is.
    pub fn of(compiler: &Compiler, node: NodeId) -> Self {
        let mut tables = compiler.dot1q_underlay(node);
        tables.0.extend(compiler.dot1q_schedule(node).0);
        Self::from_entries(&tables)
    }

    /// While a new schedule is about to take over, that one counts.
    pub fn from_entries(tables: &Tables) -> Self {
        let mut bridge = Self::default();
        let is_taking_over = tables.0.contains_key(&Key::NEXT_CLOCK);
        for (&key, action) in &tables.0 {
            match (key, action) {
                (Key::Port { port }, _) => _ = bridge.ports.entry(port).or_default(),
                (Key::SpanningTree { port }, _) => bridge.ports.entry(port).or_default().floods = true,
                (Key::Unicast { mac }, &Action::Forward { port }) => _ = bridge.unicast.insert(mac, port),
                (Key::StreamAddress { mac }, _) => _ = bridge.reserved.insert(mac),
                (Key::Stream { .. }, Action::Carry { rule }) => bridge.streams.push(StreamRule::clone(rule)),
                (Key::Link { port }, Action::SetQueues { queues }) => {
                    bridge.ports.entry(port).or_default().queues = Some(Queues::clone(queues));
                }
                (
                    Key::Gate { port, phase_ns } | Key::NextGate { port, phase_ns },
                    Action::SetGates { open },
                ) if matches!(key, Key::NextGate { .. }) == is_taking_over => {
                    let duration = Nanos((phase_ns.last - phase_ns.first + 1) as i64);
                    bridge.ports.entry(port).or_default().gates.push(GclEntry { gates: open.0, duration });
                }
                (_, &Action::SetNextClock { from_ns, .. }) => bridge.base_time = Nanos(from_ns as i64),
                _ => {}
            }
        }
        for rule in
            bridge.streams.iter().filter(|rule| rule.ingress.is_some() && !rule.destination.is_group())
        {
            if let Some(&port) = rule.egress.first() {
                bridge.unicast.entry(rule.destination).or_insert(port);
            }
        }
        bridge
    }

    pub fn leaving_by(&self, port: Port) -> impl Iterator<Item = &StreamRule> {
        self.streams.iter().filter(move |rule| rule.egress.contains(&port))
    }
}

impl BridgePort {
    /// Zero without gates.
    pub fn cycle(&self) -> Nanos {
        self.gates.iter().map(|entry| entry.duration).sum()
    }

    /// What a shaper sends in the long run, if its queue is never empty: its slope, for the open share of the cycle.
    pub fn mean_rate(&self, shaper: &CreditShaper) -> Rate {
        let open = self.gates.iter().filter(|entry| entry.gates >> shaper.queue & 1 == 1);
        let open: Nanos = open.map(|entry| entry.duration).sum();
        match self.cycle() {
            Nanos::ZERO => shaper.idle_slope,
            cycle => {
                Rate((u128::from(shaper.idle_slope.0) * open.0 as u128).div_ceil(cycle.0 as u128) as u64)
            }
        }
    }
}

impl StreamRule {
    /// The headers that its frames have. [`Mac::UNKNOWN`] stands for any source.
    pub fn pattern(&self) -> Pattern {
        let tagged = Pattern::between(Address::Mac(Mac::UNKNOWN), Address::Mac(self.mac));
        self.matched.unwrap_or(Pattern { vlan: Some(self.vlan), ..tagged })
    }

    /// The key of its entry in `policers`.
    pub fn policer(&self) -> Option<Key> {
        self.filter.as_ref().and(self.ingress).map(|port| Key::Policer {
            port,
            mac: self.mac,
            vlan: self.vlan,
        })
    }
}

impl Windows {
    pub fn cycle(&self) -> Nanos {
        self.steps.iter().map(|&(_, duration)| duration).sum()
    }
}

/// As in `servo, to [2,3] in queue 7`.
impl fmt::Display for StreamRule {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let ports: Vec<String> = self.egress.iter().map(Port::to_string).collect();
        write!(f, "{}, to [{}] in queue {}", self.name, ports.join(","), self.priority)?;
        self.matched.map_or(Ok(()), |pattern| write!(f, ", for {pattern}"))
    }
}

/// As in `0b11000000, 6 at 40Mbps`.
impl fmt::Display for Queues {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:#010b}", self.used)?;
        for shaper in &self.shapers {
            write!(f, ", {} at {}", shaper.queue, shaper.idle_slope)?;
        }
        if self.preempts { f.write_str(", preempting") } else { Ok(()) }
    }
}
