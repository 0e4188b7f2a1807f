//! Plans, entries and device configs for Tofino. These tests need no outside program.

mod common;

use common::Folder;
use common::random::Net;
use serde_json::Value;

const LAB: &str = include_str!("../configs/tofino.yaml");

/// `export p4runtime` encodes every entry by the committed P4Info, and counts them against its sizes.
#[test]
fn every_entry_of_every_example_fits_both_chips() {
    let examples = ["configs", "topologies"].iter().flat_map(|folder| std::fs::read_dir(folder).unwrap());
    let (folder, mut tables) = (Folder::new(""), std::collections::BTreeSet::new());
    for (path, target) in examples
        .flat_map(|entry| ["tofino", "tofino2"].map(|target| (entry.as_ref().unwrap().path(), target)))
    {
        let retarget = |text: String| match text.contains("defaults: {") {
            true => text.replacen("defaults: {", &format!("defaults: {{target: {target}, "), 1),
            false => text
                .replacen("  switches:", &format!("  defaults: {{target: {target}}}\n  switches:"), 1)
                .replacen("\nswitches:", &format!("\ndefaults: {{target: {target}}}\nswitches:"), 1),
        };
        let text = std::fs::read_to_string(&path).unwrap();
        if let Some(topology) = text.lines().find_map(|line| line.strip_prefix("topology: ../")) {
            folder.write("topology.yaml", retarget(std::fs::read_to_string(topology).unwrap()));
            folder.write("net.yaml", text.replace(&format!("../{topology}"), "topology.yaml"));
        } else {
            folder.write("net.yaml", retarget(text));
        }
        _ = std::fs::remove_dir_all(folder.path("out"));
        folder.run("export p4runtime net.yaml --output out").expect(0);
        assert!(folder.path(&format!("out/treegate.{target}.p4info.txtpb")).exists(), "{}", path.display());
        for file in folder.path("out").read_dir().unwrap() {
            let text = std::fs::read_to_string(file.unwrap().path()).unwrap();
            let entries = text.lines().filter(|line| line.contains(" -> "));
            tables.extend(entries.map(|line| line.split(' ').nth(1).unwrap().to_owned()));
        }
    }
    for table in [
        "entrances",
        "encapsulation",
        "bift",
        "own_ids",
        "streams",
        "windows",
        "policers",
        "arrivals",
        "time_byte_5",
        "ticks",
        "clock",
    ] {
        assert!(tables.contains(table), "{tables:?}");
    }
}

#[test]
fn plan_says_where_gates_are_not_enforced_and_what_recirculates() {
    let run = Folder::new(LAB).run("plan net.yaml").expect(0);
    insta::assert_snapshot!(run.stderr + &run.stdout);
}

#[test]
fn plan_warns_until_a_chip_has_enough_recirculation_ports() {
    let busy = LAB.replace("10Gbps", "100Gbps").replace("20Mbps", "40Gbps");
    let warnings = Folder::new(&busy).run("plan net.yaml").expect(0).stderr;
    // Three passes on `edge`, and two on `core`, which fit.
    assert!(warnings.contains("recirculation ports of edge (135%); list more"), "{warnings}");
    let roomy = busy.replace("3: 148},", "3: 148}, recirculation: [68, 196],");
    let warnings = Folder::new(&roomy).run("plan net.yaml").expect(0).stderr;
    assert!(!warnings.contains("recirculation"), "{warnings}");
}

#[test]
fn the_set_up_is_exported_for_the_sde_and_for_stratum() {
    let folder = Folder::new(LAB);
    let [script, chassis] = ["bfrt", "stratum"]
        .map(|format| folder.run(&format!("export {format} net.yaml --switch core")).expect(0).stdout);
    for line in [
        "chip = bfrt.tf2",
        "SPEEDS = {136: 10, 144: 10,",
        "GATED = {136: (1, 0), 144: (2, 0),",
        "BATCHES = {134: 4}",
    ] {
        assert!(script.contains(line) && !script.contains('@'), "{script}");
    }
    assert!(
        chassis.contains("TOFINO2") && chassis.matches("speed_bps: 10000000000").count() == 4,
        "{chassis}"
    );
    assert!(folder.run("export bfrt net.yaml --switch soft").expect(2).stderr.contains("soft is no Tofino"));
}

