//! Plans, entries and device configs for Tofino. These tests need no outside program.

use serde_json::Value;

use crate::common::Folder;
use crate::common::random::Net;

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
        let text = std::fs::read_to_string(&path).unwrap().replace("{target: linux, ", "{");
        // A chip cannot police a talker with no clock, so such a stream is rejected.
        let exit_code = if text.contains("burst:") { 3 } else { 0 };
        if let Some(topology) = text.lines().find_map(|line| line.strip_prefix("topology: ../")) {
            folder.write("topology.yaml", retarget(std::fs::read_to_string(topology).unwrap()));
            folder.write("net.yaml", text.replace(&format!("../{topology}"), "topology.yaml"));
        } else {
            folder.write("net.yaml", retarget(text));
        }
        _ = std::fs::remove_dir_all(folder.path("out"));
        folder.run("export p4runtime net.yaml --output out").expect(exit_code);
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
fn routes_between_subnets_fit_both_chips() {
    for target in ["tofino", "tofino2"] {
        let folder = Folder::new(&format!(
            "switches: [{{name: t, target: {target}}}]
hosts: [{{name: a, ip: 10.0.1.1/24}}, {{name: b, ip: 10.0.2.1/24}}]
links: [[a, t], [b, t]]"
        ));
        let entries = folder.run("export p4runtime net.yaml --switch t").expect(0).stdout;
        assert!(entries.contains("routes address=10.0.2.1 -> route"), "{entries}");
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
    let script = folder.run("export bfrt net.yaml --switch core").expect(0).stdout;
    for line in [
        "chip = bfrt.tf2",
        r#"136: ["BF_SPEED_10G", "BF_FEC_TYP_NONE", "PM_AN_DEFAULT", "BF_LPBK_NONE"],"#,
        "RECIRCULATION = [128, 134]",
        "GATED = {136: (1, 0), 144: (2, 0),",
        "GENERATORS = {134: (4, 640)}",
    ] {
        assert!(script.contains(line) && !script.contains('@'), "{script}");
    }
    let chassis = folder.run("export stratum net.yaml --switch edge").expect(0).stdout;
    assert_eq!(chassis.matches("speed_bps: 10000000000").count(), 3, "{chassis}");
    assert_eq!(chassis.matches("queue_id: 7 priority: PRIO_7").count(), 3, "{chassis}");
    assert!(folder.run("export bfrt net.yaml --switch soft").expect(2).stderr.contains("soft is no Tofino"));
}

#[test]
fn stratum_gets_the_cages_of_breakouts_and_no_speed_that_it_refuses() {
    let export = |rate: &str, keys: &str| {
        let switch = format!(
            "{{name: t, target: tofino2, rate: {rate}, tofino: {{ports: {{1: 136, 2: 138}}, {keys}}}}}"
        );
        Folder::new(&format!("switches: [{switch}]")).run("export stratum net.yaml --switch t")
    };
    let cages = "cages: {136: 33/0, 138: 33/2, 8: 1/0}, recirculation: [8], fec: true, autoneg: false";
    let chassis = export("25Gbps", cages).expect(0).stdout;
    for port in [
        "id: 2 name: \"33/2\" node: 1 slot: 1 port: 33 channel: 3 speed_bps: 25000000000",
        "fec_mode: FEC_MODE_ON autoneg: TRI_STATE_FALSE",
        "port: 1 channel: 1 speed_bps: 100000000000\n  config_params { admin_state: ADMIN_STATE_ENABLED loopback_mode",
    ] {
        assert!(chassis.contains(port), "{chassis}");
    }
    for (rate, keys, cause) in [
        ("25Gbps", "", "Stratum needs the cage of device port 136"),
        ("400Gbps", cages, "Stratum takes at most 100 Gbps, and device port 136 has 400"),
        ("5Gbps", cages, "port 1 has 5Gbps"),
        ("25Gbps", "cages: {136: 33/0, 138: 33/0}", "cage 33/0 is used on line 1 too"),
        ("25Gbps", "cages: {136: 33}", "as in 33/2"),
        ("25Gbps", "server: bf-runtime, packing: pi", "this means `server: sde-p4runtime`"),
    ] {
        let error = export(rate, keys).expect(2).stderr;
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn defaults_follow_the_server_and_the_pipes() {
    for (keys, device_id, cpu_port) in [
        ("ports: {1: 132}", 1, 192),
        ("ports: {1: 260}", 1, 320),
        ("ports: {1: 132}, packing: pi", 0, 192),
        ("ports: {1: 132}, recirculation: [452], server: bf-runtime", 0, 320),
    ] {
        let config = format!("switches: [{{name: t, target: tofino, tofino: {{{keys}}}}}]");
        let network = treegate::Config::parse(&config).unwrap().network().clone();
        assert_eq!(network.switch(network.node("t").unwrap()).device_id, device_id, "{keys}");
        let entries = Folder::new(&config).run("tables net.yaml --switch t").expect(0).stdout;
        assert!(
            entries.contains(&format!("device_ports port=255 -> send device_port={cpu_port}")),
            "{entries}"
        );
    }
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
        ("        pipeline: ../build/tofino2\n", ""),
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
