//! Several devices behind a port, and devices that move or change.

use treegate_model::config::Kind;
use treegate_switch::frames;
use treegate_wire::ethernet;

use super::*;

const BARE: &str = "topology: {switches: [s1, s2, s3, s4]}";
const SECOND: Nanos = Nanos::seconds(1);

fn unicast(from: &Host, to: &Host) -> Vec<u8> {
    ethernet::frame(to.mac, from.mac, 0x88b5, b"data")
}

/// Every port's own host says something.
fn introduce_hosts(world: &mut World) -> Host {
    for host in ["h1", "h2", "h3", "h4"] {
        world.leave(host, "239.0.0.1");
    }
    world.pass(MOMENT);
    world.network.host(world.node("h1")).clone()
}

#[test]
fn each_device_behind_a_port_is_learned_up_to_the_limit() {
    for topology in [BARE.to_owned(), ring(4, "")] {
        let mut world =
            World::cabled(&ring(4, ""), &format!("{topology}\ncontroller: {{devices_per_port: 3}}"));
        let h1 = introduce_hosts(&mut world);
        let guests = [1, 2, 3].map(|number| guest(&world, number));
        for guest in &guests {
            world.send("h3", &unicast(guest, &h1));
        }
        world.pass(MOMENT);
        let reached = |world: &mut World| {
            guests.each_ref().map(|to| world.spread("h1", &unicast(&h1, to), Nanos::ZERO))
        };
        assert_eq!(reached(&mut world), ["h3", "h3", "h2 h3 h4"]);
        assert!(world.events("limit")[0].ends_with("s3:3 is at its limit of 3 devices (devices_per_port)"));
        assert_eq!(world.spread("h3", &unicast(&guests[0], &guests[1]), Nanos::ZERO), "");
        world.assert_settled();

        world.pass(WHILE);
        world.written.clear();
        world.reboot();
        world.pass(Nanos::seconds(301));
        assert_eq!(world.written, []);
        world.send("h3", &frames::arp_request(&guests[0], h1.ipv4));
        world.leave("h3", "239.0.0.1");
        world.send("h3", &unicast(&guests[2], &h1));
        world.pass(MOMENT);
        assert_eq!(reached(&mut world), ["h3", "h2 h3 h4", "h3"]);
    }
}

#[test]
fn two_hosts_that_change_places_are_followed_by_any_frame_and_asked_for_their_groups() {
    let mut world = World::cabled(&ring(4, ""), BARE);
    let h1 = introduce_hosts(&mut world);
    let [h2, h3] = ["h2", "h3"].map(|name| world.network.host(world.node(name)).clone());
    world.pass(SECOND);
    world.received.clear();
    world.send("h3", &unicast(&h2, &h1));
    world.send("h2", &unicast(&h3, &h1));
    world.pass(MOMENT);
    assert!(world.queries_at("h3").iter().any(|(_, query)| query.max_response_time.as_millis() == 100));
    assert_eq!([&h2, &h3].map(|to| world.spread("h1", &unicast(&h1, to), Nanos::ZERO)), ["h3", "h2"]);
    world.assert_settled();
}

#[test]
fn a_new_address_is_followed_and_two_addresses_do_not_take_turns_for_ever() {
    let mut world = World::new(&ring(4, ""));
    let h1 = introduce_hosts(&mut world);
    let announce = |world: &mut World, mac: Mac, last_byte: u8| {
        world.pass(SECOND);
        let host = Host { mac, ipv4: [10, 0, 0, last_byte].into(), ..h1.clone() };
        world.send("h1", &frames::arp_request(&host, [10, 0, 0, 2].into()));
        world.pass(MOMENT);
        serde_json::json!(world.controller.topology())["hosts"][0].clone()
    };
    assert_eq!(announce(&mut world, h1.mac, 77)["ip"], "10.0.0.77");
    assert_eq!(announce(&mut world, Mac([2; 6]), 77)["mac"], "02:02:02:02:02:02");
    for turn in 0..20 {
        announce(&mut world, Mac([2; 6]), 77 + turn % 2);
    }
    assert!(world.events("host").len() <= 6, "{:?}", world.events("host"));

    // What a router passes on says nothing of its own address.
    let before = serde_json::json!(world.controller.topology())["hosts"][0].clone();
    let routed = Host { mac: Mac([2; 6]), ..guest(&world, 9) };
    world.spread("h1", &frames::datagram(&routed, [239, 0, 0, 9].into(), b"x"), MOMENT);
    assert_eq!(serde_json::json!(world.controller.topology())["hosts"][0], before);
}

