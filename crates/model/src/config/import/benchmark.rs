//! An instance of TAS_Benchmark. Times are in nanoseconds, rates in bytes a nanosecond, and clocks are perfect.

use super::draft::{Draft, Link, rate, time};
use super::graph::flag;
use super::record::{Record, number, scalar};
use crate::config::InputError;
use crate::network::Nanos;

/// They tell how the instance was generated, and nothing that is not in it.
const SUMMARY: [&str; 9] = [
    "name",
    "topology",
    "bridgeNum",
    "streamNum",
    "periods",
    "frameSize",
    "latency",
    "framesPerPeriod",
    "listenersPerStream",
];

pub fn read(mut file: Record, draft: &mut Draft) -> Result<(), InputError> {
    (draft.is_directed, draft.tas) = (true, vec![("clock_error", "0ns".into()), ("race_gap", "0ns".into())]);
    for node in file.records("nodes")? {
        let mut node = node?;
        let name = node.need("name")?;
        let is_bridge = node
            .take_any(&["isBridge"], flag)
            .ok_or_else(|| node.error("`isBridge` must be true or false"))?;
        let delay = node
            .take_any(&["processingDelay"], |text| time(text, 1.0).filter(|delay| is_bridge || delay.0 == 0));
        let keys = draft.add_node(&node, &name, None, !is_bridge)?;
        keys.extend(delay.filter(|_| is_bridge).map(|delay| ("processing", delay.to_string())));
        draft.finish("nodes", node);
    }
    for link in file.records("links/ports")? {
        let mut link = link?;
        let from = link.need("source")?;
        let to = link.need("destination")?;
        link.take("name");
        link.take_any(&["egressQueues"], |text| number(text).filter(|&queues| queues >= 8.0));
        draft.add_link(Link {
            ends: [draft.known(&link, &from)?, draft.known(&link, &to)?],
            rate: link.take_any(&["transmissionRate"], |text| rate(text, 8e9)),
            propagation: link.take_any(&["propagationDelay"], |text| time(text, 1.0)),
            keys: link
                .number("gclEntries")?
                .map(|entries| ("gcl_entries", entries.to_string()))
                .into_iter()
                .collect(),
            ..Link::default()
        });
        draft.finish("links", link);
    }
    for stream in file.records("streams")? {
        add_stream(stream?, draft)?;
    }
    for key in SUMMARY.iter() {
        _ = file.take(key);
    }
    draft.finish("the file", file);
    Ok(())
}

fn add_stream(mut stream: Record, draft: &mut Draft) -> Result<(), InputError> {
    let name = stream.need("name")?;
    let talker = stream.need("talker")?;
    let listeners = stream.list("listeners")?.into_iter().map(|name| draft.known(&stream, &scalar(name)));
    let listeners: Vec<usize> = listeners.collect::<Result<_, _>>()?;
    let keys =
        draft.add_stream(&name, draft.known(&stream, &talker)?, &listeners, stream.whole("maxFrameSize")?);
    let mut nanos = |key| stream.number(key).map(|number| number.map(|number| Nanos(number as i64)));
    let period = nanos("period")?.unwrap_or_default();
    keys.push(("period", period.to_string()));
    for (ours, theirs) in [("deadline", "deadline"), ("max_latency", "maxLatency")] {
        keys.extend(nanos(theirs)?.filter(|&time| time != period).map(|time| (ours, time.to_string())));
    }
    let earliest = nanos("earliestOffset")?.unwrap_or_default();
    let latest = nanos("latestOffset")?.unwrap_or(period);
    if (earliest, latest) != (Nanos::ZERO, period) {
        keys.push(("release", format!("{{earliest: {earliest}, latest: {latest}}}")));
    }
    keys.extend(
        stream.number("framesPerPeriod")?.filter(|&frames| frames != 1.0).map(|n| ("frames", n.to_string())),
    );
    stream.take_any(&["type"], |text| (text == "TT").then_some(()));
    draft.finish("streams", stream);
    Ok(())
}
