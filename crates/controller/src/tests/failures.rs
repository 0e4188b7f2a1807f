use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::json;
use treegate_device::tables::entry::{Action, Key};
use treegate_model::config::Kind;
use treegate_model::network::Port;
use treegate_switch::frames;
use treegate_wire::ethernet;

use super::*;

const STREAMS: &str = "streams:
  - {name: near, talker: h1, listeners: [h2], period: 1ms, size: 200B}
  - {name: far, talker: h3, listeners: [h4], period: 1ms, size: 200B}
  - {name: twice, talker: h1, listeners: [h3], period: 1ms, size: 200B, redundancy: 2}";

fn unicast(world: &mut World, from: &str, to: &str) -> String {
    let [source, destination] = [from, to].map(|name| world.network.host(world.node(name)).mac);
    world.spread(from, &ethernet::frame(destination, source, 0x88b5, b"data"), Nanos::ZERO)
}

#[test]
fn bier_is_rerouted_within_a_second_and_stays_whole_through_the_replan() {
    let mut world = World::new(&ring(8, GROUPS));
    world.set_link("s1", "s2", false);
    while world.events("link_down").is_empty() {
        world.pass(Nanos::millis(1));
    }
    assert!(world.now < Nanos::millis(2850));
    world.pass(Nanos::millis(3));
    assert_eq!((&*world.receivers("h1", "239.0.0.1"), &*world.receivers("h1", "ff3e::1")), ("h2 h3", ""));
    world.watch(WHILE, |world| {
        assert_eq!(world.receivers("h1", "239.0.0.1"), "h2 h3");
        for n in 2..=8 {
            _ = unicast(world, &format!("h{n}"), "h1");
        } // must not loop
    });
    assert_eq!(world.receivers("h1", "ff3e::1"), "h2 h3");
    world.assert_settled();
}

#[test]
fn new_routes_do_not_wait_for_the_plan() {
    let mut world = World::new(&ring(8, GROUPS));
    world.planning_time = Nanos::seconds(10);
    world.set_link("s1", "s2", false);
    world.pass(WHILE);
    assert_eq!((&*world.receivers("h1", "ff3e::1"), &*unicast(&mut world, "h1", "h2")), ("h2 h3", "h2"));
}

#[test]
fn a_link_comes_back_without_a_lost_packet_or_a_storm() {
    let mut world = World::new(&ring(8, GROUPS));
    world.set_link("s1", "s2", false);
    world.pass(WHILE);
    world.set_link("s1", "s2", true);
    world.written.clear();
    let broadcast = frames::arp_request(world.network.host(world.node("h5")), [10, 0, 0, 1].into());
    world.watch(WHILE, |world| {
        assert_eq!([world.receivers("h1", "239.0.0.1"), world.receivers("h1", "ff3e::1")], ["h2 h3"; 2]);
        for n in 2..=8 {
            assert_eq!(unicast(world, &format!("h{n}"), "h1"), "h1");
        }
        assert!(world.spread("h5", &broadcast, Nanos::ZERO).len() <= "h1 h2 h3 h4 h6 h7 h8".len());
    });
    assert!(world.written.len() > 20);
    world.assert_settled();
}

#[test]
fn a_link_that_fails_one_way_is_down() {
    let mut world = World::new(&ring(4, GROUPS));
    world.cut.insert(world.network.link_between(world.node("s2"), world.node("s1")).unwrap());
    world.pass(WHILE);
    assert_eq!(unicast(&mut world, "h2", "h1"), "h1");
}

#[test]
fn a_link_that_carries_frames_stays_up_without_its_probes_and_a_cut_is_still_found() {
    let mut world = World::new(&ring(4, GROUPS));
    world.overloaded.extend([world.node("s1"), world.node("s2")]);
    world.pass(Nanos::seconds(10));
    assert_eq!(world.events("link_down"), [""; 0]);
    world.set_link("s1", "s2", false);
    world.pass(Nanos::seconds(1));
    assert_eq!(world.events("link_down"), ["the link s1:1 - s2:2 is down"]);
}

#[test]
fn a_switch_that_answers_nothing_loses_its_links_within_a_second() {
    let mut world = World::new(&ring(4, GROUPS));
    world.hung.insert(world.node("s2"));
    world.set_link("s1", "s2", false);
    world.set_link("s2", "s3", false);
    world.pass(Nanos::millis(850));
    assert_eq!(world.events("link_down").len(), 2);
}

#[test]
fn only_the_streams_that_must_move_do() {
    let mut world = World::new(&ring(4, STREAMS));
    let copies = |world: &World| {
        ["near", "far", "twice"]
            .map(|name| world.controller.view().one(Kind::Stream, name).unwrap()["copies"].clone())
    };
    let before = copies(&world);
    world.set_link("s1", "s2", false);
    world.pass(WHILE);
    let after = copies(&world);
    assert_eq!((after[0][0]["links"].as_array().unwrap().len(), &after[1..]), (5, &before[1..]));
    world.assert_settled();
}

