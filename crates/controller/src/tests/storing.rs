//! The state file and its log: what they hold, and what a request does when they cannot be written.

use std::path::Path;
use std::sync::Arc;

use serde_json::{Value, json};
use treegate_model::Config;
use treegate_model::config::{Intent, Kind, Source};
use treegate_plan::Plan;

use super::*;
use crate::{Request, State, running_plan};

const SHAPED_CONFIG: &str = include_str!("../../../../tests/fixtures/shaped-1.yaml");

fn add(kind: Kind, json: Value) -> Request {
    Request::Add(Arc::new(Intent::new(kind, json).unwrap()))
}

fn remove(kind: Kind, name: &str) -> Request {
    Request::Remove(kind, name.to_owned())
}

fn stream(name: &str, period: &str) -> Value {
    json!({"name": name, "talker": "h1", "listeners": ["h3"], "period": period, "size": "500B"})
}

fn group(name: &str, address: &str) -> Value {
    json!({"name": name, "address": address, "source": "h2", "receivers": ["h1"]})
}

fn with(mut json: Value, key: &str, value: Value) -> Value {
    json[key] = value;
    json
}

/// The schedule that a restart would find, with its rows in one order.
fn stored_schedule(world: &World) -> treegate_optimizers::tas::Solution {
    let source = Source::new(Path::new("state"), world.stored.as_ref().unwrap());
    let mut state = State::read(&source).unwrap();
    state.replay(&Source::new(Path::new("log"), &world.log)).unwrap();
    state.take_plan().unwrap().schedule(&world.controller.model.config).unwrap()
}

#[test]
fn on_a_full_disk_no_request_changes_anything() {
    let requests = [
        remove(Kind::Stream, "second"),
        remove(Kind::Group, "g"),
        add(Kind::Stream, stream("new", "3ms")),
        add(Kind::Stream, with(stream("shaped", "1ms"), "shaper", json!("cbs"))),
        add(Kind::Group, group("new", "239.0.0.9")),
        add(Kind::Group, with(group("steered", "ff3e::7"), "avoid", json!([["s1", "s2"]]))),
    ];
    for request in requests {
        let mut world = World::new(&ring(4, GROUPS));
        world.join("h4", "239.0.0.9");
        world.receivers("h3", "239.0.0.9");
        world.add(Kind::Group, group("g", "239.0.0.7")).unwrap();
        // The second stream would take the first one's time if it were planned again.
        for name in ["first", "second"] {
            world.add(Kind::Stream, stream(name, "1ms")).unwrap();
        }
        world.request(remove(Kind::Stream, "first")).unwrap();
        world.pass(WHILE);
        let view = world.controller.view();
        let before = (view.plan(), view.all(Kind::Group), view.all(Kind::Stream));
        world.written.clear();
        world.is_disk_full = true;

        // The first attempt fails at the log, and the second at a snapshot.
        for _ in 0..2 {
            let refusal = world.request(request.clone()).unwrap_err().to_string();
            assert!(refusal.starts_with("nothing has changed"), "{refusal}");
            world.pass(WHILE);
            let view = world.controller.view();
            assert_eq!((view.plan(), view.all(Kind::Group), view.all(Kind::Stream)), before);
            assert_eq!(world.written, []);
            assert!(!world.controller.health().stored);
        }
        world.is_disk_full = false;
        world.request(request).unwrap();
        world.pass(WHILE);
        world.assert_settled();
    }
}

#[test]
fn joins_and_a_failure_while_a_request_is_stored_are_not_lost() {
    for takes_whole_plan in [false, true] {
        let mut world = World::new(&ring(4, GROUPS));
        if takes_whole_plan {
            world.is_disk_full = true;
            world.add(Kind::Group, group("g", "239.0.0.7")).unwrap_err();
            world.pass(MOMENT);
            world.is_disk_full = false;
        }
        world.storing_time = WHILE;
        world.handle(crate::Event::Request(0, add(Kind::Group, group("g", "239.0.0.7"))));
        world.pass(MOMENT);
        world.join("h4", "239.0.0.7");
        world.join("h4", "239.0.0.1");
        world.set_link("s1", "s2", false);
        world.pass(MOMENT);
        assert_eq!(world.controller.view().one(Kind::Group, "g"), None);
        world.pass(WHILE * 3);
        assert_eq!(world.receivers("h2", "239.0.0.7"), "h1 h4");
        assert_eq!(world.receivers("h1", "239.0.0.1"), "h2 h3 h4");
        world.assert_settled();
    }
}

