//! From config to delivered frames, through the software data plane.

use proptest::prelude::*;
use treegate::dataplane::{DropReason, Fabric, Pipeline};
use treegate::network::{Nanos, Port};
use treegate::wire::Mac;

use crate::common::frames::{by_gateway, datagram, double_tagged, ethernet, scheduled, tagged, with_seet};
use crate::common::random::{Net, cases};
use crate::common::setup::Setup;

const RING: &str = "
topology:
  switches: [s1, s2, s3, s4]
  hosts: [h1, h2, h3, h4]
  links: [[s1, s4], [s1, s2], [s2, s3], [s3, s4], [h1, s1], [h2, s2], [h3, s3], [h4, s4]]
groups:
  - {name: b, address: 239.0.0.1, source: h1, receivers: [h3]}
  - {name: s, address: 239.0.0.2, source: h1, receivers: [h3], transport: seet}
";

proptest! {
    #![proptest_config(cases(40))]

    #[test]
    fn each_receiver_gets_one_copy_and_no_one_else_any(
        seed: u64,
        switches in prop_oneof![1..4usize, 4..150usize],
        hosts in 2..400usize,
        max_header in 9..=260,
        bits in prop_oneof![Just("64"), Just("64"), Just("auto"), Just("512"), Just("4096")],
        clustering in prop_oneof![Just("search"), Just("bubble"), Just("random")],
        fragmentation in prop_oneof![Just("packing"), Just("greedy")],
    ) {
        let mut net = Net::new(seed, switches, hosts, "");
        let mut yaml = format!("{}bier: {{bitstring_length: {bits}, algorithm: {clustering}}}\n\
            seet: {{max_header: {max_header}B, algorithm: {fragmentation}}}\ngroups:\n", net.yaml);
        let groups = [("239.0.0.1", "bier"), ("ff3e::1", "bier"), ("239.0.0.2", "seet"), ("ff3e::2", "seet"), ("ff3e::3", "auto")].map(|(address, transport)| {
            let (source, mut receivers) = net.members(hosts);
            let list = receivers.join(", ");
            yaml += &format!("  - {{name: '{address}', address: '{address}', source: {source}, receivers: [{list}], transport: {transport}}}\n");
            receivers.sort();
            (address, source, receivers)
        });
        let setup = Setup::new(&yaml);
        let mut fabric = setup.fabric();
        for (address, source, receivers) in groups {
            prop_assert_eq!(setup.receivers(&mut fabric, &source, &datagram(setup.host(&source), address, b"x")), receivers);
        }
        let broadcast = setup.receivers(&mut fabric, "h0", &ethernet(setup.host("h0"), Mac::BROADCAST, 0x0806, &[0; 28]));
        prop_assert!(broadcast.len() == hosts - 1 && broadcast.is_sorted_by(|a, b| a < b) && !broadcast.contains(&"h0"));
        let unicast = ethernet(setup.host("h1"), setup.host("h0").mac, 0x88b5, b"x");
        prop_assert_eq!(setup.receivers(&mut fabric, "h1", &unicast), ["h0"]);
        prop_assert_eq!(fabric.drops().iter().count(), 0);
    }
}

proptest! {
    #![proptest_config(cases(300))]

    #[test]
    fn a_damaged_frame_is_forwarded_or_counted(
        is_bier: bool,
        changes in prop::collection::vec((12..64usize, any::<u8>()), 0..4),
        length in 0..120usize,
    ) {
        let setup = Setup::new(RING);
        let mut frame = Vec::new();
        let plain = datagram(setup.host("h1"), if is_bier { "239.0.0.1" } else { "239.0.0.2" }, &[0; 40]);
        Pipeline::new(setup.tables("s1")).process(Port(3), &plain, Nanos::ZERO, |output| frame = output.to_vec());
        changes.into_iter().for_each(|(at, value)| frame[at] = value);
        frame.truncate(length);

        let (mut switch, mut outputs) = (Pipeline::new(setup.tables("s3")), 0);
        switch.process(Port(1), &frame, Nanos::ZERO, |_| outputs += 1);
        prop_assert!(outputs + switch.drops().iter().count() > 0);
    }
}

#[test]
fn equal_paths_go_through_the_switch_listed_first() {
    for cost in [1, 2] {
        // The second round's unused link makes the costs unequal, which takes another algorithm.
        let setup =
            Setup::new(&RING.replace("[h1, s1]", &format!("{{between: [s2, s4], cost: {cost}}}, [h1, s1]")));
        let frame = ethernet(setup.host("h1"), setup.host("h3").mac, 0x88b5, b"x");
        assert_eq!(setup.visits(&mut setup.fabric(), ["h1", "s1"], &frame), ["s1", "s2", "s3", "h3"]);
    }
}

#[test]
fn a_costly_link_is_avoided() {
    let setup = Setup::new(&RING.replace("[s2, s3]", "{between: [s2, s3], cost: 10}"));
    for group in ["239.0.0.1", "239.0.0.2"] {
        let frame = datagram(setup.host("h1"), group, b"x");
        assert_eq!(setup.visits(&mut setup.fabric(), ["h1", "s1"], &frame), ["s1", "s4", "s3", "h3"]);
    }
}

