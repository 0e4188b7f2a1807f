use treegate_model::Config;
use treegate_switch::frames;
use treegate_wire::ethernet::ether_type;
use treegate_wire::{ethernet, lldp};

use super::*;

const BARE: &str = "topology: {switches: [s1, s2, s3, s4]}";

fn arp(world: &World, from: &str, to: &str) -> Vec<u8> {
    frames::arp_request(world.network.host(world.node(from)), world.network.host(world.node(to)).ipv4)
}

fn last_probe(world: &mut World, host: &str) -> Vec<u8> {
    let is_probe =
        |(at, frame): &&(_, Vec<u8>)| *at == world.node(host) && frame[..6] == lldp::NEAREST_BRIDGE.0;
    world.received.iter().rfind(is_probe).unwrap().1.clone()
}

#[test]
fn a_ring_and_its_hosts_are_found_and_printed() {
    let mut world = World::cabled(&ring(4, ""), BARE);
    assert_eq!(world.events("link_up").len(), 4);
    // The first request finds no way in, but is shown to the ports where no one has spoken yet.
    assert_eq!(world.spread("h1", &arp(&world, "h1", "h3"), MOMENT), "h2 h3 h4");
    world.join("h3", "239.0.0.1");
    world.pass(MOMENT);
    assert_eq!(world.spread("h1", &arp(&world, "h1", "h3"), MOMENT), "h3");
    world.assert_settled();

    let file = world.controller.topology_file();
    insta::assert_snapshot!(file);
    assert_eq!(Config::parse(&file).unwrap().network.links().len(), 2 * (4 + 2));
}

#[test]
fn a_listed_host_is_known_by_its_address_and_a_stranger_by_its_lldp_name() {
    let truth = ring(4, "").replace("hosts: [h1,", "hosts: [{name: h1, mac: '02:00:00:00:00:aa'},");
    let config = "topology: {switches: [s1, s2, s3, s4], hosts: [camera]}
groups: [{name: g, address: 239.0.0.1, source: camera}]";
    let mut world = World::cabled(&truth, config);
    world.send("h1", &arp(&world, "h1", "h2"));
    let hello = lldp::emit("printer", "eth0", 120, &[0, 0x12, 0x0f, 1]);
    let mac = world.network.host(world.node("h2")).mac;
    world.send("h2", &ethernet::frame(lldp::NEAREST_BRIDGE, mac, ether_type::LLDP, &hello));
    world.join("h2", "239.0.0.1");
    world.pass(MOMENT);
    assert_eq!(
        world.controller.view().one(treegate_model::config::Kind::Group, "g").unwrap()["receivers"][0],
        "printer"
    );
    assert_eq!(world.receivers("h1", "239.0.0.1"), "h2");
    world.assert_settled();
}

#[test]
fn a_learned_host_may_move_and_a_cabled_one_may_not() {
    for (config, place) in [(BARE.to_owned(), "s2:3"), (ring(4, ""), "s1:3")] {
        let mut world = World::cabled(&ring(4, ""), &config);
        let request = arp(&world, "h1", "h4");
        for sender in ["h1", "h2"] {
            world.send(sender, &request);
            world.pass(WHILE);
        }
        let topology = serde_json::json!(world.controller.topology());
        assert_eq!(topology["hosts"][0]["at"], place);
        assert_eq!(
            topology["miscabling"][0].as_str(),
            (place == "s1:3").then_some("s2:3 leads to h1, but the config has h2 there")
        );
        world.assert_settled();
    }
}

#[test]
fn swapped_cables_are_reported_and_used() {
    let config = ring(4, GROUPS);
    let truth = config.replace("'s1:1'", "'x'").replace("'s1:2'", "'s1:1'").replace("'x'", "'s1:2'");
    let mut world = World::cabled(&truth, &config);
    let expected = [
        "s1:1 leads to s4:1, but the config has s2:2 there",
        "s1:2 leads to s2:2, but the config has s4:1 there",
    ];
    assert_eq!(serde_json::json!(world.controller.topology())["miscabling"], serde_json::json!(expected));
    assert_eq!(world.receivers("h1", "ff3e::1"), "h2 h3");
    world.assert_settled();
}

#[test]
fn the_configs_links_carry_traffic_before_any_probe_returns() {
    let mut world = World::new(&ring(4, GROUPS));
    world.stored = None;
    world.pipelines.fill(Default::default());
    world.reboot();
    world.pass(MOMENT);
    assert!(
        serde_json::json!(world.controller.topology())["links"]
            .as_array()
            .unwrap()
            .iter()
            .all(|link| link["confirmed"] == false)
    );
    assert_eq!(world.receivers("h1", "239.0.0.1"), "h2 h3");
}

