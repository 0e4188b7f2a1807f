//! Other tools' files, and files as people save them.

use treegate::Config;

use crate::common::Folder;

const SAMPLES: [&str; 19] = [
    "topology.json",
    "p4app.json",
    "zoo.graphml",
    "zoo.gml",
    "node-link.json",
    "waxman.brite",
    "benchmark.json",
    "line_task.csv",
    "t01_line_p001.pat",
    "old-topology.json",
    "saved-topology.json",
    "multiswitch.json",
    "leaf-spine.clab.yml",
    "campus.mn",
    "plant.dot",
    "rhine.txt",
    "rhine.xml",
    "ring.edges",
    "cables.csv",
];

fn sample(name: &str) -> String {
    std::fs::read_to_string(format!("tests/fixtures/import/{name}")).unwrap()
}

fn folder() -> Folder {
    let folder = Folder::new("");
    SAMPLES
        .iter()
        .chain(&["line_topo.csv", "t01_line.top"])
        .for_each(|name| folder.write(name, sample(name)));
    folder
}

fn error(name: &str, content: impl AsRef<[u8]>) -> String {
    let folder = folder();
    folder.write(name, content);
    folder.run(&format!("plan {name}")).expect(2).stderr
}

#[test]
fn each_format_becomes_a_config_that_plans_alike() {
    let (folder, mut all) = (folder(), String::new());
    for name in SAMPLES {
        let run = folder.run(&format!("import {name} -o net.yaml")).expect(0);
        assert_eq!(run.stderr.lines().count(), folder.read("net.yaml").matches("\n# - ").count());
        let [direct, imported] =
            [name, "net.yaml"].map(|file| folder.run(&format!("plan {file} --json")).expect(0).stdout);
        assert_eq!(direct, imported, "{name}");
        all += &format!("{}\n", folder.read("net.yaml"));
    }
    insta::assert_snapshot!(all);
}

#[test]
fn a_format_is_known_by_content_wherever_a_topology_is_taken() {
    let folder = folder();
    folder.write("misnamed.yaml", sample("topology.json"));
    folder.write(
        "net.yaml",
        "topology: misnamed.yaml\ngroups: [{name: g, address: 239.0.0.1, source: h1, receivers: [h2]}]",
    );
    assert!(folder.run("tables net.yaml --switch s10").expect(0).stdout.contains("deliver ports=[1]"));
    folder.run("import zoo.gml --hosts 2 -o net.yaml").expect(0);
    assert_eq!(Config::load(folder.path("net.yaml")).unwrap().network().hosts().len(), 8);
    folder.run("import zoo.gml -o zoo.gml").expect(2);
}

#[test]
fn the_way_a_file_is_saved_does_not_matter() {
    let folder = folder();
    let utf16 =
        |text: &str| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    for name in SAMPLES {
        let (text, clean) = (sample(name), folder.run(&format!("import {name}")).expect(0).stdout);
        let mut variants =
            vec![format!("\u{feff}{text}").into_bytes(), text.replace('\n', "\r\n").into(), utf16(&text)];
        variants.extend(match name {
            "zoo.graphml" => Some(text.replace("utf-8", "ISO-8859-1").chars().map(|c| c as u8).collect()),
            "waxman.brite" => Some(text.replace("1024.0\n", "1024.0\n\0").into()),
            "line_task.csv" => Some(
                format!(
                    "My streams;;\n\n{}\n;;;\n",
                    text.to_uppercase().replace(',', ";").replace("; ", ", ")
                )
                .into(),
            ),
            "rhine.txt" | "plant.dot" | "zoo.gml" => Some(text.chars().map(|c| c as u8).collect()),
            "cables.csv" => Some(format!("Cables;;\n{}", text.replace(',', ";").replace('.', ",")).into()),
            "ring.edges" => Some(text.replace(' ', "\t").into()),
            _ => None,
        });
        for variant in variants {
            folder.write(name, variant);
            assert_eq!(folder.run(&format!("import {name}")).expect(0).stdout, clean, "{name}");
        }
    }
}