#[test]
fn new_gate_lists_take_over_at_one_cycle_boundary() {
    let stream = |name: &str, period: &str| json!({"name": name, "talker": "h1", "listeners": ["h3"], "period": period, "size": "1500B"});
    let mut world = World::new(&ring(4, &format!("streams: [{}]", stream("old", "2ms"))));
    // Each switch's gate for queue 7 towards h3, at the same instants of the next 10 ms.
    let gates = |world: &World, switch: usize, from: Nanos| -> Vec<Nanos> {
        let pipeline = &world.pipelines[switch];
        let port = Port(if switch == 2 { 3 } else { 1 });
        (0..2000)
            .map(|step| pipeline.release(port, 7, from + Nanos(5000 * step) + world.skews[switch]).unwrap())
            .collect()
    };
    let old: Vec<_> = world.pipelines.clone();
    world.add(Kind::Stream, stream("new", "3ms")).unwrap();
    world.pass(MOMENT);
    let armed = world.pipelines.clone();
    let from = |switch: usize| match world.tables(treegate_model::network::NodeId::new(switch)).0
        [&Key::NEXT_CLOCK]
    {
        Action::SetNextClock { from_ns, .. } => Nanos(from_ns as i64),
        _ => unreachable!(),
    };
    assert_eq!(([from(1), from(2)], from(0).0 % 6_000_000), ([from(0); 2], 0));
    let boundary = from(0) - (world.time().wall - world.now);

    world.pass(WHILE);
    world.assert_settled();
    for (reference, start) in [(world.pipelines.clone(), boundary), (old, boundary - Nanos::millis(12))] {
        for switch in 0..3 {
            let [expected, actual] = [&reference, &armed].map(|pipelines| {
                world.pipelines.clone_from(pipelines);
                gates(&world, switch, start)
            });
            assert!(expected == actual, "s{} from {start}", switch + 1);
        }
    }
}

#[test]
fn a_drifting_clock_is_corrected() {
    let mut world = World::new(&ring(4, STREAMS));
    world.skews[1] += Nanos::millis(3);
    world.written.clear();
    world.pass(Nanos::seconds(21));
    assert_eq!(world.events("clock"), ["s2's clock was 3ms off"]);
    assert_eq!(world.written.len(), 1);
}

#[test]
fn a_restarted_switch_is_avoided_until_it_is_programmed() {
    let mut world = World::new(&ring(4, &format!("{GROUPS}\n{STREAMS}")));
    world.restart(world.node("s2"));
    world.pass(MOMENT);
    world.watch(WHILE, |world| assert!(world.receivers("h1", "ff3e::1").ends_with("h3")));
    assert_eq!(world.receivers("h1", "ff3e::1"), "h2 h3");
    world.assert_settled();
}

#[test]
fn a_hung_switch_holds_up_no_other() {
    let mut world = World::new(&ring(6, GROUPS));
    world.hung.insert(world.node("s4"));
    world.join("h4", "239.0.0.1");
    world.pass(MOMENT);
    world.join("h5", "239.0.0.1");
    world.pass(MOMENT);
    assert_eq!(world.receivers("h1", "239.0.0.1"), "h2 h3 h5");
    world.set_link("s1", "s6", false);
    world.pass(WHILE);
    assert_eq!(unicast(&mut world, "h1", "h5"), "h5");
}

#[test]
fn drift_is_found_and_repaired() {
    let mut world = World::new(&ring(4, GROUPS));
    world.pipelines[1].set(Key::Receivers { group: [239, 0, 0, 1].into() }, None);
    world.pipelines[1].set(Key::FailedPort { port: Port(1) }, Some(Action::Down {}));
    world.pass(Nanos::seconds(31));
    assert_eq!(world.events("drift"), ["s2: repairing 2 entries that were not as written"]);
    world.assert_settled();
}

/// Faults come faster than the controller can finish with them.
#[test]
fn overlapping_faults_end_in_the_plan() {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(5);
    let mut world = World::new(&ring(
        6,
        &format!("{GROUPS}\n{STREAMS}\ncontroller: {{probe_interval: 10ms, leave_delay: 20ms}}"),
    ));
    let groups = ["239.0.0.1", "ff3e::1", "239.0.0.2", "ff3e::2"];
    for step in 1..=600 {
        let n = rng.random_range(1..=6);
        let group = groups.choose(&mut rng).unwrap();
        let switch = format!("s{n}");
        let host = format!("h{n}");
        match rng.random_range(0..12) {
            0..3 => world.set_link(&switch, &format!("s{}", n % 6 + 1), rng.random_bool(0.6)),
            3 => world.restart(world.node(&switch)),
            4 if step % 4 == 0 => world.reboot(),
            4..8 => world.join(&host, group),
            8..10 => world.leave(&host, group),
            _ => _ = world.receivers(&host, group),
        }
        world.pass(Nanos(rng.random_range(1_000_000..40_000_000)));
        if step % 20 == 0 {
            world.pass(WHILE);
            world.assert_settled();
            let network = &world.controller.model.config.network;
            assert!(network.links().all(|link| network.is_up(link) != world.cut.contains(&link)));
        }
    }
}

#[test]
fn after_a_cut_the_more_useful_stream_runs_and_an_event_names_the_other() {
    let stream = |name: &str, ends: &str, utility: u8| {
        format!(
            "  - {{name: {name}, {ends}, period: 100us, size: 1500B, frames: 5, deadline: 1ms, utility: {utility}}}\n"
        )
    };
    let streams = stream("video", "talker: h4, listeners: [h3]", 1)
        + &stream("brake", "talker: h1, listeners: [h2]", 7);
    let mut world = World::new(&ring(4, &format!("streams:\n{streams}")));
    world.set_link("s1", "s2", false);
    world.pass(WHILE);
    assert_eq!(
        world.events("rejected"),
        ["video is rejected: brake needs its place, and has a higher utility of 7"]
    );
    let brake = world.controller.view().one(treegate_model::config::Kind::Stream, "brake").unwrap();
    assert_eq!(brake["unreachable"], json!([]));
    world.assert_settled();
}

#[test]
fn a_switch_that_has_refused_an_entry_is_not_settled_until_an_audit() {
    use treegate_device::agent::Report;

    use crate::Event;

    let mut world = World::new(&ring(4, GROUPS));
    world.handle(Event::Switch(world.node("s1"), Report::Written(vec!["an entry".to_owned()])));
    world.pass(MOMENT);
    assert!(!world.controller.health().settled);
    world.pass(WHILE);
    world.assert_settled();
}
