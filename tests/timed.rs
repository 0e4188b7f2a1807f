//! The network in virtual time, against arithmetic.

mod command;
mod live;
#[cfg(target_os = "linux")]
mod on_interfaces;

use treegate::network::{Nanos, Rate};
use treegate::timed::{Arrival, Cause, Event, Flow, Journey, Load, Network, Options};
use treegate::{Config, Plan};

use crate::common::frames::ethernet;

/// Hosts at 1 Gbit/s, and 100 Mbit/s between the switches. A byte takes 8 ns and 80 ns.
const NARROW: &str = "topology:
  defaults: {target: software, processing: 2us, propagation: 100ns}
  switches: [s1, s2]
  hosts: [a, b, c]
  links: [{between: [s1, s2], rate: 100Mbps}, [a, s1], [b, s1], [c, s2]]
";
const SERVO: &str =
    "streams: [{name: servo, talker: a, listeners: [c], period: 1ms, size: 150B, max_latency: 40us}]\n";
const TRIANGLE: &str = "topology:
  defaults: {target: software}
  switches: [s1, s2, s3]
  hosts: [a, b, c]
  links: [[s1, s2], [s2, s3], [s3, s1], [a, s1], [b, s1], [c, s2]]
";

/// A network, with names for its hosts.
struct Trial {
    config: Config,
    network: Network,
}

impl Trial {
    fn new(yaml: &str) -> Self {
        Self::with_options(yaml, &Options::default())
    }

    fn with_options(yaml: &str, options: &Options) -> Self {
        let config = Config::parse(yaml).unwrap();
        let network = Network::new(&config, &Plan::new(&config), options).unwrap();
        Self { config, network }
    }

    /// A frame to `c` that takes `size` bytes on the wire.
    fn send(&mut self, time: Nanos, from: &str, size: usize) -> u64 {
        let frame = frame_to_c(&self.config, from, size);
        self.network.send(time, self.config.link_from(from).unwrap(), &frame).unwrap()
    }

    /// Full frames, for so many milliseconds from now.
    fn load(&mut self, from: &str, to: &str, rate: &str, ms: i64) {
        let load = Load::new(&self.config, from, to, rate.parse().unwrap(), None).unwrap();
        self.network.load(&load, self.network.now()..self.network.now() + Nanos::millis(ms)).unwrap();
    }

    fn talk(&mut self, ms: i64) {
        self.network.talk(&[], self.network.now()..self.network.now() + Nanos::millis(ms)).unwrap();
    }

    fn at(&mut self, ms: i64, words: &str) {
        for event in Event::parse(words, &self.config).unwrap() {
            self.network.schedule(Nanos::millis(ms), event).unwrap();
        }
    }

    fn run(&mut self) -> Vec<Arrival> {
        self.network.run().unwrap();
        self.network.take_arrivals()
    }

    fn flow(&self, name: &str) -> &Flow {
        self.network.flows().find(|flow| flow.name == name).unwrap()
    }

    fn lost_at_c(&self, flow: &str) -> u64 {
        self.flow(flow).lost(self.config.host("c").unwrap())
    }

    fn slowest_at_c(&self, flow: &str) -> Nanos {
        self.flow(flow).received[&self.config.host("c").unwrap()].max_latency().unwrap()
    }

    fn drops(&self) -> Vec<(&'static str, u64)> {
        self.network.drops().iter().map(|(reason, count)| (reason.name(), count)).collect()
    }

    fn worst(&self) -> &Journey {
        self.network.journeys().next().unwrap()
    }
}

fn frame_to_c(config: &Config, from: &str, size: usize) -> Vec<u8> {
    let [from, to] = [from, "c"].map(|name| config.network().host(config.host(name).unwrap()));
    ethernet(from, to.mac, 0x88b5, &vec![7; size - 24 - 14])
}

