//! Other tools' formats, read back by those tools where they are installed.

use std::process::Command;

use crate::common::{Folder, tools};

/// Names that a shell, XML, a spreadsheet, Graphviz and a file system could each misread.
const CONFIG: &str = r#"
topology:
  defaults: {propagation: 0, processing: 2us}
  switches: ["s'1; touch x", "../<s2>&\"\\"]
  hosts: ["=h1", h2]
  links: [["s'1; touch x", "../<s2>&\"\\"], ["=h1", "s'1; touch x"], [h2, "../<s2>&\"\\"]]
groups: [{name: g, address: 'ff3e::1', source: "=h1", receivers: [h2], transport: seet}]
streams: [{name: "a,b", talker: "=h1", listeners: [h2], period: 100us, size: 200B, frames: 2, max_latency: 20us}]
"#;

fn run(folder: &Folder, program: &str, arguments: &[&str]) -> String {
    let output = Command::new(program).args(arguments).current_dir(folder.path("")).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn script(name: &str) -> String {
    format!("{}/tests/{name}", env!("CARGO_MANIFEST_DIR"))
}

fn files(folder: &Folder, name: &str) -> Vec<String> {
    let mut names: Vec<String> = folder
        .path(name)
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

#[test]
fn each_format_reads_well_and_names_stay_text() {
    let folder = Folder::new(CONFIG);
    let mut all = String::from_iter(
        ["taprio", "dot", "send-times"]
            .map(|format| folder.run(&format!("export {format} net.yaml")).expect(0).stdout),
    );
    for format in ["yang-xml", "tsnkit"] {
        folder.run(&format!("export {format} net.yaml -o {format}")).expect(0);
        all.extend(
            files(&folder, format)
                .iter()
                .map(|name| format!("== {name}\n{}", folder.read(&format!("{format}/{name}")))),
        );
    }
    insta::assert_snapshot!(all);
}

#[test]
fn the_shell_hands_tc_each_name_as_one_word() {
    let folder = Folder::new(CONFIG);
    let commands = folder.run("export taprio net.yaml").expect(0).stdout;
    let interfaces = run(&folder, "sh", &["-c", &format!("tc() {{ printf '%s\\n' \"$4\"; }}\n{commands}")]);
    assert_eq!((&*interfaces, files(&folder, "").len()), ("s'1; touch x-eth1\n../<s2>&\"\\-eth2\n", 1));
}

#[test]
fn what_makes_no_sense_is_refused() {
    let folder = Folder::new(CONFIG);
    for arguments in [
        "yang-json net.yaml",
        "tsnkit net.yaml",
        "dot net.yaml -o net.yaml",
        "taprio net.yaml --interface eth0",
        "dot net.yaml -s s1",
    ] {
        folder.run(&format!("export {arguments}")).expect(2);
    }
    assert_eq!(folder.read("net.yaml"), CONFIG);
}

#[test]
fn graphviz_draws_the_names() {
    if tools::have("Graphviz", &["dot", "-V"]) {
        let folder = Folder::new(CONFIG);
        folder.run("export dot net.yaml -o net.dot").expect(0);
        assert!(run(&folder, "dot", &["-Tsvg", "net.dot"]).contains(">../&lt;s2&gt;&amp;&quot;\\<"));
    }
}

#[test]
fn protobuf_reads_the_text_format_and_finds_the_runtime_json_the_same() {
    if tools::have("Finsy", &["python3", "-c", "import finsy"]) {
        let folder = Folder::new(CONFIG);
        ["p4runtime", "runtime-json"]
            .iter()
            .for_each(|format| _ = folder.run(&format!("export {format} net.yaml -o out")).expect(0));
        let counts = run(&folder, "python3", &[&script("exported_entries.py"), "out"]);
        assert!(
            counts.lines().count() == 2 && counts.lines().all(|count| count.parse::<usize>().unwrap() > 20),
            "{counts}"
        );
    }
}

/// IEEE's modules are not ours to ship. `TREEGATE_YANG` names a folder with them.
#[test]
fn yanglint_accepts_both_encodings() {
    let modules = std::env::var("TREEGATE_YANG").unwrap_or_default();
    let names = ["iana-if-type", "ieee802-dot1q-bridge", "ieee802-dot1q-sched", "ieee802-dot1q-sched-bridge"];
    let paths = names.map(|name| format!("{modules}/{name}.yang"));
    if tools::have("yanglint, and IEEE's modules in TREEGATE_YANG", &["yanglint", "-p", &modules, &paths[2]])
    {
        let folder = Folder::new(CONFIG);
        ["yang-xml", "yang-json"]
            .iter()
            .for_each(|format| _ = folder.run(&format!("export {format} net.yaml -o out")).expect(0));
        let canonical = files(&folder, "out").into_iter().map(|name| {
            let options = ["-t", "config", "-f", "json", "-p", &modules]
                .into_iter()
                .chain(paths.iter().map(String::as_str));
            run(&folder, "yanglint", &Vec::from_iter(options.chain([&*format!("out/{name}")])))
        });
        let canonical: Vec<String> = canonical.collect();
        assert!(
            canonical.len() == 4
                && canonical
                    .chunks(2)
                    .all(|pair| pair[0] == pair[1] && pair[0].contains("gate-states-value"))
        );
    }
}

#[test]
fn what_a_reader_would_refuse_gets_a_warning_with_the_remedy() {
    let warnings = |arguments: &str, listeners: &str, rest: &str| {
        let config = format!(
            "topology:
  defaults: {{propagation: 0, processing: 2us}}
  switches: [s]
  hosts: [a, b, c]
  links: [[a, s], [b, s], [c, s]]
streams:
  - {{name: often, talker: a, listeners: [{listeners}], period: 200us, size: 300B}}
{rest}"
        );
        Folder::new(&config).run(&format!("export {arguments} net.yaml")).expect(0).stderr
    };
    let seldom = "  - {name: seldom, talker: c, listeners: [b], period: 5ms, size: 300B}";
    for (arguments, listeners, rest, words) in [
        ("taprio", "b", seldom, "`tc` holds 31 and cuts off the rest; set `gcl_entries: 31`"),
        (
            "taprio",
            "b",
            "tas: {time_scale: 11000}",
            "the kernel takes 2.147s at most; lower `tas.time_scale`",
        ),
        ("taprio --interface a-very-long-name{port}", "b", "", "up to 15 bytes"),
        ("tsnkit -o out", "b, c", "", "cannot simulate several listeners, as often has"),
        ("runtime-json -o out", "b", "", "unless that is out, copy them there"),
    ] {
        let said = warnings(arguments, listeners, rest);
        assert!(said.contains(words), "{said}");
    }
    for (arguments, rest) in
        [("taprio", "tas: {time_scale: 10000}"), ("tsnkit -o out", ""), ("runtime-json -o .", "")]
    {
        let said = warnings(arguments, "b", rest);
        assert!(said.lines().all(|line| line.contains("the clocks' offsets")), "{said}");
    }
}
