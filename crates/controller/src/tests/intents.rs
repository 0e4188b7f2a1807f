use std::path::Path;

use serde_json::{Value, json};
use treegate_model::config::{Kind, Source};

use super::*;
use crate::{Request, State};

fn stream(name: &str, frames: u32) -> Value {
    json!({"name": name, "talker": "h1", "listeners": ["h3"], "period": "200us", "size": "1500B", "frames": frames})
}

fn group() -> Value {
    json!({"name": "g", "address": "239.0.0.7", "source": "h2", "receivers": ["h4"]})
}

#[test]
fn an_intent_is_stored_before_it_is_acknowledged() {
    let mut world = World::new(&ring(4, ""));
    assert_eq!(world.add(Kind::Group, group()).unwrap()["origin"], "api");
    world.reboot();
    world.pass(WHILE);
    assert_eq!(world.receivers("h2", "239.0.0.7"), "h4");
    world.request(Request::Remove(Kind::Group, "g".to_owned())).unwrap();
    world.reboot();
    world.pass(WHILE);
    assert_eq!(world.receivers("h2", "239.0.0.7"), "");
}

#[test]
fn what_cannot_be_stored_is_refused_and_undone() {
    let mut world = World::new(&ring(4, ""));
    world.is_disk_full = true;
    assert!(world.add(Kind::Group, group()).unwrap_err().to_string().ends_with("no space"));
    world.pass(WHILE);
    assert_eq!(world.controller.view().all(Kind::Group), json!([]));
    world.assert_settled();
}

#[test]
fn refusals_say_why_and_change_nothing() {
    let mut world = World::new(&ring(4, GROUPS));
    world.add(Kind::Stream, stream("first", 8)).unwrap();
    world.pass(WHILE);
    world.written.clear();
    let with = |mut json: Value, key: &str, value: &str| {
        json[key] = value.into();
        json
    };
    let refusals = [
        world.add(Kind::Stream, stream("second", 9)),
        world.add(Kind::Stream, stream("first", 1)),
        world.add(Kind::Stream, with(stream("odd", 1), "period", "200000003ns")),
        world.add(Kind::Stream, with(stream("lost", 1), "talker", "h11")),
        world.add(Kind::Group, with(with(group(), "address", "239.0.0.1"), "source", "h1")),
        world.request(Request::Remove(Kind::Group, "b".to_owned())),
        world.request(Request::Remove(Kind::Stream, "b".to_owned())),
    ];
    insta::assert_snapshot!(refusals.map(|refusal| refusal.unwrap_err().to_string()).join("\n"));
    world.pass(WHILE);
    assert_eq!(world.written, []);
}

#[test]
fn a_restart_writes_nothing() {
    let rated = "groups:
  - {name: a, address: 239.0.0.1, source: camera, rate: 600Mbps, transport: seet}
  - {name: b, address: 239.0.0.2, source: camera, rate: 500Mbps, transport: seet}";
    let config = format!("topology: {{switches: [s1, s2, s3, s4, s5, s6], hosts: [camera]}}\n{rated}");
    let mut world = World::cabled(&ring(6, ""), &config);
    for host in ["h1", "h4", "h3"] {
        world.join(host, "239.0.0.9");
    }
    world.receivers("h3", "239.0.0.9");
    world.pass(WHILE);
    // The lighter group chooses its tree first, which a fresh plan would not let it.
    for group in ["239.0.0.2", "239.0.0.1"] {
        world.join("h4", group);
        world.pass(MOMENT);
    }
    let stream = json!({"name": "f", "talker": "camera", "listeners": ["host-080000000004"], "period": "1ms", "size": 200});
    for is_cut in [false, true] {
        if is_cut {
            world.set_link("s2", "s3", false);
            world.add(Kind::Stream, stream.clone()).unwrap();
        }
        world.pass(WHILE);
        world.written.clear();
        world.reboot();
        world.pass(WHILE);
        assert_eq!(world.written, []);
        assert_eq!(world.receivers("h3", "239.0.0.9"), "h1 h4");
    }
}

#[test]
fn a_reload_keeps_members_and_ids_and_a_bad_one_changes_nothing() {
    let mut world = World::new(&ring(4, GROUPS));
    world.add(Kind::Group, group()).unwrap();
    world.join("h4", "ff3e::1");
    world.pass(WHILE);
    world.written.clear();
    assert!(!world.reload("topology: 7: 8") && !world.reload(&ring(4, "").replace("h4", "h9")));
    assert!(world.events("config")[1].contains("the group g, added through the API, would be lost"));
    assert!(world.reload(&ring(4, GROUPS)));
    assert_eq!(world.written, []);

    assert!(world.reload(&ring(4, &GROUPS.replace("[h2, h3]", "[h2]"))));
    assert_eq!(world.receivers("h1", "ff3e::1"), "h2 h4");
    world.assert_settled();
}