fn causes_at<'a>(journey: &'a Journey, node: &str) -> Vec<&'a Cause> {
    let hop = journey.hops.iter().find(|hop| hop.at == node).unwrap();
    hop.waits.iter().map(|wait| &wait.cause).collect()
}

#[test]
fn a_frame_takes_each_links_transmission_and_propagation_and_each_switchs_processing() {
    let mut trial = Trial::new(NARROW);
    trial.send(Nanos::millis(1), "a", 1000);
    let [arrival] = &trial.run()[..] else { panic!() };
    let first_bit = Nanos(8_000 + 80_000 + 2 * 2_000 + 3 * 100);
    assert_eq!((arrival.time, arrival.latency), (Nanos::millis(1) + first_bit, first_bit + Nanos(8_000)));
    assert_eq!(arrival.frame, frame_to_c(&trial.config, "a", 1000));
}

#[test]
fn a_switch_cuts_through_only_between_links_of_one_rate() {
    let narrow = NARROW.replace("processing: 2us", "processing: 2us, cut_through: 64B");
    for (yaml, reception) in [(narrow.replace("100Mbps", "1Gbps"), 2 * 64 * 8), (narrow, 8_000 + 80_000)] {
        let mut trial = Trial::new(&yaml);
        trial.send(Nanos::ZERO, "a", 1000);
        assert_eq!(trial.run()[0].time, Nanos(reception + 2 * 2_000 + 3 * 100));
    }
}

#[test]
fn a_narrow_link_passes_its_rate_and_its_buffer() {
    let mut trial = Trial::new(&NARROW.replace("processing: 2us", "processing: 2us, buffer: 64kB"));
    trial.load("a", "c", "1Gbps", 20);
    let arrivals = trial.run();
    assert!(arrivals.windows(2).all(|pair| pair[1].time - pair[0].time == Nanos(1538 * 80)));
    assert_eq!(arrivals.len(), 20_000_000usize.div_ceil(1538 * 80) + 64_000 / 1538);
    assert_eq!(trial.drops(), [("queue_full", trial.lost_at_c("a to c"))]);
}

#[test]
fn a_flood_makes_a_stream_late_only_without_gates_and_the_trace_names_the_frame_in_the_way() {
    for has_gates in [true, false] {
        let mut trial = Trial::new(&format!("{NARROW}{SERVO}tas: {{gates: {has_gates}}}"));
        trial.network.trace("servo").unwrap();
        trial.talk(20);
        trial.load("b", "c", "1Gbps", 20);
        trial.run();
        assert_eq!(trial.lost_at_c("servo"), 0);
        assert_eq!(trial.slowest_at_c("servo") <= Nanos::micros(40), has_gates);
        assert_eq!(trial.worst().latency(), Some(trial.slowest_at_c("servo")));
        match causes_at(trial.worst(), "s1")[..] {
            [Cause::Frames { first, count: 1 }] => assert!(!has_gates && first.ends_with("of b to c")),
            ref causes => {
                assert!(has_gates && causes.iter().all(|&cause| *cause == Cause::ClosedGate), "{causes:?}")
            }
        }
    }
}

#[test]
fn a_long_frame_waits_before_a_window_unless_it_can_be_preempted() {
    let latency = |has_preemption: bool| {
        let topology =
            NARROW.replace("processing: 2us", &format!("processing: 2us, preemption: {has_preemption}"));
        let mut trial = Trial::new(&format!("{topology}{}", SERVO.replace("size", "release: 500us, size")));
        trial.talk(1);
        let number = trial.send(Nanos::micros(420), "b", 1500);
        trial.network.trace_frame("b", number).unwrap();
        let arrivals = trial.run();
        assert!(trial.slowest_at_c("servo") <= Nanos::micros(40));
        assert_eq!(arrivals[1].frame, frame_to_c(&trial.config, "b", 1500));
        let first_cause = if has_preemption { Cause::Preemption } else { Cause::GuardBand };
        assert_eq!(causes_at(trial.worst(), "s1")[0], &first_cause);
        trial.worst().latency().unwrap()
    };
    // It has 69 us of its 120 before the window.
    assert!(latency(false) - latency(true) > Nanos::micros(60));
}