#[test]
fn the_log_has_only_what_a_request_changes_and_gives_back_the_whole_schedule() {
    let mut lengths = Vec::new();
    for count in [10, 100] {
        let streams = Value::from_iter((0..count).map(|number| stream(&format!("f{number}"), "2ms")));
        let mut world = World::new(&ring(4, &format!("streams: {streams}")));
        let snapshot = world.stored.clone();
        world.add(Kind::Stream, stream("new", "2ms")).unwrap();
        lengths.push(world.log.len());
        let requests = [
            add(Kind::Stream, with(stream("twin", "1ms"), "redundancy", json!(2))),
            add(Kind::Stream, with(stream("shaped", "20ms"), "shaper", json!("cbs"))),
            add(Kind::Stream, stream("slow", "4ms")),
            remove(Kind::Stream, "twin"),
            remove(Kind::Stream, "shaped"),
            remove(Kind::Stream, "slow"),
        ];
        for request in requests {
            world.request(request).unwrap();
            world.stored.clone_from(&snapshot);
            assert_eq!(stored_schedule(&world), world.controller.model.plan.tas);
        }
        assert_eq!(world.log.matches("\"schedule_change\"").count(), 7);
    }
    assert!(lengths[1] < 2 * lengths[0], "{lengths:?}");
}

#[test]
fn a_request_after_a_repair_that_is_not_stored_logs_the_whole_schedule() {
    let mut world = World::new(&ring(4, ""));
    world.add(Kind::Stream, stream("moves", "1ms")).unwrap();
    world.pass(WHILE);
    world.refuses_snapshots = true;
    world.set_link("s1", "s2", false);
    world.pass(WHILE);
    world.add(Kind::Stream, stream("new", "1ms")).unwrap();
    assert_eq!(stored_schedule(&world), world.controller.model.plan.tas);
}

#[test]
fn a_state_file_whose_log_has_whole_schedules_opens_whole() {
    let config =
        String::from_iter(SHAPED_CONFIG.split_inclusive('\n').filter(|line| !line.contains("hasty")));
    let path = Path::new("../../tests/fixtures/state-1-logged.json");
    let (state, source) = State::open(path).unwrap();
    let names = Vec::from_iter(state.intents.iter().map(|intent| &*intent.name));
    assert_eq!((names, state.last_request, state.time_scale), (vec!["servo", "camera", "late"], 7, Some(20)));
    let log = std::fs::read_to_string(crate::log_path(path)).unwrap();
    let last_schedule = log.lines().nth(3).unwrap().parse::<Value>().unwrap()["schedule"].take();
    let (running, plan) = running_plan(Config::parse(&config).unwrap(), state, &source).unwrap();
    assert_eq!(json!(plan.schedule_by_names(&running)), last_schedule);

    let mut world = World::new(&config);
    world.stored = Some(source.text.clone());
    world.log = log;
    world.reboot();
    world.pass(WHILE);
    world.assert_settled();
    let view = world.controller.view();
    assert_eq!(view.one(Kind::Stream, "servo").unwrap()["copies"][0]["offsets_ns"], json!([4800]));
    assert_eq!(view.one(Kind::Stream, "camera").unwrap()["copies"][0]["shaper"], "cbs");
    assert_eq!([world.receivers("h3", "ff3e::4"), world.receivers("h2", "239.0.0.3")], ["h1", ""]);
}

#[test]
fn a_plan_with_shaped_redundant_and_rejected_streams_opens_whole() {
    let config = Config::parse(SHAPED_CONFIG).unwrap();
    let plan = Plan::load("../../tests/fixtures/shaped-1.json", &config).unwrap();
    assert_eq!(plan.verify(&config), [""; 0]);
    let mut again: Value = plan.to_json(&config).parse().unwrap();
    again.as_object_mut().unwrap().remove("made_for");
    assert_eq!(again, include_str!("../../../../tests/fixtures/shaped-1.json").parse::<Value>().unwrap());
}
