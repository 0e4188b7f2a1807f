//! SEET: fragmentation, tree engineering, and the choice of transport.

use std::collections::BTreeSet;

use proptest::prelude::*;
use treegate::network::Nanos;

use crate::common::Folder;
use crate::common::frames::datagram;
use crate::common::random::{Net, cases};
use crate::common::setup::Setup;

/// A ring of six with a hub `m` between `s1`, `s3` and `s5`, and `leaf` behind a bridge.
const WHEEL: &str = "topology:
  switches: [s1, s2, s3, s4, s5, s6, m, leaf]
  hosts: [src, h3, h4, h5, far]
  links: [[s1, s2], [s2, s3], [s3, s4], [s4, s5], [s5, s6], [s6, s1], [m, s1], [m, s3], [m, s5], [leaf, s4],
          [src, s1], [h3, s3], [h4, s4], [h5, s5], [far, leaf]]
groups:
";

/// The links between switches that group number `n` crosses, each as often as it does.
fn crossed(setup: &Setup, n: usize) -> String {
    let network = setup.0.network();
    let frame = datagram(setup.host("src"), &format!("239.0.0.{n}"), b"x");
    let copies =
        setup.fabric().trace(network.uplink(network.node("src").unwrap()).unwrap(), &frame, Nanos::ZERO);
    let links = copies
        .iter()
        .map(|copy| network.link(copy.link))
        .filter(|link| network.is_switch(link.from.max(link.to)));
    let mut names: Vec<_> =
        links.map(|link| format!("{}>{}", network.name(link.from), network.name(link.to))).collect();
    names.sort();
    names.join(" ")
}

fn wheel(groups: &[&str]) -> String {
    let groups = groups
        .iter()
        .zip(1..)
        .map(|(keys, n)| format!("  - {{name: g{n}, address: 239.0.0.{n}, source: src, {keys}}}\n"));
    WHEEL.to_owned() + &groups.collect::<String>()
}

proptest! {
    #![proptest_config(cases(60))]

    #[test]
    fn with_every_tree_option_each_receiver_gets_its_copies_and_no_one_else_any(
        seed: u64,
        switches in 2..40usize,
        max_header in prop_oneof![40..80, Just(256)],
        algorithm in prop_oneof![Just("packing"), Just("greedy")],
    ) {
        let mut net = Net::new(seed, switches, 60, "");
        let (some, other) = (seed as usize % switches, (seed >> 32) as usize % switches);
        let cable = net.yaml.split("between: ").nth(1).unwrap().split_inclusive(']').next().unwrap();
        let options = [
            "tree: shortest, transport: seet".to_owned(),
            "tree: fewest-links".to_owned(),
            format!("via: [s{some}, s{other}]"),
            format!("via: [s{some}], tree: fewest-links"),
            "rate: 400Mbps, transport: seet".to_owned(),
            "rate: 400Mbps, tree: fewest-links".to_owned(),
            "protection: 1+1".to_owned(),
            format!("avoid: [{cable}]"),
        ];
        let mut yaml = format!("{}seet: {{max_header: {max_header}B, algorithm: {algorithm}}}\ngroups:\n", net.yaml);
        let members = [(); 8].map(|()| net.members(40));
        for (n, (option, (source, receivers))) in options.iter().zip(&members).enumerate() {
            yaml += &format!("  - {{name: g{n}, address: 239.0.0.{n}, source: {source}, receivers: [{}], {option}}}\n", receivers.join(", "));
        }
        let setup = Setup::new(&yaml);
        let rejected: Vec<_> = setup.1.rejected().collect();
        prop_assert!(rejected.iter().all(|rejection| rejection.reason.contains("what it avoids")), "{:?}", rejected);
        let mut fabric = setup.fabric();
        for (n, (source, receivers)) in members.iter().enumerate().take(8 - rejected.len()) {
            let mut wanted = vec![receivers.clone(); if n == 6 { 2 } else { 1 }].concat();
            wanted.sort();
            let frame = datagram(setup.host(source), &format!("239.0.0.{n}"), b"x");
            prop_assert_eq!(setup.receivers(&mut fabric, source, &frame), wanted, "{}", &options[n]);
        }
    }
}

