//! Linux's `tc taprio` and `tc cbs`, as a shell script.

use std::fmt::Write;

use treegate_model::network::{Bytes, Link, Nanos, Network};

use crate::{Cbs, PortGates};

/// The kernel refuses an entry in which no such frame fits.
const SHORTEST_FRAME: Bytes = Bytes(60);
/// `tc` builds its message in 1024 bytes (iproute2's `q_taprio.c`). An entry takes 28, and `fp` 160.
const MOST_ENTRIES: usize = 31;
const MOST_ENTRIES_WITH_PREEMPTION: usize = 25;
/// `parse_taprio_schedule` in the kernel's `sch_taprio.c`.
const LONGEST_CYCLE: Nanos = Nanos(i32::MAX as i64);
const LONGEST_INTERFACE_NAME: usize = 15;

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

/// What `tc` or the kernel would refuse, each for the first port that has it.
pub fn warnings(network: &Network, ports: &[PortGates]) -> Vec<String> {
    let checks = [too_many_entries, too_long_a_cycle, too_short_an_entry, no_name_of_linux];
    let first = |check: fn(&Link, &PortGates) -> Option<String>| {
        ports.iter().find_map(|port| {
            Some(format!("{} {}", network.describe(port.link), check(network.link(port.link), port)?))
        })
    };
    checks.into_iter().filter_map(first).collect()
}

fn too_many_entries(link: &Link, port: &PortGates) -> Option<String> {
    let most = if link.has_preemption { MOST_ENTRIES_WITH_PREEMPTION } else { MOST_ENTRIES };
    (port.entries.len() > most).then(|| {
        format!(
            "has {} entries, and `tc` holds {most} and cuts off the rest; set `gcl_entries: {most}`",
            port.entries.len()
        )
    })
}

fn too_long_a_cycle(_: &Link, port: &PortGates) -> Option<String> {
    (!port.entries.is_empty() && port.cycle > LONGEST_CYCLE).then(|| {
        format!("has a cycle of {}, and the kernel takes 2.147s at most; lower `tas.time_scale`, or the longest `period`", port.cycle)
    })
}

fn too_short_an_entry(link: &Link, port: &PortGates) -> Option<String> {
    let least = link.rate.transmission(SHORTEST_FRAME);
    let short = port.entries.iter().find(|entry| entry.duration < least)?.duration;
    Some(format!(
        "has an entry of {short}, and taprio takes none under {least}; join it to the next, or lower `gcl_entries`"
    ))
}

fn no_name_of_linux(_: &Link, port: &PortGates) -> Option<String> {
    let name = &port.interface;
    (name.len() > LONGEST_INTERFACE_NAME || name.contains(|c: char| c.is_whitespace() || "/:".contains(c))).then(|| {
        format!(
            "would be `{name}`, and a Linux interface has up to {LONGEST_INTERFACE_NAME} bytes with no space, slash or colon; \
             give --interface"
        )
    })
}

fn quoted(word: &str) -> String {
    let is_plain = !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "_-.".contains(c));
    if is_plain { word.to_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}
