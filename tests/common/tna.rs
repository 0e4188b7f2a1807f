//! The TNA program on BMv2, inside `tests/tna/chip.p4`.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

use treegate::network::Network;

use super::tools;

/// Spread over the pipes, and unlike the front panel's order.
pub fn device_port(port: u16) -> u16 {
    port % 3 * 128 + 67 - port / 3
}

pub fn have_tools() -> bool {
    tools::have("p4c", &["p4c-bm2-ss", "--version"])
        && tools::have("Finsy", &["python3", "-c", "import finsy"])
}

/// The keys of a switch that is such a Tofino 1 or 2.
pub fn keys(generation: usize, more: &str) -> String {
    let ports: Vec<_> = (1..=64).map(|port| format!("{port}: {}", device_port(port))).collect();
    format!(
        "target: {}, cpu_port: 255, tofino: {{pipeline: {:?}, recirculation: [68, 196], ports: {{{}}}{more}}}",
        ["tofino", "tofino2"][generation - 1],
        program(generation),
        ports.join(", ")
    )
}

/// BMv2's JSON, with the names that the Tofino compiler's P4Info has.
fn program(generation: usize) -> &'static Path {
    static PROGRAMS: [OnceLock<PathBuf>; 2] = [OnceLock::new(), OnceLock::new()];
    PROGRAMS[generation - 1].get_or_init(|| {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("tna-{generation}"));
        let mut emits = String::new();
        for part in ["p4/common", "p4/tna"] {
            let copies = folder.join(&part[3..]);
            std::fs::create_dir_all(&copies).unwrap();
            for entry in Path::new(part).read_dir().unwrap().map(Result::unwrap) {
                let text = std::fs::read_to_string(entry.path()).unwrap();
                // BMv2's deparser cannot call another, so it gets their statements.
                if let Some(side) = entry.file_name().to_str().unwrap().strip_suffix("_parser.p4") {
                    let lines = text.lines().filter(|line| line.contains("packet.emit"));
                    emits.extend(lines.map(|line| line.replace("hdr.", &format!("hdr.emitted.{side}."))));
                }
                let text = text
                    .replace("Counter<bit<64>, port_t>", "counter")
                    .replace("Counter<bit<64>, bit<8>>", "counter")
                    .replace("Counter<bit<64>, reason_t>", "counter");
                let text = text.replace("Meter<port_t>", "meter").replace("colour = ", "").replace(
                    ".execute(hdr.bridge.port)",
                    ".execute_meter((bit<32>) hdr.bridge.port, colour)",
                );
                let text = text.replace(".count(", ".count((bit<32>) ");
                let text = text.replace("<t2na.p4>", "<tna.p4>").replace("<tna.p4>", "<architecture.p4>");
                let text = text.replace("@command_line", "//");
                std::fs::write(copies.join(entry.file_name()), text).unwrap();
            }
        }
        let json = folder.join("chip.json");
        let output = Command::new("p4c-bm2-ss")
            .args(["tests/tna/chip.p4", "-Itests/tna", &format!("-I{}", folder.display()), "-o"])
            .arg(&json)
            .args([format!("-D__TARGET_TOFINO__={generation}"), format!("-DEMIT_AS_TREEGATE_DOES='{emits}'")])
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let text = std::fs::read_to_string(&json).unwrap().replace("Chip.Treegate", "Treegate");
        std::fs::write(&json, text).unwrap();
        json
    })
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
