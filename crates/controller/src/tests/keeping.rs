//! When the scheduler runs again, and when the schedule stays as it is.

use std::sync::Arc;

use serde_json::{Value, json};
use treegate_model::config::Kind;

use super::*;
use crate::Request;

/// The scheduler gives each rejection its reason, so this one lasts only while it does not run.
const MARK: &str = "marked";

fn stream(name: &str, frames: u32) -> Value {
    json!({"name": name, "talker": "h1", "listeners": ["h3"], "period": "200us", "size": "1500B", "frames": frames})
}

fn group(name: &str) -> Value {
    json!({"name": name, "address": "239.0.0.7", "source": "h2", "receivers": ["h4"]})
}

fn config(frames: u32) -> String {
    ring(4, &format!("streams: [{}, {}]", stream("kept", 1), stream("huge", frames)))
}

/// With `huge` rejected and marked, in the stored state too.
fn marked_world() -> World {
    let mut world = World::new(&config(30));
    Arc::make_mut(&mut world.controller.model).plan.tas.rejected[0].reason = MARK.to_owned();
    world.stored = Some(world.controller.snapshot().into_json());
    world
}

fn reason(world: &World) -> Value {
    world.controller.view().one(Kind::Stream, "huge").unwrap()["rejected"].take()
}

#[test]
fn only_the_removal_of_a_stream_makes_it_search_for_a_rejected_one_again() {
    let mut world = marked_world();
    world.add(Kind::Group, group("g")).unwrap();
    world.add(Kind::Group, group("same address")).unwrap_err();
    world.request(Request::Remove(Kind::Group, "g".to_owned())).unwrap();
    world.add(Kind::Stream, stream("new", 1)).unwrap();
    world.reload(&(config(30) + GROUPS));
    assert_eq!(world.receivers("h1", "239.0.0.1"), "h2 h3");
    world.assert_settled();
    assert_eq!(reason(&world), MARK);

    world.request(Request::Remove(Kind::Stream, "new".to_owned())).unwrap();
    assert!(reason(&world).is_string() && reason(&world) != MARK);
}

#[test]
fn a_takeover_uses_the_stored_schedule() {
    let mut world = marked_world();
    world.written.clear();
    world.reboot();
    world.pass(WHILE);
    world.assert_settled();
    assert_eq!(reason(&world), MARK);
    assert_eq!(world.written, []);
}

#[test]
fn a_stored_schedule_for_another_config_is_planned_again() {
    let mut world = World::new(&config(2));
    world.stored = marked_world().stored;
    world.reboot();
    world.pass(WHILE);
    world.assert_settled();
    assert_eq!(reason(&world), Value::Null);
}

#[test]
fn a_stored_schedule_that_fails_verification_is_planned_again() {
    let mut world = marked_world();
    let mut state: Value = world.stored.take().unwrap().parse().unwrap();
    state["plan"]["tas"]["ports"][0]["gcl"] = json!([{"gates": 127, "duration_ns": 200_000}]);
    world.stored = Some(state.to_string());
    world.reboot();
    world.pass(WHILE);
    world.assert_settled();
}

#[test]
fn a_schedule_for_an_unknown_config_is_used_at_once_and_searched_again_beside_group_requests() {
    let mut state: Value = marked_world().stored.unwrap().parse().unwrap();
    state.as_object_mut().unwrap().remove("scheduled_for").unwrap();
    let mut world = World::new(&config(2));
    world.stored = Some(state.to_string());
    world.scheduling_time = WHILE;
    world.reboot();
    world.pass(MOMENT);
    world.add(Kind::Group, group("g")).unwrap();
    assert_eq!(reason(&world), MARK);
    world.pass(WHILE * 2);
    world.assert_settled();
    assert_eq!((reason(&world), world.receivers("h2", "239.0.0.7")), (Value::Null, "h4".to_owned()));
    assert!(world.stored.unwrap().contains("scheduled_for"));
}

#[test]
fn a_takeover_finishes_the_repair_of_a_stream() {
    let mut world = World::new(&config(1));
    world.planning_time = Nanos::HOUR;
    world.set_link("s1", "s2", false);
    world.pass(WHILE);
    assert!(!world.controller.health().stored);
    world.stored = Some(world.controller.snapshot().into_json());
    world.planning_time = MOMENT;
    world.reboot();
    world.pass(WHILE);
    world.assert_settled();
    assert_eq!(world.controller.view().one(Kind::Stream, "kept").unwrap()["unreachable"], json!([]));
}
