//! Reading configs: defaults, forms that mean the same, and errors.

use treegate::Config;

use crate::common::Folder;

const GOOD: &str = "\
topology:
  switches: [s1, {name: s2, cpu_port: 64}]
  hosts: [h1, {name: h2, ip: 10.0.0.1}]
  links:
    - [s1, s2]
    - [h1, \"s1:5\"]
    - {between: [h2, s2], rate: 100Mbps}
groups:
  - {name: video, address: 239.1.1.1, source: h1, receivers: [h2], transport: bier}
streams:
  - {name: servo, talker: h1, listeners: [h2], period: 500us, size: 200B}
  - {name: other, talker: h2, listeners: [h1], period: 1ms, size: 200B}
";

#[test]
fn errors_point_at_the_mistake_and_suggest_the_fix() {
    let errors = [
        ("links:", "lnks:"),
        ("rate:", "Rate:"),
        ("transport: bier", "transport: beer"),
        ("talker: h1, ", ""),
        ("[s1, s2]", "[s1, s22]"),
        ("[s1, s2]", "[s1, s2"),
        ("[s1, s2]", "[s1]"),
        ("[s1, s2]", "[\"s1:5\", s2]"),
        ("[s1, s2]", "[s1, \"s2:64\"]"),
        ("[h2, s2]", "[s1, h1]"),
        ("[h2, s2]", "[h2, h1]"),
        ("hosts: [h1,", "hosts: [s1,"),
        ("cpu_port: 64", "bfer: no"),
        ("cpu_port: 64", "address: localhost"),
        ("cpu_port: 64", "processing: {min: 2us, max: 1us}"),
        ("100Mbps", "100"),
        ("239.1.1.1", "10.1.1.1"),
        ("receivers: [h2]", "receivers: [h2, H2]"),
        ("receivers: [h2]", "receivers: [h1]"),
        ("receivers: [h2]", "receivers: h2"),
        ("listeners: [h2]", "listeners: [s2]"),
        ("500us, size: 200B", "500us, size: 64B"),
        ("period: 1ms", "period: 1.000001ms"),
        ("size: 200B", "size: 200B, release: 500us"),
        ("size: 200B", "size: 200B, release: {earliest: 9us, latest: 8us}"),
        ("size: 200B", "size: 200B, path: [s2]"),
        ("size: 200B", "size: 200B, path: [s1, s22]"),
        ("size: 200B", "size: 200B, path: [s1, s2, s1, s2]"),
        ("size: 200B", "size: 200B, path: [s1, s2], redundancy: 2"),
        ("size: 200B", "size: 200B, paths: [[s1, s2], [s1, s2]], redundancy: 2"),
        ("groups:", "tas: {queues: 8}\ngroups:"),
        ("transport: bier", "transport: bier, via: [s2]"),
        ("transport: bier", "via: [h2]"),
        ("transport: bier", "avoid: [[s1, s1]]"),
        ("transport: bier", "paths: [[s1]]"),
        ("transport: bier", "paths: [[s2]], avoid: [[s1, s2]]"),
        ("transport: bier", "avoid: [s2]"),
        ("transport: bier", "protection: 1+1, tree: fewest-links"),
        ("transport: bier", "tree: fewest"),
        ("groups:", "bier: {bitstring_length: 100}\ngroups:"),
        ("ip: 10.0.0.1", "ip: 10.0.0.1/33"),
        ("groups:", "controller: {querier_ipv6: 'fd00::1'}\ngroups:"),
        ("groups:", "controller: {router_ports: ['s1:1']}\ngroups:"),
        ("groups:", "controller: {router_ports: ['s9:1']}\ngroups:"),
        ("groups:", "controller: {router_ports: ['s1:300']}\ngroups:"),
        ("groups:", "controller: {querier: 10.0.0.1}\ngroups:"),
        ("ip: 10.0.0.1", "ip: 10.0.0.1, gateway: 224.0.0.1"),
        (GOOD, "topology: nowhere.yaml"),
        (GOOD, ""),
    ]
    .map(|(from, to)| Folder::new(&GOOD.replacen(from, to, 1)).run("plan net.yaml").expect(2).stderr);
    insta::assert_snapshot!(errors.join("\n"));
}

#[test]
fn an_error_in_a_topology_file_names_that_file() {
    let folder = Folder::new("topology: ring.yaml");
    folder.write("ring.yaml", "switches: [s1]\nlinks: [[s1, s2]]\n");
    let error = Config::load(folder.path("net.yaml")).unwrap_err();
    assert!(error.to_string().contains("ring.yaml:2:14"), "{error}");
    assert_eq!(error.position(), Some((2, 14)));
}

#[test]
fn defaults_give_way_to_what_the_config_states() {
    let config = Config::parse(&GOOD.replace("[s1, s2]", "[s1, \"s2:1\"]").replace("64", "2")).unwrap();
    let (network, node) = (config.network(), |name| config.network().node(name).unwrap());
    let ports: Vec<_> = network.links().map(|link| network.link(link).port.0).collect();
    assert_eq!(ports, [1, 1, 1, 5, 1, 3]);
    assert_eq!(
        (&*network.switch(node("s2")).address, network.switch(node("s2")).device_id),
        ("127.0.0.1:50052", 2)
    );
    assert_eq!(network.host(node("h1")).ipv4.to_string(), "10.0.0.3");
    assert_eq!(network.host(node("h2")).mac.to_string(), "08:00:00:00:00:02");
}

#[test]
fn a_links_own_keys_come_before_its_switches_and_the_defaults() {
    let config = Config::parse(
        "defaults: {rate: 10Gbps, gcl_entries: 64}
switches: [{name: a, rate: 1Gbps, gcl_entries: 8}, {name: b, rate: 100Mbps}, c, d]
links: [[a, b], [a, a], {between: [a, c], rate: 2.5Gbps, gcl_entries: 16}, [c, d]]",
    )
    .unwrap();
    let links = config.network().links().map(|link| config.network().link(link));
    let links: Vec<_> =
        links.map(|link| format!("{} {} {}", link.port, link.rate, link.gcl_entries)).collect();
    assert_eq!(
        links,
        ["1 100Mbps 8", "1 100Mbps 64", "4 2.5Gbps 16", "1 2.5Gbps 16", "2 10Gbps 64", "1 10Gbps 64"]
    );
}

#[test]
fn names_that_look_like_other_things_stay_names() {
    let names = ["no", "010", "1.50", "true", "0x1F", "7", "a:1", "Zürich"];
    let links: Vec<_> = names.iter().map(|name| format!("[{name}, hub]")).collect();
    let config =
        Config::parse(&format!("switches: [{}, hub]\nlinks: [{}]", names.join(", "), links.join(", ")))
            .unwrap();
    let network = config.network();
    assert_eq!(
        network.switches().map(|switch| network.name(switch)).take(names.len()).collect::<Vec<_>>(),
        names
    );
}

#[test]
fn encodings_line_ends_and_anchors_do_not_change_the_plan() {
    let folder = Folder::new(GOOD);
    let clean = folder.run("plan net.yaml --json").expect(0).stdout;
    let windows = format!("\u{feff}{}", GOOD.replace('\n', "\r\n").replace("500us", "500 µs"));
    let anchored = GOOD
        .replace("- {name: servo", "- &first {name: servo")
        .replace("period: 1ms, size: 200B", "period: 1ms, <<: *first");
    for bytes in [
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.into_bytes(),
        anchored.into_bytes(),
    ] {
        folder.write("other.yaml", bytes);
        assert_eq!(folder.run("plan other.yaml --json").expect(0).stdout, clean);
    }
    folder.write("other.yaml", b"switches:\n  - K\xc3\xb6ln\n  - Z\xfcrich\n");
    assert!(folder.run("plan other.yaml").expect(2).stderr.contains("other.yaml:3:6"));
}
