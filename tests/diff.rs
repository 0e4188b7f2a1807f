//! `treegate diff` against a stored plan. `operating.rs` has it against a controller.

use serde_json::{Value, json};

use crate::common::Folder;

const CELL: &str = "topology:
  switches: [s1, s2]
  hosts: [a, b, c]
  links: [[s1, s2], [a, s1], [b, s1], [c, s2]]
groups:
  - {name: news, address: 239.0.0.1, source: a, receivers: [b, c]}
  - {name: alarms, address: 239.0.0.2, source: a, receivers: [c], transport: seet}
streams:
  - {name: servo, talker: a, listeners: [c], period: 1ms, size: 200B}
  - {name: video, talker: b, listeners: [c], period: 1ms, size: 900B, max_latency: 3ms, shaper: cbs, queue: 6}
";

/// The names in each list that has any.
fn names(difference: &Value) -> Value {
    let lists = difference.as_object().unwrap().iter().filter(|(_, rows)| **rows != json!([]));
    lists
        .map(|(key, rows)| {
            (key, Value::from_iter(rows.as_array().unwrap().iter().map(|row| row["name"].clone())))
        })
        .collect()
}

#[test]
fn each_kind_of_change_is_named_and_nothing_else() {
    let folder = Folder::new(CELL);
    folder.run("plan net.yaml --output plan.json").expect(0);
    assert_eq!(
        folder.run("diff net.yaml --previous plan.json").expect(0).stdout,
        "no stream, group or port changes\n"
    );
    for (old, new, code, expected) in [
        ("name: servo", "name: drive", 0, json!({"added": ["drive"], "removed": ["servo"]})),
        ("name: news", "name: press", 0, json!({"added": ["press"], "removed": ["news"]})),
        ("receivers: [b, c]", "receivers: [c, b]", 0, json!({})),
        ("receivers: [b, c]", "receivers: [c]", 0, json!({"moved": ["news"]})),
        (", transport: seet", "", 0, json!({"moved": ["alarms"]})),
        ("size: 200B", "size: 200B, release: 700us", 0, json!({"moved": ["servo"], "talkers": ["a"]})),
        ("size: 200B", "size: 200B, vlan: 7", 0, json!({"moved": ["servo"], "talkers": ["a"]})),
        ("queue: 6", "queue: 5", 0, json!({"moved": ["video"], "talkers": ["b"]})),
        ("size: 200B", "size: 200B, max_latency: 1us", 3, json!({"rejected": ["servo"]})),
        ("[a, s1], [b, s1]", "[b, s1], [a, s1]", 0, json!({"renumbered": ["s1", "s1"]})),
    ] {
        folder.write("new.yaml", CELL.replace(old, new));
        let difference = folder.run("diff new.yaml --previous plan.json --json").expect(code).json();
        assert_eq!(names(&difference), expected, "{new}: {difference}");
    }

    folder.write(
        "new.yaml",
        CELL.replace("[a, s1], [b, s1]", "[b, s1], [a, s1]")
            .replace("3ms", "1us")
            .replace("200B", "200B, release: 700us"),
    );
    insta::assert_snapshot!(folder.run("diff new.yaml --previous plan.json").expect(3).stdout);
}

#[test]
fn a_plan_of_an_earlier_release_says_what_it_cannot_tell() {
    let folder = Folder::new(CELL);
    let mut plan = folder.run("plan net.yaml --json").expect(0).json();
    plan.as_object_mut().unwrap().remove("made_for").unwrap();
    folder.write("plan.json", plan.to_string());
    let said = folder.run("diff net.yaml --previous plan.json").expect(0).stdout;
    assert!(
        said.starts_with("no stream, group or port changes")
            && said.contains("does not have them: BIER groups"),
        "{said}"
    );
}
