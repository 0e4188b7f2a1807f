//! `generate` and `evaluate`.

use treegate::Config;
use treegate::network::Nanos;

use crate::common::Folder;
use crate::common::frames::datagram;
use crate::common::random::Net;
use crate::common::setup::Setup;

#[test]
fn each_shape_has_its_switches_links_and_degrees_and_plans() {
    let folder = Folder::new("");
    for (shape, switches, trunks, degrees) in [
        ("line 9", 9, 8, Some((1, 2))),
        ("ring 9", 9, 9, Some((2, 2))),
        ("star 9", 9, 8, Some((1, 8))),
        ("binary-tree 15", 15, 14, Some((1, 3))),
        ("full-mesh 6", 6, 15, Some((5, 5))),
        ("waxman 30 --degree 6", 30, 84, None),
        ("random-regular 30 --degree 3", 30, 45, Some((3, 3))),
        ("scale-free 30", 30, 57, None),
        ("fat-tree 4", 20, 32, Some((2, 4))),
    ] {
        let generate = |seed| {
            folder
                .run(&format!("generate {shape} --hosts 2 --groups 3 --streams 3 --seed {seed}"))
                .expect(0)
                .stdout
        };
        let yaml = generate(1);
        assert!(yaml == generate(1) && yaml != generate(2));
        let Setup(config, plan) = Setup::new(&yaml);
        let network = config.network();
        let degree = |switch| {
            network.outgoing(switch).iter().filter(|&&link| network.is_switch(network.link(link).to)).count()
        };
        let found: Vec<usize> = network.switches().map(degree).collect();
        assert_eq!(
            (found.len(), found.iter().sum::<usize>() / 2, plan.rejected().count()),
            (switches, trunks, 0),
            "{shape}"
        );
        assert!(
            degrees.is_none_or(
                |(least, most)| (found.iter().min(), found.iter().max()) == (Some(&least), Some(&most))
            ),
            "{shape}"
        );
    }
    Config::parse(&folder.run("generate line 1 --hosts 0").expect(0).stdout).unwrap();
}

#[test]
fn what_cannot_be_generated_is_refused() {
    let shapes = [
        "ring 2",
        "fat-tree 3",
        "waxman 9 --degree 3",
        "random-regular 9 --degree 3",
        "full-mesh 9000",
        "line 70000",
        "line 3 --groups 1 --receivers 3",
    ];
    insta::assert_snapshot!(
        shapes.map(|shape| Folder::new("").run(&format!("generate {shape}")).expect(2).stderr).concat()
    );
}

#[test]
fn the_counts_are_those_of_the_data_plane() {
    for (seed, (row, keys)) in
        (0..6).zip([(2, "transport: bier"), (3, "transport: seet"), (3, "tree: fewest-links")].iter().cycle())
    {
        let mut net = Net::new(seed, 40, 100, "");
        let (source, receivers) = net.members(99);
        let group = format!(
            "{{name: g, address: 239.0.0.1, size: 128B, source: {source}, receivers: [{}], {keys}}}",
            receivers.join(", ")
        );
        let yaml =
            format!("{}bier: {{subdomain_size: 12}}\nseet: {{max_header: 40B}}\ngroups: [{group}]", net.yaml);
        let setup = Setup::new(&yaml);
        let uplink = setup.0.network().uplink(setup.0.network().node(&source).unwrap()).unwrap();
        let copies =
            setup.fabric().trace(uplink, &datagram(setup.host(&source), "239.0.0.1", &[0; 100]), Nanos::ZERO);
        let bytes: usize = copies[1..].iter().map(|copy| copy.frame.len() - 14).sum();
        let counted = &Folder::new(&yaml).run("evaluate net.yaml --json").expect(0).json()["rows"][row];
        assert_eq!(
            (&counted["packets"], &counted["bytes"]),
            (&(copies.len() - 1).into(), &bytes.into()),
            "{keys}"
        );
    }
}

#[test]
fn what_a_transport_cannot_carry_is_not_counted_for_it() {
    let folder = Folder::new(
        "topology:
  switches: [s1, s2, {name: s3, bfer: false}, island]
  hosts: [a, c, far]
  links: [[s1, s2], [s2, s3], [a, s1], [c, s3], [far, island]]
groups: [{name: g, address: 239.0.0.1, source: a, receivers: [c, far], avoid: [s2]}]",
    );
    let run = folder.run("evaluate net.yaml --json").expect(0);
    assert_eq!([0, 1, 2, 3].map(|row| run.json()["rows"][row]["groups"].clone()), [1, 1, 0, 0]);
    assert!(run.stderr.contains("no path leads to 1 of the receivers"), "{}", run.stderr);
    assert_eq!(folder.run("evaluate net.yaml backup --json").expect(0).json()["rows"][2]["groups"], 0);
}

#[test]
fn a_ring_needs_all_of_its_capacity_again_for_backup() {
    let folder = Folder::new("");
    folder.run("generate ring 16 -o net.yaml").expect(0);
    let backup =
        &folder.run("evaluate net.yaml backup --transports ip-multicast --json").expect(0).json()["rows"][0];
    assert_eq!((&backup["capacity"], &backup["with_backup"]), (&(16 * 15).into(), &(2 * 16 * 15).into()));
}

#[test]
fn every_study_reads_well() {
    let folder = Folder::new("");
    let yaml = folder.run("generate line 3 --hosts 2").expect(0).stdout;
    folder.write("net.yaml", yaml.replace("s1", "'=1+1'").replace("s2", "'a,b'"));
    let studies = [
        "traffic",
        "traffic --host-bits --transports bier",
        "links --csv --transports seet",
        "group-size --samples 5",
        "bitstring-length",
        "clustering",
        "failures",
        "backup",
    ];
    insta::assert_snapshot!(
        studies.map(|study| folder.run(&format!("evaluate net.yaml {study}")).expect(0).stdout).join("\n")
    );
    assert!(
        Folder::new("switches: [s]")
            .run("evaluate net.yaml")
            .expect(2)
            .stderr
            .contains("fewer than two hosts")
    );
}
