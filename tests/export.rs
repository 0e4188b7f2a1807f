//! Other tools' formats, read back by those tools where they are installed.

use std::collections::BTreeSet;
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
    let stand_ins = r#"tc() { printf '%s\n' "$4"; }; uname() { echo 6.12.0; }"#;
    let interfaces = run(&folder, "sh", &["-c", &format!("{stand_ins}\n{commands}")]);
    let names = BTreeSet::from_iter(interfaces.lines().map(|name| name.rsplit_once("-eth").unwrap().0));
    assert_eq!(names, BTreeSet::from(["s'1; touch x", "../<s2>&\"\\"]));
    assert_eq!(files(&folder, "").len(), 1);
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
    folder.write("slow.yaml", format!("{CONFIG}tas: {{time_scale: 22000}}"));
    let said = folder.run("export taprio slow.yaml").expect(2).stderr;
    assert!(said.contains("the kernel takes 2.147s at most; lower `tas.time_scale`"), "{said}");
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
        ("taprio", "b", "", "s has another `target`; only with `target: linux`"),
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
        assert!(
            said.lines()
                .all(|line| line.contains("the clocks' offsets") || line.contains("another `target`")),
            "{said}"
        );
    }
}
