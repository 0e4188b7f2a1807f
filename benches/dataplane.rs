//! Packets a second through one software switch, on one core and in memory.
#![allow(missing_docs)]

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use treegate::dataplane::Pipeline;
use treegate::network::{Nanos, Port};
use treegate::{Compiler, Config, Plan};

const SWITCHES: usize = 256;
const GROUPS: usize = 256;

/// A tree in which each switch has three children and a host. Every bit of a 256-bit string is in use.
/// Group `g` goes from the root's host to 32 others.
fn config(transport: &str, streams: &[String]) -> Config {
    let list = |items: Vec<String>| items.join(", ");
    let names = |prefix| list((0..SWITCHES).map(|i| format!("{prefix}{i}")).collect());
    let trunks = (1..SWITCHES).map(|i| format!("[s{}, s{i}]", (i - 1) / 3));
    let links = list(trunks.chain((0..SWITCHES).map(|i| format!("[h{i}, s{i}]"))).collect());
    let groups = (0..GROUPS).map(|g| {
        let receivers = list((0..32).map(|k| format!("h{}", 1 + (g + 8 * k) % (SWITCHES - 1))).collect());
        format!("{{name: g{g}, address: 239.0.0.{g}, source: h0, receivers: [{receivers}], transport: {transport}}}")
    });
    let topology = format!("{{switches: [{}], hosts: [{}], links: [{links}]}}", names("s"), names("h"));
    let (groups, streams) = (list(groups.collect()), streams.join(", "));
    Config::parse(&format!("topology: {topology}\ngroups: [{groups}]\nstreams: [{streams}]")).unwrap()
}

fn datagram(group: u8) -> Vec<u8> {
    let packet = etherparse::PacketBuilder::ethernet2([8, 0, 0, 0, 0, 1], [1, 0, 0x5e, 0, 0, group]);
    let mut frame = Vec::new();
    packet.ipv4([10, 0, 0, 1], [239, 0, 0, group], 64).udp(5000, 5000).write(&mut frame, &[0; 1000]).unwrap();
    frame
}

/// Times `switch` on `frames`, and returns what it sends out of port 1.
fn measure(
    criterion: &mut Criterion,
    name: &str,
    mut switch: Pipeline,
    port: Port,
    frames: &[Vec<u8>],
) -> Vec<Vec<u8>> {
    let (mut copies, mut onward) = (0, Vec::new());
    for frame in frames {
        switch.process(port, frame, Nanos::ZERO, |output| {
            copies += 1;
            onward.extend(
                (output.egress == treegate::dataplane::Egress::Port(Port(1))).then(|| output.to_vec()),
            );
        });
    }
    let mut round = || {
        frames
            .iter()
            .for_each(|frame| switch.process(port, black_box(frame), Nanos::ZERO, |out| _ = black_box(out)))
    };
    let allocations = allocation_counter::measure(&mut round).count_total;
    println!("{name}: {:.1} copies a packet, {allocations} allocations", copies as f64 / frames.len() as f64);
    let mut group = criterion.benchmark_group(name);
    group
        .throughput(Throughput::Elements(frames.len() as u64))
        .bench_function("packets", |bencher| bencher.iter(&mut round));
    onward
}

fn forwarding(criterion: &mut Criterion) {
    for transport in ["bier", "seet"] {
        let config = config(transport, &[]);
        let plan = Plan::new(&config);
        let switch =
            |name| Pipeline::new(Compiler::new(&config, &plan).tables(config.network().node(name).unwrap()));
        let plain: Vec<_> = (0..GROUPS).map(|group| datagram(group as u8)).collect();
        let encapsulated = measure(criterion, &format!("{transport} ingress"), switch("s0"), Port(4), &plain);
        measure(criterion, &format!("{transport} transit"), switch("s1"), Port(1), &encapsulated);
    }
}

/// The same frames as streams that are known by their tag, and by a `match`. Then a group's frames, which match none.
fn streams(criterion: &mut Criterion) {
    let stream = |number: usize, keys: &str| {
        format!(
            "{{name: f{number}, talker: h0, listeners: [h1], period: 10ms, size: 1100B, shaper: cbs, {keys}}}"
        )
    };
    let by_tag = |number| stream(number, &format!("mac: '03:00:00:00:00:{number:02x}'"));
    let by_match = |number| stream(number, &format!("match: {{protocol: udp, destination_port: {number}}}"));
    let frames = Vec::from_iter((0..=u8::MAX).map(|number| {
        let tagged = etherparse::PacketBuilder::ethernet2([8, 0, 0, 0, 0, 1], [3, 0, 0, 0, 0, number])
            .single_vlan(1.try_into().unwrap());
        let mut frame = Vec::new();
        let packet = tagged.ipv4([10, 0, 0, 1], [10, 0, 0, 2], 64).udp(5000, number.into());
        packet.write(&mut frame, &[0; 1000]).unwrap();
        frame
    }));
    let plain: Vec<_> = (0..GROUPS).map(|group| datagram(group as u8)).collect();
    for (name, streams) in
        [("tag", Vec::from_iter((0..256).map(by_tag))), ("match", Vec::from_iter((0..256).map(by_match)))]
    {
        let config = config("seet", &streams);
        let plan = Plan::new(&config);
        let switch =
            || Pipeline::new(Compiler::new(&config, &plan).tables(config.network().node("s0").unwrap()));
        let onward = measure(criterion, &format!("streams by {name}"), switch(), Port(4), &frames);
        assert_eq!(onward.len(), frames.len());
        measure(criterion, &format!("groups beside streams by {name}"), switch(), Port(4), &plain);
    }
}

criterion_group!(benches, forwarding, streams);
criterion_main!(benches);
