use std::collections::BTreeSet;
use std::net::IpAddr;

use treegate_switch::frames;
use treegate_wire::membership::{RecordType, message_type};
use treegate_wire::vlan::Vlan;
use treegate_wire::{ip, membership};

use super::*;

fn touched(world: &mut World) -> String {
    // A host's first frame, of whatever kind, makes it a known station.
    let written = world.written.drain(..).filter(|(_, update)| update.key.name() != "stations");
    let names: BTreeSet<&str> = written.map(|(switch, _)| world.network.name(switch)).collect();
    Vec::from_iter(names).join(" ")
}

#[test]
fn a_join_or_leave_touches_only_the_first_and_the_last_switch() {
    for (group, switches) in [("239.0.0.1", "s1 s5"), ("ff3e::1", "s1")] {
        let mut world = World::new(&ring(8, GROUPS));
        touched(&mut world);
        world.join("h5", group);
        world.pass(MOMENT);
        assert_eq!((&*world.receivers("h1", group), &*touched(&mut world)), ("h2 h3 h5", switches));
        world.assert_settled();

        // A listed receiver stays, whatever it says.
        world.leave("h5", group);
        world.leave("h2", group);
        world.pass(WHILE + MOMENT);
        assert_eq!((&*world.receivers("h1", group), &*touched(&mut world)), ("h2 h3", switches));
    }
}

#[test]
fn a_leave_is_queried_twice_and_another_listener_can_object() {
    let mut world = World::new(&ring(4, GROUPS));
    world.join("h4", "239.0.0.1");
    world.leave("h4", "239.0.0.1");
    world.received.clear();
    world.pass(Nanos::millis(1500));
    let group_mac = ip::group_mac([239, 0, 0, 1].into());
    assert_eq!(world.received.iter().filter(|(_, frame)| frame[..6] == group_mac.0).count(), 2);
    world.report_from("h4", RecordType::IsExclude, "239.0.0.1", &[]);
    world.pass(WHILE);
    assert_eq!(world.receivers("h1", "239.0.0.1"), "h2 h3 h4");
}

#[test]
fn the_second_query_has_the_s_flag_once_the_first_is_answered() {
    let mut world = World::new(&ring(4, GROUPS));
    world.join("h4", "239.0.0.1");
    world.received.clear();
    world.leave("h4", "239.0.0.1");
    world.pass(MOMENT);
    world.report_from("h4", RecordType::IsExclude, "239.0.0.1", &[]);
    world.pass(WHILE);
    let queries = world.queries_at("h4").into_iter().filter(|(_, query)| !query.group.is_unspecified());
    assert_eq!(Vec::from_iter(queries.map(|(_, query)| query.suppresses_router_processing)), [false, true]);
}

#[test]
fn a_source_specific_address_needs_a_source_unless_the_config_gives_one() {
    let mut world = World::new(&ring(4, &GROUPS.replace("ff3e::1", "ff3e::8000:1")));
    let h1 = world.network.host(world.node("h1")).ipv4.into();
    let h2 = world.network.host(world.node("h2")).clone();
    let v2_report = vec![message_type::IGMP_V2_REPORT, 0, 0, 0, 232, 0, 0, 1];
    world.send("h2", &membership::frame(h2.mac, h2.ipv4.into(), [232, 0, 0, 1].into(), v2_report));
    world.join("h3", "232.0.0.1");
    world.report_from("h4", RecordType::Allow, "232.0.0.1", &[h1]);
    world.join("h4", "ff3e::8000:1");
    world.join("h4", "ff3e::8000:2");
    world.pass(MOMENT);
    assert_eq!(world.spread("h1", &world.datagram("h1", "232.0.0.1"), MOMENT), "h4");
    assert_eq!(world.receivers("h1", "ff3e::8000:1"), "h2 h3 h4");
    assert_eq!(world.events("ignored").len(), 3);
}

#[test]
fn each_source_behind_a_port_has_its_own_receivers() {
    for transport in ["bier", "seet"] {
        let mut world = World::new(&ring(4, &format!("controller: {{transport: {transport}}}")));
        let group = "239.0.0.9".parse().unwrap();
        let senders = [
            ("h1", world.network.host(world.node("h1")).clone()),
            ("h2", guest(&world, 2)),
            ("h1", guest(&world, 1)),
        ];
        world.join("h3", "239.0.0.9");
        world.report_from("h4", RecordType::Allow, "239.0.0.9", &[senders[2].1.ipv4.into()]);
        world.pass(MOMENT);
        for wait in [MOMENT, Nanos::ZERO] {
            let spread =
                |(port, host): &(&str, _)| world.spread(port, &frames::datagram(host, group, b"x"), wait);
            assert_eq!(senders.each_ref().map(spread), ["h3", "h3", "h3 h4"]);
        }
        world.pass(WHILE);
        world.assert_settled();
        world.written.clear();
        world.reboot();
        world.pass(WHILE);
        assert_eq!(world.written, []);
    }
}

#[test]
fn beyond_the_limit_of_sources_the_oldest_gives_way_and_none_is_lost() {
    let mut world = World::new(&ring(3, ""));
    world.join("h3", "239.0.0.9");
    world.pass(MOMENT);
    for number in (1..=70).chain(1..=3) {
        let host = Host { mac: world.network.host(world.node("h1")).mac, ..guest(&world, number) };
        assert_eq!(world.spread("h1", &frames::datagram(&host, [239, 0, 0, 9].into(), b"x"), MOMENT), "h3");
    }
    assert_eq!(world.events("limit"), ["over 63 sources behind s1:3 send to 239.0.0.9"]);
    world.assert_settled();
}

