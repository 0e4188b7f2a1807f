//! BIER: subdomains, BFR-ids and fast reroute.

use proptest::prelude::*;
use serde_json::{Value, json};
use treegate::Compiler;
use treegate::dataplane::{DropReason, Fabric};

use crate::common::Folder;
use crate::common::frames::datagram;
use crate::common::random::{Net, cases};
use crate::common::setup::Setup;

/// A generated network, with these keys in its `bier` section.
fn generated(arguments: &str, bier: &str) -> Folder {
    let folder = Folder::new("");
    folder.write(
        "net.yaml",
        folder.run(&format!("generate {arguments}")).expect(0).stdout + &format!("bier: {{{bier}}}"),
    );
    folder
}

/// The paper's Equation 1.
fn load(folder: &Folder) -> u64 {
    folder.run("evaluate net.yaml --transports bier --json").expect(0).json()["rows"][0]["between_switches"]
        .as_u64()
        .unwrap()
}

proptest! {
    #![proptest_config(cases(24))]

    #[test]
    fn each_receiver_gets_one_copy_under_every_single_link_failure(seed: u64, switches in 2..24usize) {
        let mut net = Net::new(seed, switches, 30, "");
        let (source, mut receivers) = net.members(30);
        let group = format!("{{name: g, address: 239.0.0.1, source: {source}, receivers: [{}]}}", receivers.join(", "));
        let setup = Setup::new(&format!("{}bier: {{subdomain_size: 8}}\ngroups: [{group}]", net.yaml));
        let (network, frame) = (setup.0.network(), datagram(setup.host(&source), "239.0.0.1", b"x"));
        receivers.sort();
        for cut in network.links().step_by(2).filter(|&link| network.is_switch(network.link(link).from)) {
            let reachable = setup.connected(&source, &receivers, cut);
            let compiler = Compiler::new(&setup.0, &setup.1).with_failed(cut);
            let mut fabric = Fabric::new(network, |switch| compiler.tables(switch));
            fabric.cut(cut);
            prop_assert_eq!(&setup.receivers(&mut fabric, &source, &frame), &reachable);
            prop_assert_eq!(fabric.drops().get(DropReason::LinkDown) > 0, reachable.len() < receivers.len());
        }
    }
}

#[test]
fn the_search_finds_the_optimum_of_a_line_a_ring_and_a_binary_tree() {
    // In a line a link carries a packet for each subdomain on its far side. In a ring the same holds
    // for each half, and a binary tree's subdomains are its four subtrees of 63 with one switch from above.
    let line: u64 = (1..256u64).map(|near| 2 * near * (256 - near).div_ceil(64)).sum();
    assert_eq!(load(&generated("line 256", "bitstring_length: 64")), line);
    let plan = |shape| generated(shape, "bitstring_length: 64").run("plan net.yaml --json").expect(0).json();
    let numbers = |members: &Value| -> Vec<u32> {
        members.as_array().unwrap().iter().map(|name| name.as_str().unwrap()[1..].parse().unwrap()).collect()
    };
    for members in plan("ring 256")["bier"]["subdomains"].as_array().unwrap().iter().map(numbers) {
        assert_eq!(
            members.iter().filter(|&number| !members.contains(&(number % 256 + 1))).count(),
            1,
            "{members:?}"
        );
    }
    for members in plan("binary-tree 255")["bier"]["subdomains"].as_array().unwrap().iter().map(numbers) {
        let tops = members.iter().filter(|&&number| number > 3).map(|number| number >> (number.ilog2() - 2));
        assert_eq!(tops.collect::<std::collections::BTreeSet<_>>().len(), 1, "{members:?}");
    }
}

#[test]
fn on_a_mesh_the_search_beats_the_papers_heuristic_which_beats_chance() {
    let report = generated("waxman 256", "bitstring_length: 64")
        .run("evaluate net.yaml clustering --json")
        .expect(0)
        .json();
    let loads = [0, 1, 2].map(|row| report["rows"][row]["packets"].as_u64().unwrap());
    assert!(loads.is_sorted_by(|a, b| a < b), "{report}");
}

#[test]
fn the_search_matches_the_milps_optimum_on_small_trees() {
    for seed in 0..3 {
        let shape = format!("waxman 14 --degree 2 --seed {seed}");
        let exact = generated(&shape, "subdomain_size: 7, algorithm: milp");
        assert_eq!(exact.run("plan net.yaml --json").expect(0).json()["bier"]["milp"]["status"], "optimal");
        assert_eq!(load(&generated(&shape, "subdomain_size: 7")), load(&exact));
    }
    assert!(
        generated("ring 257", "algorithm: milp")
            .run("plan net.yaml")
            .expect(2)
            .stderr
            .contains("up to 256 switches")
    );
}