#[test]
fn listed_hosts_may_share_a_port() {
    let config = "topology:
  switches: [s1, s2, s3, s4]
  hosts: [h1, {name: web, mac: '02:00:00:00:07:01'}, {name: db, mac: '02:00:00:00:07:02'}]
groups:
  - {name: down, address: 239.0.0.1, source: h1, receivers: [web, db], transport: seet}
  - {name: up, address: 239.0.0.2, source: db, receivers: [h1]}";
    let mut world = World::cabled(&ring(4, ""), config);
    let h1 = world.network.host(world.node("h1")).clone();
    world.leave("h1", "239.0.0.1");
    for number in [1, 2] {
        world.send("h3", &unicast(&guest(&world, number), &h1));
    }
    world.pass(MOMENT);
    assert_eq!([world.receivers("h1", "239.0.0.1"), world.receivers("h3", "239.0.0.2")], ["h3", "h1"]);
    assert_eq!(
        world.controller.view().one(Kind::Group, "down").unwrap()["unreachable"],
        serde_json::json!([])
    );
    world.assert_settled();
}

#[test]
fn the_controller_answers_for_a_gateway_that_no_host_is() {
    let hosts = "hosts: [{name: h1, ip: 10.0.1.1/24, gateway: 10.0.1.10},";
    let mut world = World::new(&ring(3, "").replace("hosts: [h1,", hosts));
    let h1 = world.network.host(world.node("h1")).clone();
    assert!(
        world
            .controller
            .topology_file()
            .contains(r#"ip: "10.0.1.1/24", ipv6: "fd00::1", gateway: "10.0.1.10""#)
    );
    world.spread("h1", &frames::arp_request(&h1, [10, 0, 1, 10].into()), MOMENT);
    let (_, reply) = world.received.iter().find(|(_, frame)| frame[..6] == h1.mac.0).unwrap();
    assert_eq!(
        hex::encode(&reply[20..42]),
        "0002027467000001 0a00010a 080000000001 0a000101".replace(' ', "")
    );
}

#[test]
fn an_address_goes_to_the_device_that_claims_it_and_a_move_takes_no_ports_link() {
    let mut world = World::cabled(&ring(4, ""), BARE);
    let h1 = introduce_hosts(&mut world);
    let heir = Host { ipv4: h1.ipv4, ..guest(&world, 1) };
    let owners = |world: &World| {
        let topology = serde_json::json!(world.controller.topology());
        let hosts = topology["hosts"].as_array().unwrap().iter();
        hosts.filter(|host| host["ip"] == "10.0.0.1").map(|host| host["at"].to_string()).collect::<String>()
    };
    world.send("h3", &frames::arp_request(&heir, [10, 0, 0, 2].into()));
    world.pass(SECOND);
    assert_eq!(owners(&world), r#""s3:3""#);
    for _ in 0..10 {
        for (port, host) in [("h1", &h1), ("h3", &heir)] {
            world.send(port, &frames::arp_request(host, [10, 0, 0, 2].into()));
            world.pass(SECOND);
        }
    }
    assert!(world.events("host").len() < 12, "{:?}", world.events("host"));

    world.send("h4", &unicast(&h1, &heir));
    world.pass(MOMENT);
    assert!(world.events("host").pop().unwrap().ends_with("is at s4:3, and was at s1:3"));
    let file = world.controller.topology_file();
    assert!(file.contains(r#"  - ["host-080000000004", "s4:3"]"#), "{file}");
    assert!(file.contains(r#"  # ["host-080000000001", "s4:3"]"#), "{file}");
}
