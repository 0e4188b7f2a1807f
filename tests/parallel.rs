//! Several cables between the same two switches.

use serde_json::{Value, json};
use treegate::dataplane::Fabric;
use treegate::network::{LinkId, Nanos, Port};
use treegate::{Compiler, Config, Plan};

use crate::common::Folder;
use crate::common::frames::{datagram, scheduled};
use crate::common::setup::Setup;

const NET: &str = "
topology:
  switches: [s1, s2]
  hosts: [a, b]
  links: [{between: ['s1:1', 's2:1'], cost: 2}, ['s1:2', 's2:2'], ['s2:3', 's1:3'], [a, s1], [b, s2]]
groups:
  - {name: bier, address: 239.0.0.1, source: a, receivers: [b]}
  - {name: doubled, address: 239.0.0.2, source: a, receivers: [b], protection: 1+1}
  - {name: pinned, address: 239.0.0.3, source: a, receivers: [b], paths: [['s1:1', s2]]}
  - {name: avoiding, address: 239.0.0.4, source: a, receivers: [b], avoid: [[s1, 's2:2']]}
streams:
  - {name: twice, talker: a, listeners: [b], period: 1ms, size: 200B, redundancy: 2}
  - {name: fixed, talker: a, listeners: [b], period: 1ms, size: 200B, path: ['s1:3', s2], mac: '03:00:00:00:00:01'}
";

/// The ports by which copies of the frame leave s1, and how many arrive at `b`.
fn ways(setup: &Setup, fabric: &mut Fabric, frame: &[u8]) -> (Vec<u16>, usize) {
    let network = setup.0.network();
    let copies = fabric.trace(network.uplink(network.node("a").unwrap()).unwrap(), frame, Nanos::ZERO);
    let links = || copies.iter().map(|copy| network.link(copy.link));
    let mut ports: Vec<u16> =
        links().filter(|link| network.name(link.from) == "s1").map(|link| link.port.0).collect();
    ports.sort();
    (ports, links().filter(|link| network.name(link.to) == "b").count())
}

fn cable(setup: &Setup, port: u16) -> LinkId {
    setup.0.network().link_at(setup.0.network().node("s1").unwrap(), Port(port)).unwrap()
}

#[test]
fn each_kind_of_traffic_takes_its_cable() {
    let setup = Setup::new(NET);
    assert_eq!((setup.1.rejected().count(), setup.1.warnings(&setup.0)), (0, vec![]));
    let a = setup.host("a");
    for (frame, ports) in [
        (datagram(a, "239.0.0.1", b"x"), vec![2]),
        (datagram(a, "239.0.0.2", b"x"), vec![2, 3]),
        (datagram(a, "239.0.0.3", b"x"), vec![1]),
        (datagram(a, "239.0.0.4", b"x"), vec![3]),
        (datagram(a, "224.0.0.251", b"x"), vec![2]),
        (scheduled(a, "03:00:00:00:00:01", b"x"), vec![3]),
    ] {
        let copies = ports.len();
        assert_eq!(ways(&setup, &mut setup.fabric(), &frame), (ports, copies));
    }
}

#[test]
fn fast_reroute_takes_the_next_cable() {
    let setup = Setup::new(NET);
    let compiler = Compiler::new(&setup.0, &setup.1).with_failed(cable(&setup, 2));
    let mut fabric = Fabric::new(setup.0.network(), |switch| compiler.tables(switch));
    fabric.cut(cable(&setup, 2));
    assert_eq!(ways(&setup, &mut fabric, &datagram(setup.host("a"), "239.0.0.1", b"x")), (vec![3], 1));
}

#[test]
fn the_plan_file_tells_the_cables_apart() {
    let folder = Folder::new(NET);
    let summary = folder.run("plan net.yaml --output plan.json").expect(0).stdout;
    assert!(summary.contains("s1:3 -> s2:3"), "{summary}");
    let config = Config::parse(NET).unwrap();
    assert_eq!(Plan::load(folder.path("plan.json"), &config).unwrap(), Plan::new(&config));
    let plan: Value = folder.read("plan.json").parse().unwrap();
    let ports = plan["tas"]["streams"].as_array().unwrap().iter().map(|stream| stream["ports"][1].clone());
    let ports = Vec::from_iter(ports);
    assert!(ports[0] != ports[1] && ports[2] == json!(3), "{ports:?}");
    folder.run("simulate net.yaml --plan plan.json").expect(0);
    assert!(
        folder.run("export tsnkit net.yaml --output out").expect(2).stderr.contains("has a parallel one")
    );
}

#[test]
fn a_plan_keeps_its_cable_when_a_cheaper_one_is_added() {
    let one = "topology: {switches: [s1, s2], hosts: [a, b], links: [{between: [s1, s2], cost: 5}, [a, s1], [b, s2]]}
streams: [{name: f, talker: a, listeners: [b], period: 1ms, size: 200B}]";
    let folder = Folder::new(one);
    folder.run("plan net.yaml --output old.json").expect(0);
    folder.write("net.yaml", one.replace("[b, s2]]", "[b, s2], [s1, s2]]"));
    folder.run("verify net.yaml old.json").expect(0);
    folder.run("plan net.yaml --previous old.json --output new.json").expect(0);
    assert_eq!(
        folder.read("new.json").parse::<Value>().unwrap()["tas"]["streams"][0]["ports"],
        json!([null, 1, null])
    );
}

#[test]
fn imports_keep_every_cable() {
    let gml = |is_directed: u8, edges: &[[u8; 2]]| {
        let edges = edges.iter().map(|[a, b]| format!("edge [ source {a} target {b} ]\n"));
        format!(
            "graph [\ndirected {is_directed}\nnode [ id 0 ]\nnode [ id 1 ]\n{}]",
            String::from_iter(edges)
        )
    };
    for (text, cables) in
        [(gml(0, &[[0, 1], [1, 0], [0, 1]]), 3), (gml(1, &[[0, 1], [0, 1], [1, 0], [1, 0]]), 2)]
    {
        assert_eq!(Config::parse(&text).unwrap().network().links().len(), 2 * cables);
    }
}

#[test]
fn a_port_that_leads_elsewhere_is_pointed_at() {
    let error =
        Config::parse(&NET.replace("path: ['s1:3', s2]", "path: ['s1:4', s2]")).unwrap_err().to_string();
    assert!(error.contains("no link leads from s1:4 to s2"), "{error}");
}