#[test]
fn a_transit_switch_knows_of_no_group() {
    let without_groups = RING.split("groups:").next().unwrap();
    assert_eq!(Setup::new(RING).tables("s2"), Setup::new(without_groups).tables("s2"));
}

#[test]
fn sources_that_share_an_address_keep_their_own_receivers() {
    let setup = Setup::new(&format!(
        "{}  - {{name: other, address: 239.0.0.1, source: h2, receivers: [h4]}}",
        RING.replace("[h4, s4]", "[h4, s3]")
    ));
    for (source, receiver) in [("h1", "h3"), ("h2", "h4")] {
        assert_eq!(
            setup.receivers(&mut setup.fabric(), source, &datagram(setup.host(source), "239.0.0.1", b"x")),
            [receiver]
        );
    }
}

#[test]
fn drops_are_counted_with_their_reason() {
    let setup = Setup::new(RING);
    let plain = datagram(setup.host("h1"), "239.0.0.2", b"x");
    for (link, frame, reason) in [
        (["h2", "s2"], plain.clone(), DropReason::UnknownGroup),
        (["h1", "s1"], plain[..20].to_vec(), DropReason::Malformed),
        (["h1", "s1"], with_seet(&plain, "0009 00"), DropReason::Forged),
        (["s1", "s2"], with_seet(&plain, "0008 03 000c 09"), DropReason::Malformed),
        (["s1", "s2"], with_seet(&plain, "0f00 00"), DropReason::NoRoute),
        (["s1", "s2"], with_seet(&plain, "0009 07"), DropReason::UnknownSet),
        (["s1", "s2"], with_seet(&plain, "0009 10 02"), DropReason::NoReceivers),
        (["s4", "s3"], ethernet(setup.host("h4"), Mac::BROADCAST, 0x0806, b"x"), DropReason::OffTree),
    ] {
        let mut fabric = setup.fabric();
        assert_eq!(setup.visits(&mut fabric, link, &frame), [link[1]]);
        assert_eq!(fabric.drops().iter().collect::<Vec<_>>(), [(reason, 1)]);
    }
}

#[test]
fn multicast_that_is_not_ip_is_flooded_unless_its_address_is_reserved_or_a_streams() {
    let stream = "streams: [{name: f, talker: h1, listeners: [h2], period: 1ms, size: 200B, mac: '01:0c:cd:04:00:01'}]";
    let setup = Setup::new(&format!("{RING}{stream}"));
    for (address, dropped) in [
        ("01:1b:19:00:00:00", None),
        ("01:0c:cd:01:00:01", None),
        ("01:80:c2:00:00:10", None),
        ("01:80:c2:00:00:00", Some(DropReason::Filtered)),
        ("01:80:c2:00:00:0e", Some(DropReason::Filtered)),
        ("01:0c:cd:04:00:01", Some(DropReason::UnknownGroup)),
    ] {
        let frame = ethernet(setup.host("h3"), address.parse().unwrap(), 0x88f7, b"x");
        for frame in [tagged(&frame, 1), frame] {
            let mut fabric = setup.fabric();
            let wanted: &[&str] = if dropped.is_none() { &["h1", "h2", "h4"] } else { &[] };
            assert_eq!(setup.receivers(&mut fabric, "h3", &frame), wanted, "{address}");
            assert_eq!(fabric.drops().iter().next().map(|(reason, _)| reason), dropped, "{address}");
        }
    }
}

#[test]
fn a_group_is_carried_under_two_tags_and_an_interface_local_one_never() {
    let setup = Setup::new(RING);
    let mut fabric = setup.fabric();
    for group in ["239.0.0.1", "239.0.0.2"] {
        let frame = double_tagged(&datagram(setup.host("h1"), group, b"x"));
        assert_eq!(setup.receivers(&mut fabric, "h1", &frame), ["h3"]);
    }
    assert!(setup.receivers(&mut fabric, "h1", &datagram(setup.host("h1"), "ff01::1", b"x")).is_empty());
    assert_eq!(fabric.drops().iter().collect::<Vec<_>>(), [(DropReason::Filtered, 1)]);
}

#[test]
fn a_packet_for_a_gateway_goes_to_its_host_only_where_there_are_subnets() {
    let subnets = RING.replace("[h1, h2, h3, h4]", "[{name: h1, ip: 10.0.1.1/24}, h2, h3, h4]");
    for (config, is_routed) in [(RING, false), (&subnets.replace("/24", "/8"), false), (&subnets, true)] {
        let setup = Setup::new(config);
        let frame = by_gateway(setup.host("h1"), setup.host("h3"), b"x");
        let copies = setup.fabric().send(setup.0.network().node("h1").unwrap(), &frame, Nanos::ZERO);
        let wanted = match is_routed {
            true => vec![[&setup.host("h3").mac.0, &frame[6..]].concat()],
            false => vec![frame; 3],
        };
        assert_eq!(Vec::from_iter(copies.into_iter().map(|(_, copy)| copy.frame)), wanted);
    }
}

