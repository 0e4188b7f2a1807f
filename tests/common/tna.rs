//! The TNA program on BMv2, inside `tests/tna/chip.p4`.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

use sha2::{Digest, Sha256};
use treegate::network::Network;

use super::tools;

/// Spread over the pipes, and unlike the front panel's order.
pub fn device_port(port: u16) -> u16 {
    port % 3 * 128 + 63 - port / 3
}

pub fn have_tools() -> bool {
    tools::have("p4c", &["p4c-bm2-ss", "--version"])
        && tools::have("Finsy", &["python3", "-c", "import finsy"])
}

pub const TARGETS: [&str; 2] = ["tofino", "tofino2"];

/// The keys of a switch that is such a Tofino 1 or 2.
pub fn keys(generation: usize, more: &str) -> String {
    keys_with(generation, &folder(generation).join("chip.json"), 1..=64, more)
}

/// The same for a chip with a few ports, all in pipe 2, behind one of `tests/servers`.
pub fn keys_behind(server: &str, generation: usize) -> String {
    keys_with(generation, folder(generation), [2, 5, 8], &format!(", server: {server}"))
}

/// The keys of a Tofino 1 that runs `p4/start/tna.p4`. Its P4Info is that of BMv2's compiler.
pub fn keys_of_the_starting_program(entries: &Path) -> String {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("tna-start");
    compile(1, &folder, true);
    let [p4info, binary] = ["chip.txtpb", "chip.json"].map(|name| folder.join(name));
    format!(
        "{}, pipeline: {{p4info: {p4info:?}, binary: {binary:?}, entries: {entries:?}}}",
        keys_with(1, &binary, 1..=64, "")
    )
}

fn keys_with(generation: usize, pipeline: &Path, ports: impl IntoIterator<Item = u16>, more: &str) -> String {
    let ports: Vec<_> = ports.into_iter().map(|port| format!("{port}: {}", device_port(port))).collect();
    format!(
        "target: {}, tofino: {{pipeline: {pipeline:?}, recirculation: {}, ports: {{{}}}{more}}}",
        TARGETS[generation - 1],
        ["[68, 196]", "[128, 256]"][generation - 1],
        ports.join(", ")
    )
}

/// A folder like the Tofino compiler's, with its real bfrt.json. But the binary is `chip.json`: BMv2's JSON, with
/// the names that the Tofino compiler's P4Info has.
fn folder(generation: usize) -> &'static Path {
    static FOLDERS: [OnceLock<PathBuf>; 2] = [OnceLock::new(), OnceLock::new()];
    FOLDERS[generation - 1].get_or_init(|| {
        let (target, folder) = (
            TARGETS[generation - 1],
            Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("tna-{generation}")),
        );
        compile(generation, &folder, false);
        let info = std::fs::read_to_string(format!("crates/p4/build/{target}.bfrt.json")).unwrap();
        std::fs::create_dir_all(folder.join("pipe")).unwrap();
        std::fs::copy(folder.join("chip.json"), folder.join(format!("pipe/{target}.bin"))).unwrap();
        std::fs::write(folder.join("pipe/context.json"), info.replace("\"pipe.", "\"")).unwrap();
        std::fs::write(folder.join("bfrt.json"), info).unwrap();
        folder
    })
}

