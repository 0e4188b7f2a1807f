//! What a `pipeline` limits, and how its mistakes read. No switch is needed: nothing gets as far as a write.

use super::programs::example;
use crate::common::Folder;

const CONFIG: &str = "topology:
  defaults: {pipeline: {p4info: mine.txtpb, binary: mine.json}}
  switches: [{name: s1, address: '127.0.0.1:1', pipeline: {entries: entries.json}}]
  hosts: [a, b]
  links: [[a, s1], [b, s1]]
";

fn folder(program: &str, config: &str) -> Folder {
    let folder = Folder::new(config);
    std::fs::copy(example(program).join(format!("{program}.p4info.txtpb")), folder.path("mine.txtpb"))
        .unwrap();
    std::fs::copy(example(program).join(format!("{program}.json")), folder.path("mine.json")).unwrap();
    folder.write("entries.json", "{}");
    folder
}

fn groups(count: usize) -> String {
    let group = |n| format!("  - {{name: g{n}, address: 239.1.1.{n}, source: a, receivers: [b]}}\n");
    format!("{CONFIG}groups:\n{}", String::from_iter((1..=count).map(group)))
}

#[test]
fn mistakes_are_named_before_anything_is_written() {
    let (router, flows) = (folder("router", CONFIG), folder("flows", CONFIG));
    let mut errors = String::new();
    let mut fails = |folder: &Folder, file: &str, content: &str| {
        let before = folder.read(file);
        folder.write(file, content);
        errors += &folder.run("apply net.yaml").expect(2).stderr;
        errors += "\n";
        folder.write(file, before);
    };
    fails(
        &router,
        "net.yaml",
        &format!("{CONFIG}streams: [{{name: f, talker: a, listeners: [b], period: 1ms, size: 84B}}]"),
    );
    fails(&router, "net.yaml", &format!("{CONFIG}failover: {{interval: 1s}}"));
    fails(&router, "net.yaml", &groups(1).replace("[b]}", "[b], protection: 1+1, frer: true}"));
    fails(&flows, "net.yaml", &groups(1));
    for (good, bad) in [
        ("mine.txtpb", "gone.txtpb"),
        ("mine.txtpb", "entries.json"),
        (", binary: mine.json", ""),
        ("name: s1", "name: s1, target: tofino"),
        ("name: s1", "name: s1, target: built-in"),
        ("entries: entries.json", "relay: '0.0.0.0:9559'"),
    ] {
        fails(&router, "net.yaml", &CONFIG.replace(good, bad));
    }
    let p4info = router.read("mine.txtpb");
    fails(&router, "mine.txtpb", &p4info.replace("treegate library 1", "treegate library 7"));
    fails(&router, "mine.txtpb", &p4info.replace("treegate library 1", ""));
    fails(&router, "mine.txtpb", "tables {\n  sise: 4\n}");
    fails(&router, "mine.txtpb", include_str!("../../crates/p4/build/v1model.p4info.txtpb"));
    fails(&router, "mine.json", &flows.read("mine.json"));
    let entry = r#"{"table_entries": [
  {"table": "routes", "match": {"hdr.ipv4.destination": ["10.0.0.1", 32]}, "action_name": "route", "action_params": {"mac": 1, "port": 2}}]}"#;
    for (good, bad) in [
        ("routes", "RouterIngress.rotes"),
        (", 32]", "]"),
        ("\"port\": 2", "\"port\": 512"),
        ("\"mac\": 1, ", ""),
        ("]}", "]"),
    ] {
        fails(&router, "entries.json", &entry.replace(good, bad));
    }
    fails(
        &router,
        "entries.json",
        r#"{"multicast_group_entries": [{"multicast_group_id": 10001, "replicas": []}]}"#,
    );
    insta::assert_snapshot!(errors);
}

#[test]
fn the_plan_keeps_to_the_programs_tables_wherever_they_are_nested() {
    let folder = folder("router", &groups(3));
    let p4info = folder.read("mine.txtpb").replace("size: 32768", "size: 2");
    folder.write("mine.txtpb", p4info.replace("RouterIngress.TgIngress", "RouterIngress.Inner.multicast"));
    let run = folder.run("plan net.yaml").expect(3);
    assert!(run.stdout.contains("g3") && run.stdout.contains("is full, at 2 entries"), "{}", run.stdout);

    folder.write(
        "mine.bin",
        treegate_p4info::text::to_binary(&folder.read("mine.txtpb").replace("size: 2\n", "size: 9\n"))
            .unwrap(),
    );
    folder.write("net.yaml", groups(3).replace("mine.txtpb", "mine.bin"));
    let tables = folder.run("tables net.yaml --switch s1").expect(0).stdout;
    assert!(tables.contains("encapsulation ") && !tables.contains("unicast "), "{tables}");
}

#[test]
fn replay_says_that_it_runs_our_pipeline() {
    let folder = folder("router", CONFIG);
    let run =
        folder.run_with("replay net.yaml --timed --live --duration 1ms --load", &["a b 100Mbps"]).expect(0);
    assert!(run.stderr.contains("`replay` runs treegate's own pipeline"), "{}", run.stderr);
}
