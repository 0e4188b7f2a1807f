//! Streams of programs that know nothing of TSN: `match`, `jitter`, fractions of a nanosecond and token buckets.

mod captures;
mod lists;
#[cfg(target_os = "linux")]
mod on_switches;

use etherparse::PacketBuilder;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;
use treegate::network::{Host, Nanos, Rate};
use treegate::timed::{Arrival, Cause, Load, Network, Options};
use treegate::{Config, Plan};

use crate::common::Folder;
use crate::common::frames::{ethernet, tagged};

/// 100 Mbit/s between the switches.
const NETWORK: &str = "topology:
  defaults: {target: software, processing: 2us}
  switches: [s1, s2]
  hosts: [a, b, c, d]
  links: [{between: [s1, s2], rate: 100Mbps}, [a, s1], [b, s1], [c, s2], [d, s2]]
";
const POSE: &str = "name: pose, talker: a, listeners: [c], match: {protocol: udp, destination_port: 5005}, period: 1ms, \
    jitter: 200us, size: {min: 84B, max: 400B}";

fn with_streams(streams: &[&str]) -> String {
    format!(
        "{NETWORK}streams:\n{}",
        String::from_iter(streams.iter().map(|keys| format!("  - {{{keys}}}\n")))
    )
}

fn host<'a>(config: &'a Config, name: &str) -> &'a Host {
    config.network().host(config.host(name).unwrap())
}

/// A frame of `length` bytes.
fn udp(config: &Config, [from, to]: [&str; 2], port: u16, length: usize) -> Vec<u8> {
    let (from, to) = (host(config, from), host(config, to));
    let packet =
        PacketBuilder::ethernet2(from.mac.0, to.mac.0).ipv4(from.ipv4.octets(), to.ipv4.octets(), 64);
    let mut frame = Vec::new();
    packet.udp(40_000, port).write(&mut frame, &vec![0x55; length - 42]).unwrap();
    frame
}

/// A network in virtual time, whose plan carries all streams.
struct Trial {
    config: Config,
    plan: Plan,
    network: Network,
}

impl Trial {
    fn new(yaml: &str) -> Self {
        let config = Config::parse(yaml).unwrap_or_else(|error| panic!("{error}"));
        let plan = Plan::new(&config);
        assert_eq!(Vec::from_iter(plan.rejected().map(|rejection| rejection.reason.clone())), [""; 0]);
        assert_eq!(plan.verify(&config), [""; 0]);
        let network = Network::new(&config, &plan, &Options::default()).unwrap();
        Self { config, plan, network }
    }

    fn send(&mut self, time: Nanos, from: &str, frame: &[u8]) {
        self.network.send(time, self.config.link_from(from).unwrap(), frame).unwrap();
    }

    fn flood(&mut self, from: &str, to: &str, end: Nanos) {
        let load = Load::new(&self.config, from, to, Rate(120_000_000), None).unwrap();
        self.network.load(&load, Nanos::ZERO..end).unwrap();
    }

    fn run(&mut self) -> Vec<Arrival> {
        self.network.run().unwrap();
        self.network.take_arrivals()
    }

    /// How many frames it has sent and lost, and whether all others kept its bound.
    fn fate(&self, stream: &str) -> (u64, u64, bool) {
        let Some(flow) = self.network.flows().find(|flow| flow.name == stream) else { return (0, 0, true) };
        let bound =
            self.plan.streams(&self.config).into_iter().find(|planned| planned.name == stream).unwrap().bound;
        let (&listener, got) = flow.received.first_key_value().unwrap();
        (flow.sent, flow.lost(listener), got.max_latency() <= Some(bound))
    }
}

#[test]
fn a_fast_clock_with_the_worst_jitter_keeps_its_bound_for_longer_than_its_drift_takes() {
    for (shaper, limit) in
        [("tas", "1500us"), ("tas", "250us"), ("cbs", "1500us"), ("priority", "1500us"), ("auto", "150us")]
    {
        let mut trial =
            Trial::new(&with_streams(&[&format!("{POSE}, shaper: {shaper}, max_latency: {limit}")]));
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let mut sent = Vec::new();
        // At 100 ppm, it gains a whole period in 10,000.
        for number in 0..12_000 {
            let frame = udp(&trial.config, ["a", "c"], 5005, [60, 376][rng.random_range(0..2)]);
            trial.send(Nanos(number * 999_901 + [0, 200_000][rng.random_range(0..2)]), "a", &frame);
            sent.push(frame);
        }
        trial.flood("b", "d", Nanos::seconds(1));
        let at_c = trial.config.host("c").unwrap();
        let arrivals = trial.run().into_iter().filter(|arrival| arrival.host == at_c);
        assert!(arrivals.map(|arrival| arrival.frame).eq(sent), "{shaper}");
        assert_eq!(trial.fate("pose"), (12_000, 0, true), "{shaper} within {limit}");
    }
}