proptest! {
    #![proptest_config(cases(40))]

    #[test]
    fn under_1_plus_1_no_single_cut_loses_a_receiver_that_stays_connected(seed: u64, switches in 2..20usize) {
        let mut net = Net::new(seed, switches, 20, "");
        let (source, mut receivers) = net.members(12);
        let group = format!("source: {source}, receivers: [{}], protection: 1+1", receivers.join(", "));
        let setup = Setup::new(&format!("{}groups: [{{name: g, address: 239.0.0.1, {group}}}]", net.yaml));
        let (network, frame) = (setup.0.network(), datagram(setup.host(&source), "239.0.0.1", b"x"));
        receivers.sort();
        for cut in network.links().step_by(2).filter(|&link| network.is_switch(network.link(link).from)) {
            let mut fabric = setup.fabric();
            fabric.cut(cut);
            let mut reached = setup.receivers(&mut fabric, &source, &frame);
            reached.dedup();
            prop_assert_eq!(reached, setup.connected(&source, &receivers, cut));
        }
    }
}

#[test]
fn packets_take_the_tree_that_is_asked_for() {
    for (keys, links) in [
        ("receivers: [h3, h5], transport: seet", "s1>s2 s1>s6 s2>s3 s6>s5"),
        ("receivers: [h3, h4, h5], tree: fewest-links", "s1>s2 s2>s3 s3>s4 s4>s5"),
        ("receivers: [h3, h5], via: [m]", "m>s3 m>s5 s1>m"),
        ("receivers: [h3], via: [leaf]", "leaf>s4 s1>s2 s2>s3 s3>s4 s4>leaf s4>s3"),
        ("receivers: [h3], avoid: [s2, [m, s3]]", "s1>s6 s4>s3 s5>s4 s6>s5"),
        ("receivers: [h3, h4], paths: [[src, s1, s6, s5, m, s3, h3]]", "m>s3 s1>s6 s5>m s5>s4 s6>s5"),
    ] {
        assert_eq!(crossed(&Setup::new(&wheel(&[keys])), 1), links, "{keys}");
    }
}