#[test]
fn mistakes_are_pointed_at_in_the_users_own_file() {
    let changes = [
        ("topology.json", "s10-p1", "s11-p1"),
        ("topology.json", "10.0.2.2", "10.0.1.1"),
        ("p4app.json", "\"h2\", \"s3\",", "\"h2\" \"s3\","),
        ("zoo.graphml", "target=\"2\"", "target=\"7\""),
        ("zoo.graphml", "</graph>", "</node>"),
        ("zoo.gml", "id 2", "id 1"),
        ("zoo.gml", "2 ]\n]", "2"),
        ("node-link.json", "{\"id\": \"010\"}", "7"),
        ("waxman.brite", "2 Edges", "9 Edges"),
        ("benchmark.json", "500,", "\"big\","),
        ("line_task.csv", "300", "3,00"),
        ("line_task.csv", "400000", "400.000"),
        ("line_topo.csv", "8,10,", "8,0,"),
        ("lonely.csv", "", ""),
        ("leaf-spine.clab.yml", "spine:e1-2", "spline:e1-2"),
        ("campus.mn", "\"dest\": \"core\"", "\"dest\": \"care\""),
        ("plant.dot", "cell2 --", "cell2 -- ;"),
        ("rhine.txt", "( Bonn Mainz )", "Bonn Mainz"),
        ("rhine.xml", "<target>Mainz", "<target>Trier"),
        ("cables.csv", "b,c", "b,"),
        ("cables.csv", "2500", "\"2,500\""),
        ("multiswitch.json", "multiswitch", "stf"),
    ];
    let errors = changes.map(|(name, old, new)| {
        error(name, sample(&name.replace("lonely", "line_task")).replacen(old, new, 1))
    });
    insta::assert_snapshot!(errors.concat());
}

#[test]
fn files_beyond_the_limits_are_refused() {
    let aliases =
        (1..12).map(|n| format!("    - &a{n} [{}]\n", format!("*a{},", n - 1).repeat(9))).collect::<String>();
    let entities = "<?xml version='1.0'?><!DOCTYPE g [<!ENTITY a 'aaaa'><!ENTITY b '&a;&a;'>]><graphml><node id='&b;'/></graphml>";
    let many = String::from_iter((0..2000).map(|n| format!("n{n} ")));
    for (content, cause) in [
        (format!("{{switches: {}", "[".repeat(100_000)), "recursion limit"),
        (format!("groups:\n- avoid:\n  - x:\n    - &a0 [a]\n{aliases}"), "alias"),
        (format!("<graphml>{}", "<a>".repeat(100_000)), "nested over 64 deep"),
        (entities.to_owned(), "entity"),
        (format!("graph [ {}", "a [ ".repeat(100_000)), "ends inside"),
        (format!("{{\"nodes\": {}", "[".repeat(100_000)), "not JSON"),
        (format!("graph {}", "{".repeat(100_000)), "nested over 64 deep"),
        (format!("graph {{ {{{many}}} -- {{{many}}} }}"), "expand to over the limit"),
        (format!("<network>{}", "<a>".repeat(100_000)), "nested over 64 deep"),
        (format!("topology:\n  nodes: {{}}\n  links: {}", "[".repeat(100_000)), "file:3"),
    ] {
        let message = error("file", content);
        assert!(message.contains(cause) && message.len() < 2000, "{message}");
    }
    let folder = Folder::new("");
    std::fs::File::create(folder.path("huge")).unwrap().set_len(1 << 40).unwrap();
    assert!(folder.run("plan huge").expect(2).stderr.contains("over the limit of 256 MiB"));
}

#[test]
fn a_second_file_is_read_or_refused() {
    let folder = folder();
    folder.write("streams.pat", sample("t01_line_p001.pat"));
    let expected = folder.run("import t01_line_p001.pat").expect(0).stdout;
    for files in ["streams.pat t01_line.top", "t01_line.top streams.pat"] {
        assert_eq!(folder.run(&format!("import {files}")).expect(0).stdout, expected);
    }
    for (files, cause) in [
        ("streams.pat", "its topology is missing"),
        ("streams.pat nowhere.top", "nowhere.top"),
        ("streams.pat zoo.gml", "zoo.gml:1"),
        ("zoo.gml nowhere.csv", "a second file goes only with tsnkit and Rostock files"),
    ] {
        let error = folder.run(&format!("import {files}")).expect(2).stderr;
        assert!(error.contains(cause), "{error}");
    }
}

/// The config that a file becomes, without its notes.
#[track_caller]
fn imported(content: impl AsRef<[u8]>) -> String {
    let folder = Folder::new("");
    folder.write("file", content);
    folder.run("import file").expect(0).stdout
}

#[track_caller]
fn assert_has(config: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| config.contains(part)), "{parts:?} in\n{config}");
}