#[test]
fn an_ingress_that_is_no_bfer_has_a_bfir_id_and_the_bift_id_gives_the_length() {
    let setup = Setup::new(&RING.replace("switches: [s1,", "switches: [{name: s1, bfer: false},"));
    let network = setup.0.network();
    let uplink = network.uplink(network.node("h1").unwrap()).unwrap();
    let sent = setup.fabric().trace(uplink, &datagram(setup.host("h1"), "239.0.0.1", &[0; 100]), Nanos::ZERO);
    let mut frame = sent[1].frame.clone();
    assert_eq!(u16::from_be_bytes([frame[24], frame[25]]), 257, "the first id after the only set");
    frame[19] = 0x10; // the BSL field says 64 bits
    let mut fabric = setup.fabric();
    assert_eq!(setup.visits(&mut fabric, ["s1", "s2"], &frame), ["s2"]);
    assert_eq!(fabric.drops().iter().collect::<Vec<_>>(), [(DropReason::Malformed, 1)]);
}

#[test]
fn a_header_that_bounces_between_two_switches_runs_out() {
    let setup = Setup::new(RING);
    let stack: String = (0..86).map(|i| format!("{:04x}{:02x}", (2 - i % 2) << 2, 255 - 3 * i)).collect();
    let mut fabric = setup.fabric();
    let frame = with_seet(&datagram(setup.host("h1"), "239.0.0.2", b"x"), &stack);
    assert_eq!(setup.visits(&mut fabric, ["s1", "s2"], &frame).len(), 86);
    assert_eq!(fabric.drops().get(DropReason::NoReceivers), 1);
}

#[test]
fn tables_that_disagree_cannot_keep_a_frame_circling() {
    let (setup, detour) =
        (Setup::new(RING), Setup::new(&RING.replace("[s2, s3]", "{between: [s2, s3], cost: 10}")));
    let network = setup.0.network();
    let tables =
        |switch| if network.name(switch) == "s2" { &detour } else { &setup }.tables(network.name(switch));
    let unicast = ethernet(setup.host("h1"), setup.host("h3").mac, 0x88b5, b"x");
    for (frame, reason) in [
        (unicast, DropReason::Looped),
        (datagram(setup.host("h1"), "239.0.0.1", b"x"), DropReason::TtlExpired),
    ] {
        let mut fabric = Fabric::new(network, tables);
        assert!(setup.receivers(&mut fabric, "h1", &frame).is_empty());
        assert_eq!(fabric.drops().iter().collect::<Vec<_>>(), [(reason, 1)]);
    }
}

#[test]
fn a_stream_waits_for_its_window_and_other_traffic_for_the_end_of_it() {
    let setup = Setup::new(
        "topology: {switches: [s], hosts: [a, b], links: [[a, s], [b, s]], defaults: {processing: 1us, propagation: 0}}
tas: {time_scale: 10}
streams: [{name: f, talker: a, listeners: [b], period: 100us, size: 125B, deadline: 4us, mac: '03:00:00:00:00:01'}]",
    );
    let (stream, other) = (
        scheduled(setup.host("a"), "03:00:00:00:00:01", b"x"),
        ethernet(setup.host("a"), setup.host("b").mac, 1, b"x"),
    );
    let arrival = |frame: &[u8], us: i64| {
        setup.fabric().send(setup.0.network().node("a").unwrap(), frame, Nanos(us * 1000))[0].1.time.0 / 1000
    };
    // The window is from 2 to 4 us of 100, and the guard band begins 12.336 us before it.
    assert_eq!([0, 30, 40].map(|us| arrival(&stream, us)), [20, 30, 1020]);
    assert_eq!([30, 500, 896, 897].map(|us| arrival(&other, us)), [40, 500, 896, 1040]);
}

#[test]
fn forwarding_allocates_nothing() {
    let setup = Setup::new(RING);
    let [mut first, mut transit, mut last] = ["s1", "s2", "s3"].map(|name| Pipeline::new(setup.tables(name)));
    let frames = ["239.0.0.1", "239.0.0.2"].map(|group| datagram(setup.host("h1"), group, &[7; 1000]));
    let (mut wires, mut delivered) = ([(); 2].map(|()| Vec::with_capacity(2000)), 0);
    let mut round = || {
        for frame in &frames {
            let [a, b] = &mut wires;
            a.clear();
            b.clear();
            first.process(Port(3), frame, Nanos::ZERO, |out| a.extend(out.header.iter().chain(out.payload)));
            transit.process(Port(1), a, Nanos::ZERO, |out| b.extend(out.header.iter().chain(out.payload)));
            last.process(Port(1), b, Nanos::ZERO, |out| {
                delivered += usize::from(b.as_ptr_range().contains(&out.payload.as_ptr()))
            });
        }
    };
    round(); // sizes the buffers
    assert_eq!(allocation_counter::measure(round).count_total, 0);
    assert_eq!(delivered, 4, "a payload is borrowed from the input, not copied");
}
