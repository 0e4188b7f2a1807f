use std::collections::BTreeSet;

use super::*;
use crate::wire::ip;
use crate::wire::membership::Filter;

fn touched(world: &mut World) -> String {
    let names: BTreeSet<&str> =
        world.written.drain(..).map(|(switch, _)| world.network.name(switch)).collect();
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
    world.report_from("h4", Filter::IsExclude, "239.0.0.1", &[]);
    world.pass(WHILE);
    assert_eq!(world.receivers("h1", "239.0.0.1"), "h2 h3 h4");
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
        ["h1", "h3", "h4"].into_iter().for_each(|host| world.join(host, group));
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
    world.report_from("h3", Filter::Allow, "232.0.0.1", &h1);
    world.report_from("h4", Filter::ToExclude, "232.0.0.1", &h1);
    for _ in 0..2 {
        for (sender, receiver) in [("h1", "h3"), ("h2", "h4")] {
            assert_eq!(world.spread(sender, &world.datagram(sender, "232.0.0.1"), MOMENT), receiver);
        }
    }
    world.assert_settled();
}

#[test]
fn a_sender_that_no_one_hears_stops_reaching_the_controller_and_is_forgotten() {
    let mut world = World::new(&ring(3, GROUPS));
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
    (1..=4).for_each(|n| world.join("h2", &format!("239.0.0.{n}")));
    world.leave("h2", "239.0.0.1");
    world.pass(MOMENT);
    world.join("h2", "239.0.0.5");
    world.pass(MOMENT);
    assert_eq!(
        world.events("join"),
        ["s2:3 joins 239.0.0.1", "s2:3 joins 239.0.0.2", "s2:3 joins 239.0.0.5"]
    );
    assert_eq!(world.events("limit"), ["s2:3 is at its limit of 2 groups (groups_per_host)"]);
}

#[test]
fn a_join_keeps_to_a_groups_steering() {
    let group =
        "groups: [{name: g, address: 239.0.0.1, source: h1, receivers: [h5], avoid: [s2], rate: 1Mbps}]";
    let config = ring(5, group).replace("['s4:1', 's5:2']", "{between: ['s4:1', 's5:2'], cost: 9}");
    let mut world = World::new(&config);
    // One is behind a link that the underlay does not use, and one on the avoided switch.
    ["h4", "h2"].into_iter().for_each(|host| world.join(host, "239.0.0.1"));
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