#[test]
fn p4_utils_numbers_in_its_own_order_and_not_the_files() {
    let file = |more: &str, options: &str| {
        imported(format!(
            r#"{{"topology": {{{more} "switches": {{"s10": {{}}, "s3": {{}}}}, "hosts": {{"h1": {{}}, "h2": {{}}}},
                "links": [["s3", "s10"], ["s10", "h2"], ["h1", "s3", {{{options}}}]]}}}}"#
        ))
    };
    let plain = Config::parse(&file("", "")).unwrap();
    let network = plain.network();
    let node = |name| network.node(name).unwrap();
    assert_eq!(["s3", "s10"].map(|name| network.switch(node(name)).device_id), [1, 2]);
    assert_has(&file("", ""), &["h1, \"s3:1\"", "\"s3:2\", \"s10:1\"", "\"s10:2\", h2"]);
    assert_has(&file(r#""assignment_strategy": "mixed","#, ""), &["10.0.2.2/24", "00:00:0a:00:02:02"]);
    let given = r#""addr1": "02:00:00:00:00:07", "params1": {"ip": "10.7.0.7/24"}, "port2": 2.0"#;
    assert_has(&file("", given), &["10.7.0.7/24", "02:00:00:00:00:07", "\"s3:1\", \"s10:1\""]);
}

#[test]
fn the_older_tutorials_number_host_links_first() {
    assert_has(
        &imported(sample("old-topology.json")),
        &["h1, \"s1:1\"", "h3, \"s1:2\"", "\"s1:3\", \"s2:2\""],
    );
}

#[test]
fn a_saved_topology_keeps_what_was_chosen() {
    let config = imported(sample("saved-topology.json"));
    assert_has(&config, &["10.0.4.9/24", "\"s4:6\", h9", "device_id: 3", "127.0.0.1:9561"]);
}

#[test]
fn coordinates_give_delays() {
    // A degree along the equator is 111.2 km.
    let nodes = "node [ id 0 Latitude 0 Longitude 10 ] node [ id 1 Latitude 0 Longitude 11 ]";
    assert_has(&imported(format!("graph [ {nodes} edge [ source 0 target 1 ] ]")), &["propagation: 556"]);
}

#[test]
fn a_config_may_be_in_windows_1252() {
    let folder = Folder::new("");
    folder.write("net.yaml", b"switches: [M\xfchle \x96 S\xfcd]\n");
    assert!(Config::load(folder.path("net.yaml")).unwrap().network().node("Mühle – Süd").is_some());
}

#[test]
fn tsnkit_may_call_its_first_column_id() {
    let folder = folder();
    let expected = folder.run("import line_task.csv").expect(0).stdout;
    folder.write("line_task.csv", sample("line_task.csv").replacen("stream", "id", 1));
    assert_eq!(folder.run("import line_task.csv").expect(0).stdout, expected);
}

#[test]
fn a_file_of_no_known_format_gets_the_list() {
    for content in
        ["Dear all, the lab is closed today.\n", "<html></html>", "{\"version\": 3}", "[core]\nbare = true\n"]
    {
        assert_has(&error("file", content), &["in no format that treegate knows", "containerlab"]);
    }
}

#[test]
fn a_slip_in_the_syntax_is_named_and_not_the_keys_before_it() {
    let p4app = r#"{"topology": {"assignment_strategy": "l2", "switches": {"s1": {}}}}"#;
    for (content, cause) in [
        (p4app.replace("}}}}", "}}},}"), "not JSON: trailing comma"),
        (format!("// our lab\n{p4app}"), "not JSON: it has a comment"),
        ("topology:\u{a0}{switches: [s1]}".to_owned(), "column 10 has a no-break space"),
    ] {
        let message = error("file", content);
        assert!(message.contains(cause) && message.contains("file:1:"), "{message}");
    }
}

#[test]
fn wopanets_flows_get_bounds_and_a_bad_figure_is_no_default() {
    let folder = Folder::new("");
    let text = include_str!("fixtures/import/wopanets.xml");
    folder.write("cell.xml", text);
    let plan = folder.run("plan cell.xml --json").expect(0).json();
    assert_eq!(plan["tas"]["shaped"].as_array().unwrap().len(), 2, "{plan}");
    let config = folder.run("import cell.xml").expect(0).stdout;
    for words in [
        "processing: 3us",
        "rate: 8Mbps, burst: 3000B",
        "size: {min: 100B, max: 250B}, period: 2ms",
        "[[s1, s2, robot], [s1, s2, screen]]",
    ] {
        assert!(config.contains(words), "{config}");
    }
    for (old, new, words) in [
        ("8Mbps", "fast", "`lb-rate` is `fast`"),
        ("source=\"eye\"", "source=\"ear\"", "there is no node `ear`"),
    ] {
        folder.write("cell.xml", text.replace(old, new));
        let said = folder.run("plan cell.xml").expect(2).stderr;
        assert!(said.contains(words) && said.contains("cell.xml:15"), "{said}");
    }
}
