//! A plan in other tools' formats (`docs/exporting.md`). Each is a pure function that returns text.

pub mod dot;
pub mod entries;
pub mod send_times;
pub mod taprio;
pub mod tofino;
pub mod tsnkit;
pub mod yang;

use crate::network::{LinkId, Nanos, NodeId};
use crate::tas::GclEntry;
use crate::{Config, Plan};

/// One port's gate control list and shapers, as its switch or talker runs them.
pub struct PortGates {
    pub link: LinkId,
    pub interface: String,
    pub cycle: Nanos,
    /// No entry lasts longer than 32 bits can say. There is none if the gates stay open.
    pub entries: Vec<GclEntry>,
    pub shapers: Vec<Cbs>,
}

/// The parameters of one queue's credit-based shaper, as tc-cbs(8) has them: kilobits a second, and bytes.
#[derive(Debug, PartialEq)]
pub struct Cbs {
    pub queue: u8,
    pub idle_slope: i64,
    pub send_slope: i64,
    pub hi_credit: u64,
    pub lo_credit: i64,
}

/// The ports of a switch or a host that have gates or shaped streams. `template` is an interface's name,
/// with `{switch}` and `{port}` in it.
pub fn port_gates(config: &Config, plan: &Plan, node: NodeId, template: &str) -> Vec<PortGates> {
    let network = &config.network;
    let scale = i64::from(config.tas.time_scale.factor);
    let longest = i64::from(u32::MAX);
    let split = |entry: &GclEntry| {
        let gates = entry.gates;
        let total = entry.duration.0 * scale;
        (0..total)
            .step_by(longest as usize)
            .map(move |start| GclEntry { gates, duration: Nanos(longest.min(total - start)) })
    };
    let is_used =
        |link: &LinkId| plan.tas.ports.contains_key(link) || plan.tas.queues_at(*link).next().is_some();
    let ports = network.outgoing(node).iter().copied().filter(is_used).map(|link| {
        let interface = template.replace("{port}", &network.link(link).port.to_string());
        PortGates {
            link,
            entries: plan.tas.ports.get(&link).into_iter().flatten().flat_map(split).collect(),
            interface: interface.replace("{switch}", network.name(node)),
            cycle: plan.tas.cycle * scale,
            shapers: shapers(config, plan, link),
        }
    });
    let mut ports: Vec<PortGates> = ports.collect();
    ports.sort_by_key(|port| network.link(port.link).port);
    ports
}

/// Stretching slows the idle slope. The send slope still goes by the link's real rate.
fn shapers(config: &Config, plan: &Plan, link: LinkId) -> Vec<Cbs> {
    let line_rate = (config.network.link(link).rate.0 / 1000) as i64;
    let shapers = plan.tas.queues_at(link).filter_map(|(queue, shaped)| {
        let shaper = shaped.credit?;
        let trees =
            plan.tas.trees(&config.tas).filter(|tree| tree.priority == queue && tree.links.contains(&link));
        let largest = trees.map(|tree| tree.stream.size).max()?;
        let idle_slope = shaper.idle_slope.0.div_ceil(1000 * u64::from(config.tas.time_scale.factor)) as i64;
        let send_slope = idle_slope - line_rate;
        let lo_credit = (i128::from(largest.0) * i128::from(send_slope)).div_euclid(line_rate.into()) as i64;
        Some(Cbs { queue, idle_slope, send_slope, hi_credit: shaper.hi_credit_bytes, lo_credit })
    });
    shapers.collect()
}

/// CSV from rows of cells. Names should have gone through [`as_text`].
pub fn csv(header: &[&str], rows: impl IntoIterator<Item: IntoIterator<Item = String>>) -> String {
    let mut writer = ::csv::WriterBuilder::new().flexible(true).from_writer(Vec::new());
    // Writing to memory cannot fail.
    _ = writer.write_record(header);
    for row in rows {
        _ = writer.write_record(row);
    }
    String::from_utf8_lossy(&writer.into_inner().unwrap_or_default()).into_owned()
}

/// A name that a spreadsheet will not run as a formula.
pub fn as_text(name: &str) -> String {
    if name.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{name}") } else { name.to_owned() }
}

/// A name with whatever a file system could misread as `%XX`.
pub fn file_name(name: &str) -> String {
    let escaped = name.char_indices().map(|(at, c)| match c {
        '/' | '\\' | '%' | ':' | '*' | '?' | '"' | '<' | '>' | '|' => format!("%{:02X}", u32::from(c)),
        '.' if at == 0 => "%2E".to_owned(),
        _ => c.to_string(),
    });
    escaped.collect()
}
