//! The filters, gates and shapers as a shell script of `tc` commands. It leaves forwarding to the user's bridge.

use std::fmt::Write;

use treegate_device::dot1q::Bridge;
use treegate_model::network::{Linux, Port};
use treegate_wire::Mac;
use treegate_wire::flow::{self, Address};

use crate::filters::{self, Action, Flower, Hook, Key, Meter};
use crate::scheduler::{Card, Mode, Scheduler};

/// `tc` builds its message in 1024 bytes (iproute2's `q_taprio.c`). An entry takes 28, and `fp` 160.
const MOST_ENTRIES: usize = 31;
const MOST_ENTRIES_WITH_PREEMPTION: usize = 25;
/// The first of those that `apply` takes for its own.
pub(crate) const HANDLE: u16 = 0x7400;

/// CLOCK_TAI is only ahead of UTC where something has told the kernel by how much. CLOCK_REALTIME is right
/// on every machine.
const HEAD: &str = r#"#!/bin/sh
# Cycles count from the Unix epoch in UTC, as on treegate's switches.
# A link that goes down stops its gates. Run this again then.
set -e

# Takes away what an earlier run has made on an interface. Other filters stay.
reset_interface() {
    tc qdisc del dev "$1" root 2>/dev/null || true
    tc qdisc show dev "$1" | grep -q clsact || tc qdisc add dev "$1" clsact
    for hook in ingress egress; do
        for pref in $(tc filter show dev "$1" $hook | sed -n 's/.* pref \(7[4-6][0-9][0-9]\) .*/\1/p' | sort -u); do
            tc filter del dev "$1" $hook pref "$pref"
        done
    done
}

# The rate of an interface in kbit/s, by which cbs goes. The second argument is for one that has no link.
kilobits() {
    speed=$(cat "/sys/class/net/$1/speed" 2>/dev/null) && [ "$speed" -gt 0 ] && echo $((speed * 1000)) || echo "$2"
}
"#;

const KERNEL_CHECK: &str = r#"
case $(uname -r) in [1-5].* | 6.[0-2].*) taprio=old ;; *) taprio=new ;; esac
if [ $taprio != WANTED ]; then
    echo "taprio has changed in Linux 6.3; export again with --kernel $(uname -r)" >&2
    exit 1
fi
"#;

/// A script in the making.
#[derive(Default)]
pub struct Script {
    commands: String,
    /// Whether it is for the kernels before 6.3, if that matters to it.
    is_for_old_taprio: Option<bool>,
    /// What `tc` or the kernel would refuse.
    pub warnings: Vec<String>,
}

impl Script {
    /// Adds one node. `describe` names a port's link.
    pub fn add(
        &mut self,
        keys: &Linux,
        bridge: &Bridge,
        describe: impl Fn(Port) -> String,
    ) -> Result<(), String> {
        let mode = if keys.offload == Some(true) { Mode::Offloaded } else { Mode::Software };
        for (&port, wanted) in &bridge.ports {
            let link = describe(port);
            let card = Card::assumed(keys, wanted);
            let scheduler =
                Scheduler::new(keys, bridge, port, &card, mode).map_err(|cause| format!("{link} {cause}"))?;
            let filters = filters::of_port(&keys.node, bridge, port, scheduler.as_ref())?;
            if filters.is_empty() {
                continue;
            }
            let name = keys.node.interface(port)?;
            if let Err(cause) = crate::check_name(&name) {
                self.warn("--interface", format!("{link} {cause}; give --interface"));
            }
            let interface = quoted(&name);
            _ = writeln!(self.commands, "\n# {link}\nreset_interface {interface}");
            self.filters(&interface, &filters);
            let Some(scheduler) = scheduler else { continue };
            let most = if scheduler.preemptible_class.is_some() {
                MOST_ENTRIES_WITH_PREEMPTION
            } else {
                MOST_ENTRIES
            };
            if scheduler.entries.len() > most {
                let count = scheduler.entries.len();
                let remedy = format!("set `gcl_entries: {most}`, or use `apply --local`");
                self.warn(
                    "cuts off",
                    format!(
                        "{link} has {count} entries, and `tc` holds {most} and cuts off the rest; {remedy}"
                    ),
                );
            }
            if mode == Mode::Software
                && self.is_for_old_taprio.replace(card.has_old_taprio) == Some(!card.has_old_taprio)
            {
                return Err(
                    "one script cannot be for kernels from before and after 6.3; give --switch or --talker"
                        .to_owned(),
                );
            }
            self.scheduler(&interface, &scheduler);
        }
        Ok(())
    }

    pub fn text(&self) -> String {
        let check = self
            .is_for_old_taprio
            .map(|is_old| KERNEL_CHECK.replace("WANTED", if is_old { "old" } else { "new" }));
        format!("{HEAD}{}{}", check.unwrap_or_default(), self.commands)
    }

    /// Only the first of a kind, which `words` tell.
    fn warn(&mut self, words: &str, warning: String) {
        if !self.warnings.iter().any(|earlier| earlier.contains(words)) {
            self.warnings.push(warning);
        }
    }

