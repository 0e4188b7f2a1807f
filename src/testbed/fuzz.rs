//! What the fuzz targets run. None of it may panic, whatever the bytes.

use std::path::Path;
use std::sync::LazyLock;

use treegate_analysis::conformance::{Judge, Point};
use treegate_device::tables::Compiler;
use treegate_model::Config;
use treegate_model::config::Source;
use treegate_model::network::{Bytes, Nanos, Port, Rate};
use treegate_plan::Plan;
use treegate_switch::dataplane::Pipeline;
use treegate_switch::dataplane::capture::Reader;
use treegate_wire::ethernet::Frame;
use treegate_wire::neighbour::Clues;
use treegate_wire::stamp::Stamp;
use treegate_wire::{Mac, lldp, membership};

/// BIER, SEET and repair headers, from another switch and from a host.
pub fn headers(frame: &[u8]) {
    static SWITCH: LazyLock<Option<Pipeline>> = LazyLock::new(|| {
        let config = Config::parse(include_str!("../../configs/demo.yaml")).ok()?;
        Some(Pipeline::new(Compiler::new(&config, &Plan::new(&config)).tables(config.network.node("s1")?)))
    });
    let mut switch = SWITCH.clone().expect("the demo's config is valid");
    for port in [1, 3] {
        switch.process(Port(port), frame, Nanos::ZERO, |_| {});
    }
}

/// LLDP, IGMP, MLD, ARP and neighbour discovery, and the stamp in a stream's frame.
pub fn packet_ins(bytes: &[u8]) {
    _ = (
        lldp::Advertisement::parse(bytes),
        membership::parse(bytes),
        Stamp::parse(bytes),
        Frame::parse(bytes).map(|frame| Clues::of(&frame)),
    );
    // With a right checksum, so that the fuzzer gets past it.
    for address in ["10.0.0.1", "fe80::1"].map(|text| text.parse().expect("these are addresses")) {
        if (4..1400).contains(&bytes.len()) {
            _ = membership::parse(&membership::frame(Mac([2; 6]), address, address, bytes.to_vec())[14..]);
        }
    }
}

/// What is read must be printed so that it reads back the same.
pub fn units(text: &str) {
    fn round_trip<T: std::str::FromStr + std::fmt::Display + PartialEq>(text: &str) {
        if let Ok(value) = text.parse::<T>() {
            assert!(value.to_string().parse().is_ok_and(|again: T| again == value), "{text} became {value}");
        }
    }
    for check in [round_trip::<Nanos>, round_trip::<Bytes>, round_trip::<Rate>, round_trip::<Mac>].iter() {
        check(text);
    }
}

/// Every importer, and our own format. An error must be printable too.
pub fn files(bytes: &[u8]) {
    let config = Source::decode(Path::new("/dev/null/fuzz"), bytes).and_then(|source| Config::read(&source));
    _ = config.map_err(|error| (error.to_string(), error.brief(), error.position()));
}

/// Every kind of capture, and the judge of its frames' times and stamps.
pub fn captures(bytes: &[u8]) {
    const CONFIG: &str = "
topology: {switches: [s1], hosts: [a, b], links: [[a, s1], [b, s1]]}
streams:
  - {name: f, talker: a, listeners: [b], period: 1ms, size: 100B, frames: 2, mac: '03:00:00:00:00:01', vlan: 300}
  - {name: g, talker: a, listeners: [b], period: 1ms, size: 100B, shaper: cbs, mac: '03:00:00:00:00:02'}";
    static PLANNED: LazyLock<(Config, Plan)> = LazyLock::new(|| {
        let config = Config::parse(CONFIG).expect("this config is valid");
        let plan = Plan::new(&config);
        (config, plan)
    });
    let (config, plan) = &*PLANNED;
    let Ok(mut reader) = Reader::new(Path::new("fuzz"), std::io::Cursor::new(bytes.to_vec())) else { return };
    let listener = Point::Listener(config.tas.streams.raw[0].listeners[0]);
    let mut judge = Judge::new(config, plan, listener, |_| true);
    let mut end = Nanos::ZERO;
    while let Ok(Some(record)) = reader.next_record() {
        judge.observe(&record.frame, record.length(), record.time);
        end = end.max(record.time);
    }
    _ = reader.warnings();
    for verdict in judge.verdicts(Nanos::ZERO..end) {
        _ = (verdict.summary(), verdict.warnings());
    }
}
