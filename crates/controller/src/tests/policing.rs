//! What the controller makes of the policers' counters, and what it tells other commands of its plan.

use std::path::Path;

use serde_json::json;
use treegate_model::Config;
use treegate_model::config::{Kind, Source};

use super::{GROUPS, MOMENT, WHILE, World, ring};
use crate::{State, running_plan};

#[test]
fn an_event_names_the_talker_that_breaks_the_schedule() {
    // Frames may come at any time, but only one a period.
    let streams = "tas: {policing: drop, clock_error: 600ms}
streams:
  - {name: 'a \"rogue\"', talker: h1, listeners: [h2], period: 1s, size: 100B, mac: '03:00:00:00:00:01'}
  - {name: good, talker: h3, listeners: [h4], period: 1s, size: 100B, mac: '03:00:00:00:00:02'}";
    let mut world = World::new(&ring(4, streams));
    let frame = |stream: u8, size: usize| {
        let mut frame = vec![3, 0, 0, 0, 0, stream, 8, 0, 0, 0, 0, 1, 0x81, 0, 0xe0, 1, 0x88, 0xb5];
        frame.resize(size - 24, 0);
        frame
    };
    assert_eq!(world.spread("h3", &frame(2, 100), MOMENT), "h4");
    assert_eq!([100, 100, 200].map(|size| world.spread("h1", &frame(1, size), MOMENT)), ["h2", "", ""]);
    world.pass(WHILE);
    assert_eq!(
        world.events("policing"),
        [
            "h1 sends frames that are not 100B in the stream a \"rogue\"; s1:3 drops them",
            "h1 sends too many frames in the stream a \"rogue\"; s1:3 drops them"
        ]
    );
    let counts = json!(world.controller.policing());
    assert_eq!(
        counts["streams"][0]["frames"],
        json!({"conforming": 1, "wrong_size": 1, "outside_window": 0, "excess": 1})
    );
    assert_eq!(counts["streams"][1]["frames"]["conforming"], 1);
    let metric = r#"treegate_stream_frames_total{stream="a \"rogue\"",verdict="excess"} 1"#;
    assert!(world.controller.metrics().lines().any(|line| line == metric));

    // The counts are the switch's, but they are no news to the next controller.
    world.reboot();
    world.pass(WHILE * 2);
    assert_eq!((json!(world.controller.policing()), world.events("policing").len()), (counts, 0));
}

#[test]
fn other_commands_get_the_very_plan_that_is_in_force() {
    let yaml = ring(4, &format!("{GROUPS}\ntas: {{time_scale: auto}}"));
    let given = yaml.replace(", h4]", "]").replace(", [h4, 's4:3']", "");
    let mut world = World::cabled(&yaml, &given);
    world.join("h4", "239.0.0.9");
    world.join("h4", "ff3e::1");
    world.receivers("h2", "239.0.0.9");
    world.pass(WHILE);
    let stream = json!({"name": "f", "talker": "h1", "listeners": ["host-080000000004"], "period": "100us", "size": 200});
    let answer = world.add(Kind::Stream, stream).unwrap();
    assert_eq!([&answer["time_scale"], &answer["stretched_period_ns"]], [5000, 500_000_000]);
    world.set_link("s2", "s3", false);
    world.pass(WHILE);

    let state = Source::new(Path::new("state"), &world.controller.state().unwrap().into_json());
    let (config, plan) = running_plan(
        Config::parse(&given).unwrap().on_built_in_switches(),
        State::read(&state).unwrap(),
        &state,
    )
    .unwrap();
    assert_eq!(config.tas.time_scale.factor, 5000, "the controller's scale counts");
    assert_eq!((config.groups.len(), plan.verify(&config).len()), (3, 0));
    assert_eq!(plan.to_json(&config), world.controller.view().plan());
    let actual = |switch| world.tables(world.node(config.network.name(switch)));
    assert_eq!(treegate_device::tables::deviations(&config, &plan, actual), [""; 0]);
}