#[test]
fn a_tight_limit_gets_more_windows_and_auto_takes_them_only_if_no_queue_will_do() {
    let summary = |keys: &str| {
        Folder::new(&with_streams(&[&format!("{POSE}, {keys}")])).run("plan net.yaml").expect(0).stdout
    };
    assert!(summary("max_latency: 1500us").contains("2 every 1ms"));
    assert!(summary("max_latency: 300us").contains("1 every 200us"));
    assert!(summary("max_latency: 300us, shaper: auto").contains("pose    cbs"));
    assert!(summary("max_latency: 150us, shaper: auto").contains("pose    tas"));
}

#[test]
fn a_trace_shows_the_wait_for_a_window() {
    let mut trial = Trial::new(&with_streams(&[&format!("{POSE}, max_latency: 1500us")]));
    trial.network.trace("pose").unwrap();
    trial.send(Nanos::micros(500), "a", &udp(&trial.config, ["a", "c"], 5005, 100));
    trial.run();
    let wait = &trial.network.journeys().next().unwrap().hops[1].waits[0];
    assert!(wait.cause == Cause::Window && wait.end - wait.start > Nanos::micros(100), "{wait:?}");
}

#[test]
fn a_talker_that_breaks_its_promise_disturbs_no_other_stream_even_if_policing_only_counts() {
    let paces = [
        "period: 1ms, jitter: 200us, shaper: tas",
        "period: 1ms, jitter: 200us, shaper: cbs",
        "rate: 4Mbps, burst: 1kB",
    ];
    for pace in paces {
        let rogue = format!(
            "name: rogue, talker: b, listeners: [c], match: {{dscp: 0}}, size: {{min: 84B, max: 400B}}, max_latency: 5ms, {pace}"
        );
        let scheduled =
            "name: scheduled, talker: a, listeners: [c], period: 500us, size: 200B, max_latency: 60us";
        let shaped = "name: shaped, talker: a, listeners: [d], period: 500us, size: 900B, max_latency: 2ms, shaper: cbs";
        let mut trial = Trial::new(&with_streams(&[&rogue, scheduled, shaped]));
        trial.network.talk(&["scheduled", "shaped"], Nanos::ZERO..Nanos::millis(50)).unwrap();
        for number in 0..10_000 {
            trial.send(Nanos::micros(5 * number), "b", &udp(&trial.config, ["b", "c"], 1, 376));
        }
        trial.run();
        assert_eq!([trial.fate("scheduled"), trial.fate("shaped")], [(100, 0, true); 2], "{pace}");
        let (sent, lost, _) = trial.fate("rogue");
        assert!((50..=105).contains(&(sent - lost)), "{pace}: {lost}");
    }
}

#[test]
fn no_other_host_can_slip_frames_into_a_stream() {
    let mut trial = Trial::new(&with_streams(&[&format!("{POSE}, shaper: cbs")]));
    trial.send(Nanos::ZERO, "b", &udp(&trial.config, ["a", "c"], 5005, 100));
    trial.send(Nanos::ZERO, "b", &udp(&trial.config, ["b", "c"], 5005, 1000));
    assert_eq!(Vec::from_iter(trial.run().iter().map(|arrival| arrival.frame.len())), [1000]);
}

#[test]
fn fragments_go_as_other_traffic_unless_the_match_has_no_port() {
    for (stream, matched) in [(POSE.to_owned(), 1), (POSE.replace(", destination_port: 5005", ""), 3)] {
        let mut trial = Trial::new(&with_streams(&[&format!("{stream}, shaper: cbs")]));
        // The whole datagram, a first fragment and a last one.
        for (ms, flags_and_offset) in [(0, [0x40, 0]), (1, [0x20, 0]), (2, [0, 9])] {
            let mut frame = udp(&trial.config, ["a", "c"], 5005, 100);
            frame[20..22].copy_from_slice(&flags_and_offset);
            trial.send(Nanos::millis(ms), "a", &frame);
        }
        assert_eq!((trial.run().len(), trial.fate("pose").0), (3, matched));
    }
}