#[test]
fn every_bfr_id_stays_while_switches_come_and_go() {
    let ring = |names: &[usize]| {
        let links: Vec<_> = (0..names.len()).map(|i| [names[i], names[(i + 1) % names.len()]]).collect();
        format!("topology: {{switches: {names:?}, links: {links:?}}}\nbier: {{subdomain_size: 4}}")
    };
    let folder = Folder::new("");
    let plan = json!({"format": 1, "bier": {"bitstring_length": 256, "subdomains": [["4", "3", "2", "1"], ["5", "6", "7", "8"]]},
        "seet": {"switches": {}, "groups": []}, "tas": {"cycle_ns": 0, "streams": [], "ports": []}});
    folder.write("plan.json", plan.to_string());
    for (switches, subdomains) in [
        (&[1, 3, 4, 5, 6, 8][..], json!([["4", "3", null, "1"], ["5", "6", null, "8"]])),
        (&[1, 3, 4, 5, 9, 6, 8], json!([["4", "3", null, "1"], ["5", "6", "9", "8"]])),
        (&[1, 10, 3, 4, 5, 9, 6, 11, 8], json!([["4", "3", "10", "1"], ["5", "6", "9", "8"], ["11"]])),
    ] {
        folder.write("net.yaml", ring(switches));
        let run = folder.run("plan net.yaml --previous plan.json --output plan.json --json").expect(0);
        assert_eq!((&run.json()["bier"]["subdomains"], &*run.stderr), (&subdomains, ""));
        folder.run("verify net.yaml plan.json").expect(0);
    }
    folder.write(
        "net.yaml",
        ring(&[1, 10, 3, 4, 5, 9, 6, 11, 8]).replace("subdomain_size: 4", "bitstring_length: 64"),
    );
    assert!(folder.run("plan net.yaml --previous plan.json").expect(0).stderr.contains("so they change"));
}

#[test]
fn auto_takes_the_cheapest_length_that_the_targets_support() {
    let bits = |shape: &str, target: &str| {
        let folder = generated(shape, "bitstring_length: auto");
        folder.write(
            "net.yaml",
            folder
                .read("net.yaml")
                .replace("topology:", &format!("topology:\n  defaults: {{target: {target}}}")),
        );
        folder.run("plan net.yaml --json").expect(0).json()["bier"]["bitstring_length"].clone()
    };
    assert_eq!([bits("ring 300", "bmv2"), bits("ring 300", "software")], [256, 512]);
    // In a star no link but the source's ever carries two subdomains' packets.
    assert_eq!([bits("ring 50", "bmv2"), bits("star 130", "software")], [64, 64]);
}

/// A line of eight switches in two subdomains of four, with a group for each list of hosts' numbers.
fn line_with(groups: &[(&str, &str)], bier: &str) -> Folder {
    let folder = generated("line 8 --hosts 1", &format!("subdomain_size: 4, {bier}"));
    let group = |(i, (receivers, keys)): (usize, &(&str, &str))| {
        format!(
            "  - {{name: g{i}, address: 239.0.0.{}, source: h1, receivers: [{receivers}], {keys}}}\n",
            i + 1
        )
    };
    let groups: String = groups.iter().enumerate().map(group).collect();
    folder.write("net.yaml", format!("{}\ngroups:\n{groups}", folder.read("net.yaml")));
    folder
}

fn are_together(folder: &Folder, switches: &[&str]) -> bool {
    let plan = folder.run("plan net.yaml --json --output plan.json").expect(0).json();
    folder.run("verify net.yaml plan.json").expect(0);
    let has_all =
        |members: &Value| switches.iter().all(|name| members.as_array().unwrap().contains(&json!(name)));
    plan["bier"]["subdomains"].as_array().unwrap().iter().any(has_all)
}

#[test]
fn subdomains_for_scattered_groups_send_no_more_than_ip_multicast() {
    let groups = [("h2, h4, h6, h8", ""), ("h3, h5, h7", "")];
    assert_eq!(load(&line_with(&groups, "optimize_for: all-to-all")), 7 + 3 + 6 + 2);
    let folder = line_with(&groups, "optimize_for: groups");
    assert_eq!(load(&folder), 7 + 6);
    assert!(are_together(&folder, &["s2", "s4", "s6", "s8"]));
    let row = &folder.run("evaluate net.yaml bounds --json").expect(0).json()["rows"][0];
    assert_eq!([&row["plan"], &row["bound"]], [13, 13]);
}

#[test]
fn of_two_groups_that_want_one_switch_the_faster_gets_it() {
    let (low, high) = ("h2, h3, h4, h8", "h5, h6, h7, h8");
    let line = |low_rate, high_rate| line_with(&[(low, low_rate), (high, high_rate)], "optimize_for: groups");
    assert!(are_together(&line("rate: 100Mbps", "rate: 1Mbps"), &["s2", "s3", "s4", "s8"]));
    assert!(are_together(&line("rate: 1Mbps", "rate: 100Mbps"), &["s5", "s6", "s7", "s8"]));
}

#[test]
fn where_the_groups_do_not_mind_all_to_all_traffic_decides() {
    assert!(are_together(&line_with(&[("h7, h8", "")], "optimize_for: groups"), &["s5", "s6", "s7", "s8"]));
}

#[test]
fn only_the_search_optimizes_for_groups() {
    let run =
        line_with(&[("h2", "")], "optimize_for: groups, algorithm: bubble").run("plan net.yaml").expect(2);
    assert!(run.stderr.contains("only `algorithm: search` can optimize for groups"), "{}", run.stderr);
}
