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

/// One port's gate control list, as its switch runs it.
pub struct PortGates {
    pub link: LinkId,
    pub interface: String,
    pub cycle: Nanos,
    /// No entry lasts longer than 32 bits can say.
    pub entries: Vec<GclEntry>,
}

/// `template` is an interface's name, with `{switch}` and `{port}` in it.
pub fn port_gates(config: &Config, plan: &Plan, switch: NodeId, template: &str) -> Vec<PortGates> {
    let (network, scale, longest) =
        (&config.network, i64::from(config.tas.time_scale.factor), i64::from(u32::MAX));
    let split = |entry: &GclEntry| {
        let (gates, total) = (entry.gates, entry.duration.0 * scale);
        (0..total)
            .step_by(longest as usize)
            .map(move |start| GclEntry { gates, duration: Nanos(longest.min(total - start)) })
    };
    let ports = network.outgoing(switch).iter().filter_map(|&link| {
        let interface = template.replace("{port}", &network.link(link).port.to_string());
        Some(PortGates {
            link,
            entries: plan.tas.ports.get(&link)?.iter().flat_map(split).collect(),
            interface: interface.replace("{switch}", network.name(switch)),
            cycle: plan.tas.cycle * scale,
        })
    });
    let mut ports: Vec<PortGates> = ports.collect();
    ports.sort_by_key(|port| network.link(port.link).port);
    ports
}

/// CSV from rows of cells. Names should have gone through [`as_text`].
pub fn csv(header: &[&str], rows: impl IntoIterator<Item: IntoIterator<Item = String>>) -> String {
    let mut writer = ::csv::WriterBuilder::new().flexible(true).from_writer(Vec::new());
    // Writing to memory cannot fail.
    _ = writer.write_record(header);
    rows.into_iter().for_each(|row| _ = writer.write_record(row));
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
