//! The TSN Scheduler Benchmarking Scenarios of the University of Rostock: streams in a `.pat` file, and
//! their topology in a `.top` file. Clocks are perfect, and a stream has no deadline in its period.

use std::path::{Path, PathBuf};

use super::draft::{Draft, Link, rate, time};
use super::graph::flag;
use super::record::{Record, number, scalar};
use crate::config::{InputError, Source};
use crate::network::Nanos;

/// The preamble and the inter-frame gap, which the set's sizes lack.
const OVERHEAD: u64 = 20;
/// The set puts no limit on a list's length.
const GCL_ENTRIES: usize = 4096;

pub fn is_one(text: &str) -> bool {
    text.starts_with('{')
        && (has_streams(text) || text.contains("\"link_speed_mbps\"") && text.contains("\"is_switch\""))
}

fn has_streams(text: &str) -> bool {
    text.contains("\"cycle_time_ns\"")
}

pub fn read(source: &Source, companion: Option<&Path>, draft: &mut Draft) -> Result<(), InputError> {
    let is_pattern = has_streams(&source.text);
    let path =
        companion.map(Path::to_owned).or_else(|| is_pattern.then(|| topology_beside(source.path()))?);
    let other = path.as_deref().map(Source::open).transpose()?;
    let (topology, pattern) =
        if is_pattern { (other.as_ref(), Some(source)) } else { (Some(source), other.as_ref()) };
    let topology = topology.ok_or_else(|| {
        let help = "t07_p001.pat needs t07.top or t07_NAME.top beside it; or give both to `treegate import`";
        source
            .error_at_byte(0, 1, "these are a Rostock scenario's streams, and its topology is missing")
            .help(help.to_owned())
    })?;
    add_topology(Record::object(topology, &topology.text)?, draft)?;
    if let Some(pattern) = pattern {
        let mut file = Record::object(pattern, &pattern.text)?;
        let mut streams = std::mem::take(&mut file.fields);
        streams.sort_by_key(|(_, text)| text.as_ptr()); // into the order of the file
        for (name, text) in streams {
            add_stream(&name, file.nested(&name, Some(text))?, draft)?;
        }
    }
    Ok(())
}

/// The `.top` file whose name has the same part before any underscore.
fn topology_beside(pattern: &Path) -> Option<PathBuf> {
    let id = |path: &Path| Some(path.file_stem()?.to_str()?.split('_').next()?.to_owned());
    let folder = pattern.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let paths = std::fs::read_dir(folder).ok()?.flatten().map(|entry| entry.path());
    paths
        .filter(|path| path.extension().is_some_and(|ending| ending == "top") && id(path) == id(pattern))
        .min()
}

fn add_topology(mut file: Record, draft: &mut Draft) -> Result<(), InputError> {
    if file.peek("nodes").is_none() {
        return Err(file.error("expected a scenario's topology, with `nodes` and `links`"));
    }
    draft.is_directed = file.take_any(&["directed"], flag).unwrap_or(true);
    let mut queues: u64 = 8;
    for node in file.records("nodes")? {
        let mut node = node?;
        let name = node.need("id")?;
        let is_switch = node
            .take_any(&["is_switch"], flag)
            .ok_or_else(|| node.error("`is_switch` must be true or false"))?;
        let processing = node.number("processing_delay_ns")?;
        let header = node.number("fwd_header_b")?;
        queues = node.number("queues_per_port")?.map_or(queues, |count| queues.min(count as u64));
        let keys = draft.add_node(&node, &name, None, !is_switch)?;
        if is_switch {
            keys.extend(processing.map(|nanos| ("processing", Nanos(nanos as i64).to_string())));
            keys.extend(header.map(|bytes| ("cut_through", format!("{bytes}B"))));
        }
        finish(draft, "nodes", node);
    }
    for link in file.records("links")? {
        let mut link = link?;
        let from = link.need("source")?;
        let to = link.need("target")?;
        link.take("key");
        draft.add_link(Link {
            ends: [draft.known(&link, &from)?, draft.known(&link, &to)?],
            rate: link.take_any(&["link_speed_mbps"], |text| rate(text, 1e6)),
            propagation: link.take_any(&["propagation_delay_ns"], |text| time(text, 1.0)),
            keys: vec![("gcl_entries", GCL_ENTRIES.to_string())],
            ..Link::default()
        });
        finish(draft, "links", link);
    }
    // One queue is for other traffic.
    let queues = queues.saturating_sub(1).max(1).to_string();
    draft.tas = vec![("clock_error", "0ns".into()), ("race_gap", "0ns".into()), ("queues", queues)];
    // These only advise schedulers.
    file.take("multigraph");
    file.take("graph");
    finish(draft, "the topology", file);
    Ok(())
}

fn add_stream(name: &str, mut stream: Record, draft: &mut Draft) -> Result<(), InputError> {
    let mut nodes = |key| -> Result<Vec<usize>, InputError> {
        stream.list(key)?.into_iter().map(|id| draft.known(&stream, &scalar(id))).collect()
    };
    let talkers = nodes("sources")?;
    let listeners = nodes("destinations")?;
    let &[talker] = &talkers[..] else { return Err(stream.error("`sources` must have one node")) };
    let size = stream.whole("frame_size_b")?.saturating_add(OVERHEAD);
    let nanos = |number: f64| Nanos(number as i64).min(Nanos::HOUR * 2);
    let period = nanos(stream.whole("cycle_time_ns")? as f64);
    let max_latency = stream.number("max_latency_ns")?.map_or(period, nanos);
    let deadline = stream.number("deadline_ns")?.map_or(period + max_latency, nanos);
    let copies = stream.take_any(&["redundancy"], number).filter(|&copies| copies != 1.0);

    let keys = draft.add_stream(name, talker, &listeners, size);
    keys.extend(
        [("period", period), ("max_latency", max_latency), ("deadline", deadline)]
            .map(|(key, time)| (key, time.to_string())),
    );
    keys.extend(copies.map(|copies| ("redundancy", copies.to_string())));
    finish(draft, "streams", stream);
    Ok(())
}

/// Keys that begin with `_imd` are notes of the set's generator.
fn finish(draft: &mut Draft, owner: &'static str, mut record: Record) {
    record.fields.retain(|(key, _)| !key.starts_with("_imd"));
    draft.finish(owner, record);
}
