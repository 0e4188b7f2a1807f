//! Beside equipment that is not ours: plain bridges, and another maker's BIER router.

#[cfg(target_os = "linux")]
mod freertr;

use std::collections::BTreeMap;

use treegate::network::Nanos;
use treegate::{Config, Plan};

use crate::common::Folder;
use crate::common::frames::datagram;
use crate::common::setup::Setup;

fn with_bridge(keys: &str, other_links: &str) -> String {
    format!(
        "topology:
  switches: [s1, s2, s3]
  hosts: [a, b]
  links: [{{between: [s1, s2]{keys}}}, [a, s1], [b, s2]{other_links}]
streams:
  - {{name: scheduled, talker: a, listeners: [b], period: 1ms, size: 200B}}
  - {{name: shaped, talker: a, listeners: [b], period: 1ms, size: 200B, shaper: cbs}}
"
    )
}

#[test]
fn bounds_across_a_bridge_have_its_longest_delay_or_are_refused() {
    let bounds = |keys: &str| {
        let Setup(config, plan) = Setup::new(&with_bridge(keys, ""));
        Vec::from_iter(plan.streams(&config).iter().map(|stream| stream.bound))
    };
    let (direct, bridged) = (bounds(""), bounds(", bridge: {min: 5us, max: 30us}"));
    assert_eq!(bridged.len(), 2);
    assert!(
        direct.iter().zip(&bridged).all(|(&without, &with)| with >= without + Nanos::micros(30)),
        "{direct:?} {bridged:?}"
    );

    let folder = Folder::new(&with_bridge(", bridge: unknown", ""));
    let refusals = folder.run("plan net.yaml").expect(3).stdout;
    assert_eq!(refusals.matches("s1 -> s2 has a bridge in it; give its delay").count(), 2, "{refusals}");

    let Setup(config, plan) = Setup::new(&with_bridge(", bridge: unknown", ", [s1, s3], [s3, s2]"));
    assert_eq!(plan.streams(&config).len(), 2, "they go round it");
    let unaware = Plan::new(&Config::parse(&with_bridge("", ", [s1, s3], [s3, s2]")).unwrap());
    assert!(unaware.verify(&config).concat().contains("has a bridge in it"));
}

/// `far` is in the second set, and `near` has the id that the planner would give `s2`.
const ROUTERS: &str = "topology:
  switches: [s1, s2, {name: s3, bfr_id: 70}]
  hosts: [a, b, {name: near, bier: {bfr_id: 2}}, {name: far, bier: {bfr_id: 65, bift_id: 1000, nibble: 5}}]
  links: [[s1, s2], [s2, s3], [s3, s1], [a, s1], [b, s2], [near, s1], [far, s2]]
bier: {bitstring_length: 64}
groups:
  - {name: out, address: 239.0.0.1, source: a, receivers: [b, near, far]}
  - {name: in, address: 239.0.0.2, source: near, receivers: [a, b, far]}
";

#[test]
fn a_router_gets_its_own_bit_and_bift_id_and_no_switch_takes_its_bfr_id() {
    let setup = Setup::new(ROUTERS);
    let Setup(config, plan) = &setup;
    let ids = plan.bfr_ids(config);
    assert_eq!(["s1", "s2", "s3"].map(|name| ids[&config.network().node(name).unwrap()].0), [1, 3, 70]);

    let mut fabric = setup.fabric();
    let mut send = |sender: &str, frame: &[u8]| -> BTreeMap<&str, String> {
        let copies = fabric.send(config.host(sender).unwrap(), frame, Nanos::ZERO);
        copies.iter().map(|(host, copy)| (config.network().name(*host), hex::encode(&copy.frame))).collect()
    };
    let frame = datagram(setup.host("a"), "239.0.0.1", &[7; 30]);
    let (whole, packet) = (hex::encode(&frame), hex::encode(&frame[14..]));
    let near = format!("080000000003080000000001ab37 100001fe 00100000 00040001 0000000000000002 {packet}");
    let far = format!("080000000004080000000001ab37 003e91fd 50100000 00040001 0000000000000001 {packet}");
    let wanted = [("b", whole), ("near", near.replace(' ', "")), ("far", far.replace(' ', ""))];
    assert_eq!(send("a", &frame), wanted.into());

    // The router addresses its frame to the switch, and a host must get it at the group's address.
    let frame = datagram(setup.host("near"), "239.0.0.2", &[8; 30]);
    let header = hex::decode("020000000009080000000003ab371000014050100000000400020000000000000005").unwrap();
    let got = send("near", &[&header, &frame[14..]].concat());
    assert_eq!(got, ["a", "b"].map(|name| (name, hex::encode(&frame))).into());

    let unaware = Plan::new(&Config::parse(&ROUTERS.replace("bfr_id: 2", "bfr_id: 9")).unwrap());
    assert_eq!(unaware.verify(config), ["the config gives BFR-id 2 to near, and the plan to s2"]);
}

#[test]
fn mistakes_are_named() {
    let mut errors = String::new();
    for (good, bad) in [
        ("bfr_id: 70", "bfr_id: 65"),
        ("bfr_id: 70", "bfr_id: 70, bfer: false"),
        ("bfr_id: 70", "bfr_id: 20000"),
        ("bitstring_length: 64", "bitstring_length: auto"),
        ("[a, b, far]", "[a, b], transport: seet"),
        ("[a, s1]", "{between: [a, s1], bridge: 5us}"),
        ("[s1, s2]", "{between: [s1, s2], bridge: true}"),
    ] {
        errors += &Folder::new(&ROUTERS.replace(good, bad)).run("plan net.yaml").expect(2).stderr;
    }
    insta::assert_snapshot!(errors);
}