#[test]
fn a_multicast_stream_goes_before_the_group_with_its_address() {
    let stream = POSE.replace("protocol: udp", "destination: 239.1.1.1");
    let group = "groups: [{name: g, address: 239.1.1.1, source: a, receivers: [d]}]";
    let mut trial = Trial::new(&(with_streams(&[&format!("{stream}, shaper: cbs")]) + group));
    for (ms, port) in [(0, 5005), (1, 5006)] {
        let frame = treegate::testbed::frames::udp(
            host(&trial.config, "a"),
            [239, 1, 1, 1].into(),
            8,
            port,
            &[0; 50],
        );
        trial.send(Nanos::millis(ms), "a", &frame);
    }
    let hosts = Vec::from_iter(
        trial.run().iter().map(|arrival| trial.config.network().name(arrival.host).to_owned()),
    );
    assert_eq!(hosts, ["c", "d"]);
}

#[test]
fn a_stream_to_another_subnet_gets_its_listeners_address() {
    let hosts = "[{name: a, ip: 10.0.1.1/24, gateway: 10.0.1.254}, b, {name: c, ip: 10.0.3.3/24}, d]";
    let mut trial =
        Trial::new(&with_streams(&[&format!("{POSE}, shaper: cbs")]).replace("[a, b, c, d]", hosts));
    let direct = udp(&trial.config, ["a", "c"], 5005, 100);
    trial.send(Nanos::ZERO, "a", &[&[8, 0, 0, 0, 1, 0], &direct[6..]].concat());
    assert_eq!((trial.run()[0].frame.clone(), trial.fate("pose")), (direct, (1, 0, true)));
}

#[test]
fn two_talkers_share_an_address_and_a_second_priority_is_other_traffic() {
    let cyclic = "listeners: [c], period: 1ms, size: 88B, mac: '08:00:00:00:00:03', vlan: 0";
    let streams = [("a", ""), ("b", ""), ("d", ", match: {priority: 6}")]
        .map(|(talker, more)| format!("name: from_{talker}, talker: {talker}, {cyclic}{more}"));
    let mut trial =
        Trial::new(&(with_streams(&streams.each_ref().map(String::as_str)) + "tas: {policing: drop}"));
    trial.network.talk(&[], Nanos::ZERO..Nanos::millis(5)).unwrap();
    let alarm = ethernet(host(&trial.config, "d"), host(&trial.config, "c").mac, 0x8892, &[1; 200]);
    trial.send(Nanos::micros(2500), "d", &tagged(&alarm, 5 << 13));
    assert_eq!(trial.run().len(), 16);
    assert_eq!(["from_a", "from_b", "from_d"].map(|name| trial.fate(name)), [(5, 0, true); 3]);
}

#[test]
fn sampled_values_are_sent_4800_times_a_second_at_even_intervals() {
    let samples = "name: samples, talker: a, listeners: [c], period: 1/4800s, size: 144B";
    let folder = Folder::new(
        &(with_streams(&[samples, "name: control, talker: b, listeners: [c], period: 1ms, size: 200B"])
            + "tas: {policing: drop}"),
    );
    folder.run("plan net.yaml --output plan.json").expect(0);
    let mut plan: Value = serde_json::from_str(&folder.read("plan.json")).unwrap();
    let offsets: Vec<i64> = serde_json::from_value(plan["tas"]["streams"][0]["offsets_ns"].clone()).unwrap();
    assert_eq!(
        (plan["tas"]["cycle_ns"].as_i64(), offsets[1] - offsets[0], offsets[2] - offsets[0]),
        (Some(5_000_000), 208_333, 416_666)
    );

    folder.run("replay net.yaml --plan plan.json --timed --talk --duration 1s -o out").expect(0);
    let verdict = &folder.run("check net.yaml --plan plan.json out/c.pcap --at c --json").expect(0).json()["streams"]
        [0];
    assert_eq!((verdict["received"].as_u64(), verdict["summary"].as_str()), (Some(4800), Some("on time")));

    plan["tas"]["streams"][0]["offsets_ns"][1] = (offsets[1] + 1).into();
    folder.write("plan.json", plan.to_string());
    assert!(folder.run("verify net.yaml plan.json").expect(1).stdout.contains("must repeat every 1/4800s"));
    assert!(folder.run("plan net.yaml --algorithm tabu").expect(3).stdout.contains("only the search"));
}