#[test]
fn hosts_cannot_fake_a_link() {
    let line = ring(4, "").replace("['s4:1', 's1:2'], ", "");
    let mut world = World::cabled(&line, BARE);
    let [at_h1, at_h4] = ["h1", "h4"].map(|host| last_probe(&mut world, host));
    let claiming = |probe: &[u8], name: &[u8]| [&probe[..17], name, &probe[19..]].concat();
    // Sent back, changed to name another switch, and passed on too late.
    for (from_h1, from_h4) in
        [(at_h1.clone(), at_h4.clone()), (claiming(&at_h1, b"s4"), claiming(&at_h4, b"s1")), (at_h4, at_h1)]
    {
        world.send("h1", &from_h1);
        world.send("h4", &from_h4);
        world.pass(MOMENT);
    }
    assert_eq!(world.events("link_up").len(), 3);
    assert_eq!(world.events("forged_probe").len(), 2);
}

#[test]
fn a_second_cable_between_two_switches_is_found_and_used() {
    let config = ring(3, GROUPS);
    let mut world = World::cabled(&config.replace("links: [", "links: [['s1:9', 's2:9'], "), &config);
    world.set_link("s1", "s3", false);
    let cables = world.network.links_between(world.node("s1"), world.node("s2")).to_vec();
    for cable in cables {
        world.cut.extend([cable, cable.reverse()]);
        world.pass(WHILE);
        assert_eq!([world.receivers("h1", "239.0.0.1"), world.receivers("h1", "ff3e::1")], ["h2 h3"; 2]);
        world.assert_settled();
        world.cut.retain(|&link| link != cable && link != cable.reverse());
        world.pass(WHILE);
    }
    assert_eq!(Config::parse(&world.controller.topology_file()).unwrap().network.links().len(), 2 * (4 + 3));
}

#[test]
fn a_shutdown_lldpdu_is_no_sighting() {
    let mut world = World::cabled(&ring(4, ""), BARE);
    for (ttl, hosts) in [(0, 0), (120, 1)] {
        let hello = lldp::emit("printer", "eth0", ttl, &[0, 0x12, 0x0f, 1]);
        world.send(
            "h2",
            &ethernet::frame(lldp::NEAREST_BRIDGE, treegate_wire::Mac([2; 6]), ether_type::LLDP, &hello),
        );
        world.pass(MOMENT);
        assert_eq!(world.events("host").len(), hosts);
    }
}

fn put_a_bridge_between(world: &mut World, a: &str, b: &str) {
    let link = world.network.link_between(world.node(a), world.node(b)).unwrap();
    world.bridged.extend([link, link.reverse()]);
    world.pass(WHILE);
}

#[test]
fn a_link_with_a_bridge_is_watched_and_streams_cross_it_only_with_its_delay() {
    let rest =
        format!("{GROUPS}\nstreams: [{{name: f, talker: h1, listeners: [h2], period: 1ms, size: 200B}}]");
    let hops = |world: &World| {
        world.controller.model.plan.tas.streams.values().flatten().map(|copy| copy.links.len()).sum::<usize>()
    };
    let given = ring(4, &rest)
        .replace("['s1:1', 's2:2']", "{between: ['s1:1', 's2:2'], bridge: {min: 1us, max: 20us}}");
    for (config, warnings, links) in [(ring(4, &rest), 1, 5), (given, 0, 3)] {
        let mut world = World::new(&config);
        put_a_bridge_between(&mut world, "s1", "s2");
        assert_eq!((world.events("link_down").len(), world.events("miscabled").len()), (0, warnings));
        assert_eq!((hops(&world), world.receivers("h1", "239.0.0.1")), (links, "h2 h3".to_owned()));
        world.set_link("s1", "s2", false);
        world.pass(WHILE);
        assert_eq!(world.events("link_down"), ["the link s1:1 - s2:2 is down"]);
    }
}

#[test]
fn a_link_with_a_bridge_is_found() {
    let mut world = World::cabled(&ring(4, ""), BARE);
    put_a_bridge_between(&mut world, "s1", "s2");
    world.reboot();
    world.pass(WHILE);
    let found = world.controller.discovery.to_yaml();
    assert_eq!(found.matches("bridge").count(), 1);
    assert!(found.contains(r#"{between: ["s1:1", "s2:2"], bridge: unknown}"#), "{found}");
}