#[test]
fn a_path_may_take_a_link_that_the_underlay_never_does() {
    let config =
        wheel(&["receivers: [h3], paths: [[m, s3]]"]).replace("[m, s3], ", "{between: [m, s3], cost: 9}, ");
    assert_eq!(crossed(&Setup::new(&config), 1), "m>s3 s1>m");
    let folder = Folder::new(&config);
    assert!(
        folder.run("plan net.yaml --json -o plan.json").expect(0).stdout.contains(r#""entrances": {"m": 9}"#)
    );
    folder.run("verify net.yaml plan.json").expect(0);
}

#[test]
fn verify_holds_headers_to_what_the_group_asks() {
    let folder = Folder::new(&wheel(&["receivers: [h3], transport: seet"]));
    folder.run("plan net.yaml -o plan.json").expect(0);
    for (keys, fault) in [
        ("via: [m]", "misses m"),
        ("avoid: [s2]", "avoids"),
        ("paths: [[m, s3]]", "pinned"),
        ("protection: 1+1", "instead of 2"),
    ] {
        folder.write("net.yaml", wheel(&[&format!("receivers: [h3], {keys}")]));
        assert!(folder.run("verify net.yaml plan.json").expect(1).stdout.contains(fault), "{keys}");
    }
}

#[test]
fn groups_with_a_rate_spread_over_the_links() {
    let group = "receivers: [h3], transport: seet, rate: 600Mbps";
    let setup = Setup::new(&wheel(&[group; 3]).replace("[h3, s3]", "{between: [h3, s3], rate: 10Gbps}"));
    assert_eq!(
        [1, 2, 3].map(|n| crossed(&setup, n)),
        ["s1>s2 s2>s3", "m>s3 s1>m", "s1>s6 s4>s3 s5>s4 s6>s5"]
    );
    assert_eq!(setup.1.warnings(&setup.0), [""; 0]);
    let crowded = Setup::new(&wheel(&[group; 2]));
    assert_eq!(crowded.1.warnings(&crowded.0), ["groups need more than the rate of s3 -> h3 (120%)"]);
}

#[test]
fn a_protected_group_outlives_any_cut_but_that_of_a_bridge_and_says_so() {
    let setup = Setup::new(&wheel(&["receivers: [h3, h4, h5, far], protection: 1+1"]));
    assert_eq!(setup.1.warnings(&setup.0), ["g1: the topology has no disjoint paths to far (s4 -> leaf)"]);
    let network = setup.0.network();
    for (number, cut) in network.links().step_by(2).take(10).enumerate() {
        let mut fabric = setup.fabric();
        fabric.cut(cut);
        let reached = BTreeSet::from_iter(setup.receivers(
            &mut fabric,
            "src",
            &datagram(setup.host("src"), "239.0.0.1", b"x"),
        ));
        assert_eq!(reached.len(), if number == 9 { 3 } else { 4 }, "cable {number}");
    }
}

#[test]
fn a_protected_group_says_where_both_trees_need_one_switch() {
    let bow_tie = Setup::new(
        "topology:
  switches: [a, b, knot, c, d]
  hosts: [src, near, far]
  links: [[a, b], [b, knot], [knot, a], [knot, c], [c, d], [d, knot], [src, a], [near, b], [far, d]]
groups: [{name: g, address: 239.0.0.1, source: src, receivers: [near, far], protection: 1+1}]",
    );
    assert_eq!(bow_tie.1.warnings(&bow_tie.0), ["g: the topology has no disjoint paths to far (knot)"]);
}

#[test]
fn auto_takes_the_transport_with_fewer_bytes() {
    let folder = Folder::new("");
    let config = folder
        .run("generate waxman 60 --hosts 4 --groups 1 --receivers 200 --transport auto")
        .expect(0)
        .stdout;
    let small = "  - {name: small, address: 239.0.0.1, source: h1, receivers: [h200], transport: auto}";
    folder.write(
        "net.yaml",
        format!("{config}{small}\nbier: {{bitstring_length: 64}}\nseet: {{max_header: 32B}}"),
    );
    let plan = folder.run("plan net.yaml --json -o plan.json").expect(0).json();
    assert_eq!(
        (&plan["bier"]["auto_groups"][0], &plan["seet"]["groups"][0]["name"]),
        (&"g1".into(), &"small".into())
    );
    assert_eq!(
        folder.run("verify net.yaml plan.json").expect(0).stdout,
        "valid: 2 groups, 0 streams, 0 rejected\n"
    );
}

#[test]
fn a_packet_that_would_pass_an_mtu_gets_a_warning() {
    let groups = [
        "receivers: [h3], size: 1456B",
        "receivers: [h3], size: 1457B",
        "receivers: [h5], size: 1496B, transport: seet",
    ];
    let setup = Setup::new(&wheel(&groups).replace("[s1, s2], ", "{between: [s1, s2], mtu: 9000}, "));
    let warnings = [
        "g2: header and payload take up to 1501B, which passes the MTU of s2 -> s3",
        "g3: header and payload take up to 1501B, which passes the MTU of s1 -> s6, s6 -> s5",
    ];
    assert_eq!(setup.1.warnings(&setup.0), warnings);
}

#[test]
fn any_two_of_sixteen_hosts_share_a_one_byte_bitstring() {
    for count in [9, 13, 16] {
        let hosts: Vec<usize> = (0..count).collect();
        let pairs = || hosts.iter().flat_map(|&a| (0..a).map(move |b| [b, a]));
        let groups = pairs().zip(0..).map(|(pair, n)| format!("  - {{name: g{n}, address: 239.0.0.{n}, source: src, receivers: {pair:?}, transport: seet}}\n"));
        let links: String = hosts.iter().map(|host| format!(", [{host}, s2]")).collect();
        let names: String = hosts.iter().map(|host| format!(", {host}")).collect();
        let Setup(config, plan) = Setup::new(&format!(
            "topology: {{switches: [s1, s2], hosts: [src{names}], links: [[src, s1], [s1, s2]{links}]}}\ngroups:\n{}",
            groups.collect::<String>()
        ));
        let plan: serde_json::Value = serde_json::from_str(&plan.to_json(&config)).unwrap();
        let groups = plan["seet"]["groups"].as_array().unwrap();
        assert!(
            groups.iter().all(|group| group["headers"][0].as_str().unwrap().len() == 2 * 6),
            "{groups:?}"
        );
    }
}

#[test]
fn packing_needs_fewer_packets_than_the_papers_algorithm() {
    let folder = Folder::new("");
    let config = folder.run("generate waxman 200 --hosts 16 --groups 10 --receivers 300").expect(0).stdout;
    let [packing, greedy] = ["packing", "greedy"].map(|algorithm| {
        folder.write("net.yaml", format!("{config}seet: {{max_header: 64B, algorithm: {algorithm}}}"));
        folder.run("evaluate net.yaml --transports seet --json").expect(0).json()["rows"][0]["packets_vs_ip"]
            .as_f64()
            .unwrap()
    });
    assert!(packing - 1.0 < 0.75 * (greedy - 1.0), "{packing} {greedy}");
}