#[test]
fn a_state_file_of_format_1_opens_whole() {
    let text = include_str!("../../../../tests/fixtures/state-1.json");
    let mut world = World::cabled(&ring(3, ""), "topology: {switches: [s1, s2, s3]}");
    world.set_link("s1", "s2", false);
    world.stored = Some(text.to_owned());
    world.reboot();
    world.pass(WHILE);
    let [before, mut after] =
        [text, world.stored.as_ref().unwrap()].map(|text| text.parse::<Value>().unwrap());
    after.as_object_mut().unwrap().remove("scheduled_for");
    after["plan"].as_object_mut().unwrap().remove("made_for");
    assert_eq!(before, after);
    assert_eq!(world.receivers("h1", "239.0.0.9"), "h3");
}

#[test]
fn a_state_file_from_a_later_release_is_refused() {
    let error = State::read(&Source::new(Path::new("state.json"), "{\"format\": 2}")).err().unwrap();
    assert_eq!(error.brief(), "{\"format\": 2}: state file format 2 is unknown; this treegate reads 1");
}

#[test]
fn a_request_needs_no_whole_plan_and_is_in_the_log_when_it_is_acknowledged() {
    let mut world = World::new(&ring(4, GROUPS));
    world.join("h3", "239.0.0.7");
    world.receivers("h1", "239.0.0.7");
    world.pass(WHILE);
    world.planning_time = Nanos::HOUR;
    let snapshot = world.stored.clone();
    let seet = json!({"name": "t", "address": "ff3e::7", "source": "h2", "receivers": ["h1"], "avoid": [["s1", "s2"]]});
    world.add(Kind::Group, group()).unwrap();
    world.add(Kind::Group, seet).unwrap();
    world.add(Kind::Stream, stream("gone", 1)).unwrap();
    let copies = world.add(Kind::Stream, stream("kept", 2)).unwrap()["copies"].clone();
    world.request(Request::Remove(Kind::Stream, "gone".to_owned())).unwrap();
    world.pass(WHILE);
    world.assert_settled();
    // The address now belongs to the API's group, which has the listener that had joined.
    assert_eq!([world.receivers("h2", "239.0.0.7"), world.receivers("h1", "239.0.0.7")], ["h3 h4", ""]);
    world.request(Request::Remove(Kind::Group, "g".to_owned())).unwrap();
    world.pass(WHILE);
    world.assert_settled();
    assert_eq!(world.receivers("h1", "239.0.0.7"), "h3");

    // As if no snapshot had been written since, and the power had failed during one more request.
    world.stored = snapshot;
    world.log += "{\"number\": 7, \"ki";
    world.planning_time = MOMENT;
    world.written.clear();
    world.reboot();
    world.pass(WHILE);
    assert_eq!(world.controller.view().one(Kind::Stream, "kept").unwrap()["copies"], copies);
    assert_eq!(world.controller.view().all(Kind::Stream).as_array().unwrap().len(), 1);
    assert_eq!(world.receivers("h2", "ff3e::7"), "h1");
    assert_eq!(world.events("not_stored"), ["log ends in part of a request, which was never acknowledged"]);
    assert_eq!(world.written, []);
}

#[test]
fn joins_are_served_while_a_new_config_is_planned() {
    let mut world = World::new(&ring(4, GROUPS));
    world.planning_time = Nanos::seconds(3);
    assert!(!world.reload(&ring(4, &GROUPS.replace("[h2, h3]", "[h2]"))));
    world.join("h4", "ff3e::1");
    world.pass(MOMENT);
    assert_eq!(world.receivers("h1", "ff3e::1"), "h2 h3 h4");
    world.pass(WHILE);
    assert_eq!(world.receivers("h1", "ff3e::1"), "h2 h4");
    world.assert_settled();
}

#[test]
fn a_new_stream_is_refused_if_a_shaped_one_would_lose_its_bound() {
    let shaped = |name: &str, frames: u32, max_latency: &str| {
        let mut stream = stream(name, frames);
        stream["shaper"] = "cbs".into();
        stream["max_latency"] = max_latency.into();
        stream
    };
    let mut world = World::new(&ring(4, ""));
    let copy = world.add(Kind::Stream, shaped("camera", 1, "120us")).unwrap()["copies"][0].clone();
    assert_eq!([&copy["shaper"], &copy["bound_ns"]], [&json!("cbs"), &json!(102_844)]);
    for greedy in [shaped("more", 8, "10ms"), stream("more", 10)] {
        let refusal = world.add(Kind::Stream, greedy).unwrap_err().to_string();
        assert!(refusal.contains("camera would have no bound"), "{refusal}");
    }
    world.add(Kind::Stream, shaped("more", 1, "10ms")).unwrap();
    world.request(Request::Remove(Kind::Stream, "camera".to_owned())).unwrap();
    world.reboot();
    world.pass(WHILE);
    assert_eq!(world.controller.view().one(Kind::Stream, "more").unwrap()["copies"][0]["priority"], 3);
    world.assert_settled();
}