#[test]
fn a_burst_waits_for_credit_and_its_waits_fill_its_time_in_the_queue() {
    let stream = "{name: burst, talker: a, listeners: [c], period: 5ms, size: 1000B, frames: 8, shaper: cbs, max_latency: 5ms}";
    let mut trial = Trial::new(&format!("{NARROW}streams: [{stream}]"));
    trial.network.trace("burst").unwrap();
    trial.talk(5);
    trial.run();
    assert!(causes_at(trial.worst(), "s1").contains(&&Cause::Credit));
    for hop in trial.worst().hops.iter().filter(|hop| !hop.is_delivery()) {
        let waited: Nanos = hop.waits.iter().map(|wait| wait.end - wait.start).sum();
        assert_eq!(hop.received + waited, hop.departed.unwrap().0, "{}", trial.worst());
    }
}

#[test]
fn links_and_switches_fail_and_return_at_their_times() {
    for (fault, remedy, reason) in [
        ("link s1 s2 down", "link s2 s1 up", "link_down"),
        ("link s1 s2 unplug", "link s1 s2 up", "link_down"),
        ("link c s2 loss 100%", "link c s2 loss 0%", "link_loss"),
        ("switch s2 stop", "switch s2 start", "switch_down"),
    ] {
        let mut trial = Trial::new(&format!("{NARROW}{SERVO}"));
        trial.network.trace("servo").unwrap();
        trial.talk(20);
        trial.at(5, fault);
        trial.at(12, remedy);
        trial.run();
        assert_eq!((trial.lost_at_c("servo"), trial.drops()), (7, vec![(reason, 7)]), "{fault}");
        assert_eq!(trial.worst().hops.last().unwrap().dropped.unwrap().name(), reason);
    }
}

#[test]
fn a_seed_decides_losses_clocks_and_processing() {
    let arrivals = |seed: u64| {
        let mut options = Options::default();
        options.seed = seed;
        options.clock_error = Nanos::micros(1);
        options.has_jitter = true;
        let mut trial = Trial::with_options(&format!("{TRIANGLE}{SERVO}"), &options);
        trial.talk(2000);
        trial.at(0, "link s1 s2 loss 10%");
        trial.run()
    };
    assert_eq!(arrivals(1), arrivals(1));
    assert_ne!(arrivals(1), arrivals(2));
    assert!((1750..1850).contains(&arrivals(1).len()));
}

#[test]
fn the_past_and_the_impossible_are_refused() {
    let mut trial = Trial::new(NARROW);
    trial.network.run_until(Nanos::millis(2)).unwrap();
    let Trial { config, mut network } = trial;
    let too_fast = Load::new(&config, "a", "c", Rate(2_000_000_000), None).unwrap();
    let later = Nanos::millis(2)..Nanos::millis(3);
    for (result, message) in [
        (network.run_until(Nanos::millis(1)), "1ms before the network's time"),
        (network.run_until(Nanos(i64::MAX)), "after the year 2106"),
        (network.schedule(later.start, Event::ControllerStop), "not live"),
        (network.load(&too_fast, later.clone()), "cannot send 2Gbps"),
        (network.talk(&["servo"], later), "no admitted stream is named `servo`"),
    ] {
        let error = result.unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
    }
}

#[test]
fn an_interrupted_run_goes_on_with_the_same_result() {
    let [mut whole, mut interrupted] = [(); 2].map(|()| {
        let mut trial = Trial::new(NARROW);
        trial.load("a", "c", "90Mbps", 500);
        trial
    });
    let mut is_first = true;
    interrupted.network.interrupt_when(move || std::mem::take(&mut is_first));
    assert_eq!(interrupted.network.run().unwrap_err().to_string(), "interrupted");
    assert_eq!(interrupted.run(), whole.run());
}