#[test]
fn talk_and_check_know_each_kind_of_match() {
    let keys =
        "talker: a, listeners: [c], period: 1ms, jitter: 300us, size: {min: 84B, max: 300B}, shaper: cbs";
    let matches = [
        "protocol: udp, destination_port: 1",
        "protocol: tcp, dscp: 10",
        "ether_type: 0x86dd",
        "ether_type: 0x8892, priority: 6",
    ];
    let streams = Vec::from_iter(
        matches
            .iter()
            .zip(1..)
            .map(|(fields, number)| format!("name: f{number}, match: {{{fields}}}, {keys}")),
    );
    let folder = Folder::new(&with_streams(&Vec::from_iter(streams.iter().map(String::as_str))));
    folder.run("replay net.yaml --timed --talk --duration 20ms -o out").expect(0);
    let verdicts = folder.run("check net.yaml out/c.pcap --at c").expect(0).stdout;
    assert_eq!(verdicts.matches("on time").count(), 4, "{verdicts}");
}

#[test]
fn a_slope_can_be_pinned_or_the_least_that_holds() {
    let slope = |tas: &str, code: i32| {
        let folder = Folder::new(&format!(
            "{}tas: {tas}",
            with_streams(&[&format!("{POSE}, shaper: cbs, max_latency: 500us")])
        ));
        folder.run("plan net.yaml --output plan.json").expect(code);
        folder.run("verify net.yaml plan.json").expect(0);
        let plan: Value = serde_json::from_str(&folder.read("plan.json")).unwrap();
        plan["tas"]["ports"][0]["idle_slopes_bps"]["3"].as_u64()
    };
    let pinned = |bps: u64| format!("{{pinned_slopes: [{{from: s1, to: s2, queue: 3, rate: {bps}bps}}]}}");
    assert_eq!(slope("{}", 0), Some(75_000_000));
    assert_eq!(slope(&pinned(20_000_000), 0), Some(20_000_000));
    let least = slope("{idle_slopes: least}", 0).unwrap();
    assert!((3_200_000..15_000_000).contains(&least), "{least}");
    assert_eq!(slope(&pinned(3_000_000), 3), None);
}

#[test]
fn a_tofino_matches_but_is_not_the_first_switch_of_a_talker_with_no_clock() {
    let plan = |switches: &str, code: i32| {
        let config = with_streams(&[&format!("{POSE}, shaper: cbs")]).replace("[s1, s2]\n", switches);
        Folder::new(&config).run("plan net.yaml").expect(code).stdout
    };
    plan("[s1, {name: s2, target: tofino2}]\n", 0);
    let summary = plan("[{name: s1, target: tofino2}, s2]\n", 3);
    assert!(summary.contains("s1 is a Tofino, which can neither police nor hold"), "{summary}");
}

#[test]
fn keys_that_make_no_sense_together_are_refused_with_their_line() {
    let base = "name: f, talker: a, size: 100B, listeners: [c";
    for (keys, cause) in [
        ("], period: 1ms, match: {protocol: udp}", "could match both this stream and pose"),
        ("], period: 1ms, mac: '08:00:00:00:00:03'", "could match both this stream and pose"),
        ("], period: 1ms, match: {protocol: icmp, source_port: 1}", "have ports"),
        ("], period: 1ms, match: {ether_type: 0x8892, dscp: 1}", "no IP header"),
        ("], period: 1ms, match: {source: 10.0.0.1, destination: 'ff15::1'}", "both IPv4 and IPv6"),
        ("], period: 1ms, match: {ether_type: 0x88cc}", "cannot be a stream"),
        ("], period: 1ms, match: {protocol: tcp}, redundancy: 2", "one copy"),
        (", d], period: 1ms, match: {protocol: tcp}", "needs a `destination`"),
        ("], period: 1ms, jitter: 1us, deadline: 1ms", "`deadline` does not go with"),
        ("], rate: 1Mbps", "a `rate` and a `burst`"),
        ("], rate: 1Mbps, burst: 90B", "outside the range 100B"),
        ("], rate: 1Mbps, burst: 1kB, shaper: tas", "cannot be scheduled"),
        (
            "], period: 1ms, match: {destination: 'ff15::1', protocol: tcp, priority: 1}",
            "take 102B on the wire",
        ),
        ("], period: 1/99991s", "over 10000 frames"),
    ] {
        let error = Config::parse(&with_streams(&[POSE, &format!("{base}{keys}")])).unwrap_err();
        assert!(error.to_string().contains(cause) && error.position().unwrap().0 == 8, "{keys}: {error}");
    }
}
