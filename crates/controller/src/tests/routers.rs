//! Multicast routers on edge ports, and the querier election.

use std::collections::BTreeSet;
use std::time::Duration;

use treegate_switch::frames;
use treegate_wire::membership;
use treegate_wire::membership::RecordType;

use super::*;

fn query_from(world: &World, host: &str, address: &str) -> Vec<u8> {
    let mac = world.network.host(world.node(host)).mac;
    frames::general_query(mac, address.parse().unwrap(), Duration::from_secs(4))
}

/// The addresses that query `host` in the next five seconds.
fn queriers(world: &mut World, host: &str) -> String {
    world.received.clear();
    world.pass(Nanos::seconds(5));
    let addresses = BTreeSet::from_iter(world.queries_at(host).into_iter().map(|(_, query)| query.querier));
    Vec::from_iter(addresses.iter().map(ToString::to_string)).join(" ")
}

#[test]
fn a_router_gets_every_report_and_every_group_until_it_falls_silent() {
    let mut world = World::new(&ring(4, GROUPS));
    assert_eq!(world.spread("h4", &query_from(&world, "h4", "10.0.0.4"), MOMENT), "h1 h2 h3");
    assert_eq!(world.events("router"), ["h4 at s4:3 is a multicast router for IPv4"]);
    let report = frames::report(
        world.network.host(world.node("h3")),
        RecordType::ToExclude,
        [239, 0, 0, 9].into(),
        &[],
    );
    assert_eq!(world.spread("h3", &report, MOMENT), "h4");
    for (sender, group, receivers) in [
        ("h1", "239.0.0.9", "h3 h4"),
        ("h1", "239.0.0.8", "h4"),
        ("h4", "239.0.0.9", "h3"),
        ("h1", "239.0.0.1", "h2 h3 h4"),
        ("h1", "ff3e::1", "h2 h3"),
    ] {
        assert_eq!(world.spread(sender, &world.datagram(sender, group), MOMENT), receivers);
        assert_eq!(world.receivers(sender, group), receivers);
    }
    world.assert_settled();
    world.pass(Nanos::seconds(9));
    assert_eq!(world.receivers("h1", "239.0.0.1"), "h2 h3");
    world.assert_settled();
}

#[test]
fn the_lowest_address_is_the_querier() {
    let own_ipv6 = "fe80::ffff:ffff:ffff:ffff";
    for (own, router, left) in [
        ("0.0.0.0", "10.0.0.4", own_ipv6.to_owned()),
        ("10.0.0.9", "10.0.0.4", own_ipv6.to_owned()),
        ("9.0.0.3", "10.0.0.4", format!("9.0.0.3 {own_ipv6}")),
        ("9.0.0.3", "0.0.0.0", format!("9.0.0.3 {own_ipv6}")),
        ("9.0.0.3", "fe80::4", "9.0.0.3".to_owned()),
    ] {
        let mut world = World::new(&ring(4, &format!("controller: {{query_interval: 2s, querier: {own}}}")));
        world.spread("h4", &query_from(&world, "h4", router), MOMENT);
        assert_eq!(queriers(&mut world, "h1"), left, "{own} against {router}");
        assert_eq!(world.events("router").len(), usize::from(router != "0.0.0.0"));
        assert_eq!(queriers(&mut world, "h1"), format!("{own} {own_ipv6}"), "once {router} is silent");
    }
}

#[test]
fn a_router_that_does_not_query_is_known_by_its_pim_or_by_the_config() {
    let mut world = World::new(&ring(5, &format!("{GROUPS}\ncontroller: {{router_ports: ['s5:3']}}")));
    let mut hello = world.datagram("h4", "224.0.0.13");
    hello[23] = etherparse::IpNumber::PIM.0;
    assert_eq!(world.spread("h4", &hello, MOMENT), "h1 h2 h3 h5");
    world.pass(WHILE);
    world.reboot();
    world.pass(WHILE);
    assert_eq!(
        [world.receivers("h1", "239.0.0.1"), world.receivers("h1", "ff3e::1")],
        ["h2 h3 h4 h5", "h2 h3 h5"]
    );
    assert_eq!(
        serde_json::json!(world.controller.topology())["router_ports"],
        serde_json::json!(["s4:3", "s5:3"])
    );
}

#[test]
fn an_unknown_igmp_message_is_flooded() {
    let mut world = World::new(&ring(3, ""));
    let h1 = world.network.host(world.node("h1"));
    let dvmrp_probe =
        membership::frame(h1.mac, h1.ipv4.into(), [224, 0, 0, 4].into(), vec![0x13, 1, 0, 0, 0, 0, 0, 0]);
    assert_eq!(world.spread("h1", &dvmrp_probe, MOMENT), "h2 h3");
}