#[test]
fn a_listener_is_queried_in_its_vlan_from_the_configured_address_also_after_a_restart() {
    let mut world = World::new(&ring(3, "controller: {query_interval: 2s, querier: 10.0.0.250}"));
    let report = frames::report(
        world.network.host(world.node("h2")),
        RecordType::ToExclude,
        [239, 0, 0, 9].into(),
        &[],
    );
    world.send("h2", &"s30.20".parse::<Vlan>().unwrap().tag(&report));
    world.pass(WHILE);
    world.reboot();
    world.received.clear();
    world.pass(WHILE);
    let vlans = |host| {
        let queries = world
            .queries_at(host)
            .into_iter()
            .filter(|(_, query)| query.querier == IpAddr::from([10, 0, 0, 250]));
        Vec::from_iter(BTreeSet::from_iter(queries.map(|(vlan, _)| vlan.to_string())))
    };
    assert_eq!([vlans("h1"), vlans("h2")], [vec![""], vec!["", "s30.20"]]);
}

#[test]
fn a_silent_listener_times_out() {
    let mut world = World::new(&ring(4, &format!("{GROUPS}\ncontroller: {{query_interval: 4s}}")));
    world.join("h4", "ff3e::1");
    world.pass(Nanos::seconds(9));
    assert_eq!(world.receivers("h1", "ff3e::1"), "h2 h3 h4");
    world.pass(WHILE);
    assert_eq!(world.receivers("h1", "ff3e::1"), "h2 h3");
}

#[test]
fn a_group_is_set_up_on_demand_without_losing_a_packet() {
    for (group, transport) in [("239.9.9.9", "bier"), ("ff3e::9", "seet"), ("239.9.9.9", "auto")] {
        let mut world = World::new(&ring(4, &format!("controller: {{transport: {transport}}}")));
        for host in ["h1", "h3", "h4"] {
            world.join(host, group);
        }
        for (sender, others) in [("h1", "h3 h4"), ("h3", "h1 h4")] {
            let frame = world.datagram(sender, group);
            for _ in 0..40 {
                assert_eq!(world.spread(sender, &frame, Nanos(300_000)), others);
            }
            assert_eq!(world.receivers(sender, group), others);
        }
        world.assert_settled();
    }
}

#[test]
fn source_filters_pick_among_senders() {
    let mut world = World::new(&ring(4, ""));
    let h1 = [world.network.host(world.node("h1")).ipv4.into()];
    world.report_from("h3", RecordType::Allow, "239.0.0.1", &h1);
    world.report_from("h4", RecordType::ToExclude, "239.0.0.1", &h1);
    for _ in 0..2 {
        for (sender, receiver) in [("h1", "h3"), ("h2", "h4")] {
            assert_eq!(world.spread(sender, &world.datagram(sender, "239.0.0.1"), MOMENT), receiver);
        }
    }
    world.assert_settled();
}

#[test]
fn a_sender_that_no_one_hears_stops_reaching_the_controller_and_is_forgotten() {
    let mut world = World::new(&ring(3, GROUPS));
    world.leave("h2", "239.0.0.1"); // so that h2 has been seen
    world.pass(MOMENT);
    let before = world.tables(world.node("s2"));
    // The second address belongs to the config's source alone.
    for group in ["239.9.9.9", "239.0.0.1"] {
        assert_eq!(world.spread("h2", &world.datagram("h2", group), MOMENT), "");
    }
    assert_eq!(world.tables(world.node("s2")).to_string().matches("-> discard").count(), 2);
    world.pass(Nanos::seconds(61));
    assert_eq!(world.tables(world.node("s2")), before);
}

#[test]
fn a_host_has_a_limit_on_its_groups() {
    let mut world = World::new(&ring(3, "controller: {groups_per_host: 2, leave_delay: 0}"));
    for n in 1..=4 {
        world.join("h2", &format!("239.0.0.{n}"));
    }
    world.leave("h2", "239.0.0.1");
    world.pass(MOMENT);
    world.join("h2", "239.0.0.5");
    world.pass(MOMENT);
    assert_eq!(world.events("join"), [1, 2, 5].map(|n| format!("h2 at s2:3 joins 239.0.0.{n}")));
    assert_eq!(world.events("limit"), ["h2 at s2:3 is at its limit of 2 groups (groups_per_host)"]);
}

#[test]
fn a_join_keeps_to_a_groups_steering() {
    let group =
        "groups: [{name: g, address: 239.0.0.1, source: h1, receivers: [h5], avoid: [s2], rate: 1Mbps}]";
    let config = ring(5, group).replace("['s4:1', 's5:2']", "{between: ['s4:1', 's5:2'], cost: 9}");
    let mut world = World::new(&config);
    // One is behind a link that the underlay does not use, and one on the avoided switch.
    for host in ["h4", "h2"] {
        world.join(host, "239.0.0.1");
    }
    world.pass(MOMENT);
    assert_eq!(world.receivers("h1", "239.0.0.1"), "h4 h5");
    world.assert_settled();
}

#[test]
fn a_join_during_a_slow_replan_is_served_at_once_and_kept() {
    let mut world = World::new(&ring(6, GROUPS));
    world.planning_time = Nanos::seconds(3);
    world.set_link("s3", "s4", false);
    world.pass(WHILE);
    world.join("h6", "239.0.0.1");
    world.pass(MOMENT);
    world.watch(WHILE * 2, |world| assert_eq!(world.receivers("h1", "239.0.0.1"), "h2 h3 h6"));
    world.assert_settled();
}