#[test]
fn headers_and_gate_lists_keep_to_the_chips_limits() {
    let mut net = Net::new(1, 60, 200, "target: tofino2");
    let receivers = Vec::from_iter((1..200).map(|host| format!("h{host}"))).join(", ");
    net.yaml += &format!(
        "groups: [{{name: g, address: 239.0.0.1, source: h0, receivers: [{receivers}], transport: seet}}]\n"
    );
    let lengths = |list: &Value, length: fn(&Value) -> usize| {
        Vec::from_iter(list.as_array().unwrap().iter().map(length))
    };
    let plan = Folder::new(&net.yaml).run("plan net.yaml --json").expect(0).json();
    let headers = lengths(&plan["seet"]["groups"][0]["headers"], |header| header.as_str().unwrap().len() / 2);
    assert!((85..=98).contains(headers.iter().max().unwrap()), "{headers:?}");

    let hosts = Vec::from_iter((0..30).map(|host| format!("h{host}")));
    let folder = Folder::new(&format!(
        "topology: {{switches: [{{name: t, target: tofino2}}], hosts: [{}], links: [{}]}}
streams: [{{name: fast, talker: h0, listeners: [{}], period: 100us, size: 84B}},
          {{name: slow, talker: h0, listeners: [h1], period: 20ms, size: 84B}}]",
        hosts.join(", "),
        Vec::from_iter(hosts.iter().map(|host| format!("[{host}, t]"))).join(", "),
        hosts[1..].join(", ")
    ));
    let plan = folder.run("plan net.yaml --json").expect(0).json();
    let entries = lengths(&plan["tas"]["ports"], |port| port["gcl"].as_array().unwrap().len());
    assert!((1000..=1322).contains(&entries.iter().sum::<usize>()), "{entries:?}");
    folder.run("export p4runtime net.yaml --switch t").expect(0);
}

#[test]
fn groups_beyond_a_table_are_rejected_and_the_rest_fits() {
    let groups = (0..4100).map(|n| {
        format!("  - {{name: g{n}, address: 239.0.{}.{}, source: a, receivers: [b]}}\n", n / 250, n % 250)
    });
    let topology =
        "topology: {switches: [{name: t, target: tofino}], hosts: [a, b], links: [[a, t], [b, t]]}";
    let folder = Folder::new(&format!("{topology}\ngroups:\n{}", String::from_iter(groups)));
    let summary = folder.run("plan net.yaml --output plan.json").expect(3).stdout;
    assert_eq!(summary.matches("table `encapsulation` of t is full, at 4096 entries").count(), 4);
    folder.run("verify net.yaml plan.json").expect(0);
    folder.run("export p4runtime net.yaml --plan plan.json --switch t").expect(3);
}

#[test]
fn mistakes_are_named_before_anything_is_written() {
    let mut report = String::new();
    for (good, bad) in [
        ("2: 144", "2: 136"),
        ("2: 144", "2: 134"),
        ("2: 144", "2: 512"),
        ("2: 144", "65: 144"),
        ("2: 140", "2: 68"),
        ("[core, edge]", "[\"core:9\", edge]"),
        ("target: tofino2", "target: bmv2"),
        ("groups:", "bier: {bitstring_length: 64}\ngroups:"),
        ("pipeline: ../build/tofino2, ", ""),
        ("../build/tofino2", "."),
    ] {
        report += &Folder::new(&LAB.replace(good, bad)).run("apply net.yaml").expect(2).stderr;
    }
    insta::assert_snapshot!(report);
}

#[test]
fn built_in_switches_stand_in_for_chips_in_a_demo() {
    assert!(Folder::new(LAB).run("demo net.yaml").expect(0).stdout.contains("Every receiver got its copy"));
}