    /// All filters of one preference must have one protocol.
    fn filters(&mut self, interface: &str, filters: &[Flower]) {
        let mut protocols: Vec<Option<u16>> = filters.iter().map(|filter| filter.key.protocol()).collect();
        protocols.sort();
        protocols.dedup();
        for Flower { hook, stage, key, actions, .. } in filters {
            let hook = if *hook == Hook::Ingress { "ingress" } else { "egress" };
            let preference = *stage as usize + 1 + protocols.partition_point(|&other| other < key.protocol());
            let protocol = key.protocol().map_or("all".to_owned(), |protocol| format!("{protocol:#06x}"));
            _ = write!(
                self.commands,
                "tc filter add dev {interface} {hook} pref {preference} protocol {protocol} flower"
            );
            for word in key_words(key) {
                _ = write!(self.commands, " {word}");
            }
            for (index, action) in actions.iter().enumerate() {
                let next = if index + 1 < actions.len() { "pipe" } else { "pass" };
                _ = write!(self.commands, " \\\n    action {}", action_words(action, next));
            }
            self.commands.push('\n');
        }
    }

    fn scheduler(&mut self, interface: &str, scheduler: &Scheduler) {
        let is_offloaded = scheduler.mode == Mode::Offloaded;
        let Scheduler { classes, overhead, base_time, .. } = scheduler;
        let map = scheduler.class_of.iter().chain([&scheduler.class_of[0]; 8]).map(u8::to_string);
        let queues = (0..*classes).map(|class| format!("1@{class}"));
        let mut taprio = format!(
            "tc qdisc replace dev {interface} root handle {HANDLE:x} stab overhead {overhead} taprio \\\n"
        );
        _ = writeln!(taprio, "    num_tc {classes} map {} \\", Vec::from_iter(map).join(" "));
        _ = writeln!(taprio, "    queues {} base-time {} \\", Vec::from_iter(queues).join(" "), base_time.0);
        for entry in &scheduler.entries {
            _ = writeln!(taprio, "    sched-entry S {:02x} {} \\", entry.gates, entry.nanoseconds);
        }
        if let Some(preemptible) = scheduler.preemptible_class {
            let marks = (0..*classes).map(|class| if class == preemptible { "P" } else { "E" });
            _ = writeln!(taprio, "    fp {} \\", Vec::from_iter(marks).join(" "));
        }
        taprio += if is_offloaded { "    flags 2" } else { "    clockid CLOCK_REALTIME" };
        if scheduler.shapers.is_empty() {
            _ = writeln!(self.commands, "{taprio}");
            return;
        }
        _ = writeln!(self.commands, "gates() {{\n{taprio}\n}}\ngates");
        for cbs in &scheduler.shapers {
            let planned_rate = cbs.idle_slope - cbs.send_slope;
            _ = writeln!(
                self.commands,
                "tc qdisc replace dev {interface} parent {HANDLE:x}:{} cbs offload {} hicredit {} locredit {} \\\n    \
                 idleslope {idle} sendslope $(({idle} - $(kilobits {interface} {planned_rate})))",
                cbs.class + 1,
                u8::from(is_offloaded),
                cbs.hi_credit,
                cbs.lo_credit,
                idle = cbs.idle_slope,
            );
        }
        if !is_offloaded {
            self.commands += "gates # a new child has stopped their timer\n";
        }
    }
}

fn key_words(Key { from, is_tagged, pattern }: &Key) -> Vec<String> {
    let mut words = Vec::from_iter(from.iter().map(|name| format!("indev {}", quoted(name))));
    words.extend(pattern.vlan.map(|vlan| format!("vlan_id {vlan}")));
    words.extend(pattern.priority.map(|priority| format!("vlan_prio {priority}")));
    words.extend(pattern.ether_type.filter(|_| *is_tagged).map(|kind| format!("vlan_ethtype {kind:#06x}")));
    for (end, address) in [("src", pattern.source), ("dst", pattern.destination)] {
        match address {
            Address::Mac(Mac::UNKNOWN) => {}
            Address::Mac(mac) => words.push(format!("{end}_mac {mac}")),
            Address::Ip(ip) => words.push(format!("{end}_ip {ip}")),
        }
    }
    words.extend(pattern.protocol.map(|protocol| match flow::has_ports(protocol) {
        true => format!("ip_proto {}", flow::protocol_name(protocol)),
        false => format!("ip_proto {protocol:#x}"),
    }));
    words.extend(pattern.dscp.map(|dscp| format!("ip_tos {:#x}/0xfc", dscp << 2)));
    words.extend(pattern.source_port.map(|port| format!("src_port {port}")));
    words.extend(pattern.destination_port.map(|port| format!("dst_port {port}")));
    words
}

/// `next` is what becomes of a frame that the action lets by.
fn action_words(action: &Action, next: &str) -> String {
    let verdict = |drops: bool| if drops { "drop" } else { "pass" };
    match action {
        &Action::Reset { queue } => skbedit(0, queue, "continue"),
        &Action::Prioritize { priority, queue } => skbedit(priority, queue, next),
        &Action::CheckLength { most, drops } => {
            format!("police mtu {most} conform-exceed {}/{next}", verdict(drops))
        }
        &Action::Meter(Meter { bytes_a_second, depth, overhead, drops, .. }) => {
            // `tc` has no word for the least length, so a small frame costs less than with `apply`.
            let burst = (u128::from(bytes_a_second) * depth.0 as u128).div_ceil(1_000_000_000);
            format!(
                "police rate {bytes_a_second}bps burst {burst} mtu 65535 overhead {overhead} conform-exceed {}/{next}",
                verdict(drops)
            )
        }
        Action::Pass => "pass".to_owned(),
        Action::Drop => "drop".to_owned(),
    }
}

fn skbedit(priority: u8, queue: Option<u8>, next: &str) -> String {
    let queue = queue.map(|queue| format!(" queue_mapping {queue}")).unwrap_or_default();
    format!("skbedit priority {priority}{queue} {next}")
}

fn quoted(word: &str) -> String {
    let is_plain = !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "_-.".contains(c));
    if is_plain { word.to_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}
