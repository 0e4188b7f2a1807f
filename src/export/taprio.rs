//! Linux's `tc taprio` and `tc cbs`, as a shell script.

use std::fmt::Write;

use super::{Cbs, PortGates};
use crate::network::{Bytes, Network};

/// The kernel refuses an entry in which no such frame fits.
const SHORTEST_FRAME: Bytes = Bytes(60);

/// CLOCK_TAI is only ahead of UTC where something has told the kernel by how much. CLOCK_REALTIME is right
/// on every machine.
const HEAD: &str = "#!/bin/sh
# Priority N uses queue N. Cycles count from the Unix epoch in UTC, as on treegate's switches.
set -e
";

pub fn script(network: &Network, ports: &[PortGates]) -> String {
    let mut text = HEAD.to_owned();
    for PortGates { link, interface, entries, shapers, .. } in ports {
        let interface = quoted(interface);
        _ = writeln!(text, "\n# {}", network.describe(*link));
        let root = if entries.is_empty() { "mqprio" } else { "taprio" };
        _ = writeln!(text, "tc qdisc replace dev {interface} parent root handle 100 {root} \\");
        text += "    num_tc 8 map 0 1 2 3 4 5 6 7 0 0 0 0 0 0 0 0 \\\n";
        text += "    queues 1@0 1@1 1@2 1@3 1@4 1@5 1@6 1@7 ";
        if entries.is_empty() {
            text += "hw 0\n";
        } else {
            text += "base-time 0 \\\n";
            for entry in entries {
                _ = writeln!(text, "    sched-entry S {:02x} {} \\", entry.gates, entry.duration.0);
            }
            if network.link(*link).has_preemption {
                text += "    fp P E E E E E E E \\\n";
            }
            text += "    clockid CLOCK_REALTIME\n";
        }
        for Cbs { queue, idle_slope, send_slope, hi_credit, lo_credit } in shapers {
            _ = writeln!(text, "tc qdisc replace dev {interface} parent 100:{} cbs \\", queue + 1);
            _ = writeln!(
                text,
                "    idleslope {idle_slope} sendslope {send_slope} hicredit {hi_credit} locredit {lo_credit}"
            );
        }
    }
    text
}

pub fn warning(network: &Network, ports: &[PortGates]) -> Option<String> {
    ports.iter().find_map(|port| {
        let least = network.link(port.link).rate.transmission(SHORTEST_FRAME);
        let short = port.entries.iter().find(|entry| entry.duration < least)?.duration;
        Some(format!(
            "{} has an entry of {short}, and taprio takes none under {least}",
            network.describe(port.link)
        ))
    })
}

fn quoted(word: &str) -> String {
    let is_plain = !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "_-.".contains(c));
    if is_plain { word.to_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}
