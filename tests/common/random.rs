//! Seeded configs.

use std::collections::BTreeSet;

use proptest::test_runner::{Config, RngSeed};
use rand::seq::index::sample;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Property tests run the same cases every time.
pub fn cases(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// A connected network of switches `s0..` and hosts `h0..`.
pub struct Net {
    pub rng: ChaCha8Rng,
    pub hosts: usize,
    pub yaml: String,
}

impl Net {
    pub fn new(seed: u64, switches: usize, hosts: usize, defaults: &str) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut pairs: BTreeSet<_> = (1..switches).map(|new| (rng.random_range(0..new), new)).collect();
        for _ in 0..switches / 2 {
            let new = rng.random_range(1..switches);
            pairs.insert((rng.random_range(0..new), new));
        }
        let most_cost = rng.random_range(1..=3);
        let names = |prefix: &str, count: usize| {
            (0..count).map(|i| format!("{prefix}{i}")).collect::<Vec<_>>().join(", ")
        };
        let mut yaml = format!(
            "topology:\n  defaults: {{{defaults}}}\n  switches: [{}]\n  hosts: [{}]\n  links:\n",
            names("s", switches),
            names("h", hosts)
        );
        for (a, b) in pairs {
            yaml += &format!("    - {{between: [s{a}, s{b}], cost: {}}}\n", rng.random_range(1..=most_cost));
        }
        for host in 0..hosts {
            let rate = ["100Mbps", "1Gbps", "1Gbps", "10Gbps"][rng.random_range(0..4)];
            yaml +=
                &format!("    - {{between: [h{host}, s{}], rate: {rate}}}\n", rng.random_range(0..switches));
        }
        Self { rng, hosts, yaml }
    }

    /// A sender, and from 1 to `most` other hosts.
    pub fn members(&mut self, most: usize) -> (String, Vec<String>) {
        let count = self.rng.random_range(1..=most.min(self.hosts - 1));
        let mut names: Vec<_> =
            sample(&mut self.rng, self.hosts, count + 1).iter().map(|i| format!("h{i}")).collect();
        (names.pop().unwrap(), names)
    }

    /// The ERS paper's setting: a ring with four hosts a switch, and streams of one frame.
    pub fn ers_ring(seed: u64, switches: usize, streams: usize) -> Self {
        let list = |count: usize, item: &dyn Fn(usize) -> String| {
            (0..count).map(item).collect::<Vec<_>>().join(", ")
        };
        let (hosts, next) = (4 * switches, |i| (i + 1) % switches);
        let yaml = format!(
            "topology:\n  switches: [{}]\n  hosts: [{}]\n  links: [{}, {}]\nstreams:\n",
            list(switches, &|i| format!("s{i}")),
            list(hosts, &|i| format!("h{i}")),
            list(switches, &|i| format!("[s{i}, s{}]", next(i))),
            list(hosts, &|i| format!("[h{i}, s{}]", i / 4)),
        );
        let mut net = Self { rng: ChaCha8Rng::seed_from_u64(seed), hosts, yaml };
        for i in 0..streams {
            let (talker, listeners) = net.members(1);
            let (period, size) =
                ([500, 750, 1500][net.rng.random_range(0..3)], net.rng.random_range(84..=1542));
            net.yaml += &format!(
                "  - {{name: f{i}, talker: {talker}, listeners: [{}], period: {period}us, size: {size}B}}\n",
                listeners[0]
            );
        }
        net
    }

    /// Appends streams `f0..` that take turns with these shapers. Some have size ranges, messages, a
    /// `max_jitter` or a utility.
    pub fn add_varied_streams(&mut self, count: usize, shapers: &[&str]) {
        self.yaml += "streams:\n";
        for i in 0..count {
            let (talker, listeners) = self.members(if i % 3 == 0 { 3 } else { 1 });
            let period = [500, 1000, 2000][self.rng.random_range(0..3)];
            let size = self.rng.random_range(84..=1542);
            let mut keys = match i % 5 {
                1 => format!("message: {}B", 3 * size),
                2 => format!("size: {size}B, frames: 2"),
                _ => format!("size: {{min: {}B, max: {size}B}}", self.rng.random_range(84..=size)),
            };
            let shaper = shapers[i % shapers.len()];
            let (latency, jitter) = match shaper {
                "tas" => (period / self.rng.random_range(1..=3), self.rng.random_range(5..30)),
                _ => (period * self.rng.random_range(1..=16) / 4, period),
            };
            if shaper != "tas" {
                let queues = if shaper == "priority" { [1, 4, 6] } else { [2, 3, 5] };
                keys += &format!(", shaper: {shaper}, queue: {}", queues[self.rng.random_range(0..3)]);
            }
            keys += &match self.rng.random_range(0..8) {
                0..3 => format!(", max_jitter: {jitter}us"),
                3 => ", redundancy: 2".to_owned(),
                4 | 5 => format!(", utility: {}", self.rng.random_range(0..9)),
                _ => String::new(),
            };
            self.yaml += &format!(
                "  - {{name: f{i}, talker: {talker}, listeners: [{}], period: {period}us, max_latency: {latency}us, {keys}}}\n",
                listeners.join(", ")
            );
        }
    }

    /// Appends streams `f0..`, of which some have bursts, several listeners, two copies or tight bounds.
    pub fn add_streams(&mut self, count: usize) {
        self.yaml += "streams:\n";
        for i in 0..count {
            let (talker, listeners) = self.members(if i % 3 == 0 { 4 } else { 1 });
            let period = [250, 500, 750, 1500][self.rng.random_range(0..4)];
            let (size, frames) =
                (self.rng.random_range(84..=1542), [1, 1, 1, 3][self.rng.random_range(0..4)]);
            let (deadline, latency) =
                (period * self.rng.random_range(1..=5) / 4, period / self.rng.random_range(1..=4));
            let extra = match i % 7 {
                2 => "redundancy: 2, ".to_owned(),
                5 => format!("release: {{earliest: {}us, latest: {}us}}, ", period / 10, period / 3),
                _ => String::new(),
            };
            self.yaml += &format!(
                "  - {{name: f{i}, {extra}talker: {talker}, listeners: [{}], period: {period}us, size: {size}B, frames: {frames}, \
                 deadline: {deadline}us, max_latency: {latency}us, mac: \"03:00:00:00:00:{i:02x}\"}}\n",
                listeners.join(", ")
            );
        }
    }
}