/// Unless the sources are those of the last time.
fn compile(generation: usize, folder: &Path, is_starting_program: bool) {
    let (mut emits, mut digest) = (String::new(), Sha256::new());
    for part in ["p4/common", "p4/tna", "p4/start", "tests/tna"] {
        let copies = folder.join(part.strip_prefix("p4/").unwrap_or(""));
        std::fs::create_dir_all(&copies).unwrap();
        let mut paths =
            Vec::from_iter(Path::new(part).read_dir().unwrap().map(|entry| entry.unwrap().path()));
        paths.sort();
        for path in paths.iter().filter(|path| path.extension().is_some_and(|ending| ending == "p4")) {
            let (name, text) =
                (path.file_name().unwrap().to_str().unwrap(), std::fs::read_to_string(path).unwrap());
            // BMv2's deparser cannot call another, so it gets their statements.
            if let Some(side) = name.strip_suffix("_parser.p4") {
                let lines = text.lines().filter(|line| line.contains("packet.emit"));
                let lines = lines.filter(|line| generation == 2 || !line.contains("flow_control"));
                let member = if is_starting_program { "tg." } else { "" };
                emits.extend(lines.map(|line| line.replace("hdr.", &format!("hdr.emitted.{side}.{member}"))));
            }
            let text = if part == "tests/tna" { text } else { for_bmv2(&text) };
            digest.update(&text);
            std::fs::write(copies.join(name), text).unwrap();
        }
    }
    let (json, stamp, digest) =
        (folder.join("chip.json"), folder.join("digest"), hex::encode(digest.finalize()));
    if std::fs::read_to_string(&stamp).is_ok_and(|last| last == digest) {
        return;
    }
    let output = Command::new("p4c-bm2-ss")
        .arg(folder.join("chip.p4"))
        .args([format!("-I{}", folder.display()), format!("-D__TARGET_TOFINO__={generation}")])
        .args([&format!("-DEMIT_AS_TREEGATE_DOES='{emits}'"), "-o"])
        .arg(&json)
        .args(is_starting_program.then_some("-DSTARTING_PROGRAM"))
        .arg(format!("--p4runtime-files={}", folder.join("chip.txtpb").display()))
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let text = std::fs::read_to_string(&json).unwrap().replace("Chip.Tg", "Tg");
    std::fs::write(&json, text).unwrap();
    std::fs::write(stamp, digest).unwrap();
}

/// Turns each `RegisterAction` into an action that reads and writes its cell. A countdown is two halves of one number.
fn with_plain_registers(source: &str) -> String {
    const CELL: &str = "(bit<32>) (pipe ++ index)";
    let source = source
        .replace("<tg_countdown_t", "<bit<64>")
        .replace("value.left_us", "value[63:32]")
        .replace("value.whole_us", "value[31:0]");
    let (mut text, mut register) = (String::new(), "");
    let mut lines = source.lines();
    while let Some(line) = lines.next() {
        let words = Vec::from_iter(line.split(['(', ')', ' ', ',']).filter(|word| !word.is_empty()));
        text += &match words[..] {
            [kind, "tg_port_t>", _, name] if let Some(kind) = kind.strip_prefix("Register<") => {
                format!("register<{kind}>(1024) {name}")
            }
            [kind, "tg_port_t", result, own, name, "=", "{"]
                if let Some(kind) = kind.strip_prefix("RegisterAction<") =>
            {
                (_, register) = (lines.next(), own);
                let result = &result[..result.len() - 1];
                format!(
                    "action {name}(in tg_port_t index, out {result} result) {{ bit<2> pipe; current_pipe.read(pipe, 0);
                     {kind} value; {register}.read(value, {CELL}); {{"
                )
            }
            ["};"] if !register.is_empty() => {
                format!("{}.write({CELL}, value); }}", std::mem::take(&mut register))
            }
            _ if let Some((before, index)) =
                line.split_once(".execute(").filter(|_| !line.contains("meter")) =>
            {
                let (before, name) = before.rsplit_once(" = ").unwrap();
                let (before, result) = before.rsplit_once(' ').unwrap();
                format!("{before} {name}({}", index.replacen(')', &format!(", {result})"), 1))
            }
            _ => line.to_owned(),
        };
        text.push('\n');
    }
    text
}

fn for_bmv2(source: &str) -> String {
    with_plain_registers(source)
        .replace("Counter<bit<64>, tg_port_t>", "counter")
        .replace("Counter<bit<64>, bit<8>>", "counter")
        .replace("Counter<bit<64>, tg_reason_t>", "counter")
        .replace("Meter<tg_port_t>", "meter")
        .replace("colour = ", "")
        .replace(".execute(hdr.bridge.port)", ".execute_meter((bit<32>) hdr.bridge.port, colour)")
        .replace(".count(", ".count((bit<32>) ")
        .replace("<t2na.p4>", "<tna.p4>")
        .replace("<tna.p4>", "<architecture.p4>")
        .replace("\"treegate/", "\"")
        .replace("@command_line", "//")
}

/// To be called once the pipeline has been pushed.
pub fn prepare(network: &Network, chips: &[&str]) {
    let switches = chips.iter().map(|name| network.switch(network.node(name).unwrap()));
    let arguments: Vec<String> =
        switches.flat_map(|switch| [switch.address.clone(), switch.device_id.to_string()]).collect();
    if !arguments.is_empty() {
        let output =
            Command::new("python3").arg("tests/tna/clone_session.py").args(arguments).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
}
