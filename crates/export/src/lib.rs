//! A plan in other tools' formats (`docs/exporting.md`), and as an HTML page. Each is a pure function that returns text.

pub mod dot;
pub mod report;
pub mod send_times;
pub mod stream_list;
pub mod taprio;
pub mod tsnkit;
pub mod yang;

use treegate_model::Config;
use treegate_model::network::{LinkId, Nanos, NodeId, Rate};
use treegate_model::tas::TimeScale;
use treegate_optimizers::tas::GclEntry;
use treegate_plan::bridge_state::{BridgeStates, QueueState};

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
pub fn port_gates(config: &Config, states: &BridgeStates, node: NodeId, template: &str) -> Vec<PortGates> {
    let network = &config.network;
    let scale = config.tas.time_scale;
    let ports = states.ports(node).into_iter().map(|state| {
        let interface = template.replace("{port}", &state.port.to_string());
        let entries = state.gates.iter().flat_map(|gates| gates.entries);
        let line_rate = network.link(state.link).rate;
        PortGates {
            link: state.link,
            interface: interface.replace("{switch}", network.name(node)),
            cycle: state.gates.as_ref().map_or(Nanos::ZERO, |gates| scale.stretch(gates.cycle)),
            entries: entries.flat_map(|entry| split(entry.gates, scale.stretch(entry.duration))).collect(),
            shapers: state.queues.iter().filter_map(|queue| cbs(queue, line_rate, scale)).collect(),
        }
    });
    ports.collect()
}

fn split(gates: u8, duration: Nanos) -> impl Iterator<Item = GclEntry> {
    const LONGEST: i64 = u32::MAX as i64;
    let starts = (0..duration.0).step_by(LONGEST as usize);
    starts.map(move |start| GclEntry { gates, duration: Nanos(LONGEST.min(duration.0 - start)) })
}

/// Stretching slows the idle slope. The send slope still goes by the link's real rate.
fn cbs(queue: &QueueState, line_rate: Rate, scale: TimeScale) -> Option<Cbs> {
    let credit = queue.credit?;
    let line_rate = (line_rate.0 / 1000) as i64;
    let idle_slope = credit.idle_slope.0.div_ceil(1000 * u64::from(scale.factor)) as i64;
    let send_slope = idle_slope - line_rate;
    // IEEE 802.1Q, L.2: the credit is lowest after a largest frame that began at zero.
    let lo_credit =
        (i128::from(queue.largest_frame?.0) * i128::from(send_slope)).div_euclid(line_rate.into()) as i64;
    Some(Cbs { queue: queue.priority, idle_slope, send_slope, hi_credit: credit.hi_credit_bytes, lo_credit })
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
