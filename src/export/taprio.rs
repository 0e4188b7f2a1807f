//! Linux's `tc taprio`, as a shell script.

use std::fmt::Write;

use super::PortGates;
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
    for PortGates { link, interface, entries, .. } in ports {
        _ = writeln!(text, "\n# {}", network.describe(*link));
        _ = writeln!(text, "tc qdisc replace dev {} parent root handle 100 taprio \\", quoted(interface));
        text += "    num_tc 8 map 0 1 2 3 4 5 6 7 0 0 0 0 0 0 0 0 \\\n";
        text += "    queues 1@0 1@1 1@2 1@3 1@4 1@5 1@6 1@7 base-time 0 \\\n";
        entries.iter().for_each(|entry| {
            _ = writeln!(text, "    sched-entry S {:02x} {} \\", entry.gates, entry.duration.0)
        });
        text += "    clockid CLOCK_REALTIME\n";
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
