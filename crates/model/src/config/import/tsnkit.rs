//! tsnkit's two CSV files, of links and of streams. Times are in nanoseconds, `rate` is nanoseconds a
//! bit, and a node with one neighbour is an end station.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::draft::{Draft, Link};
use super::record::{Record, number};
use super::table::{header, rows};
use crate::config::{InputError, Source};
use crate::network::{Nanos, Rate};

/// The fewest bytes that take a whole number of its 100 ns slots.
const SLOT_BYTES: u64 = 25;
const LINKS: [&str; 2] = ["link", "rate"];
/// A stream's number is its `stream` or its `id`.
const STREAMS: [&str; 4] = ["src", "dst", "size", "period"];

pub fn is_one(text: &str) -> bool {
    header(text, &LINKS).or(header(text, &STREAMS)).or(header(text, &["stream", "src", "dst"])).is_some()
}

pub fn read(source: &Source, companion: Option<&Path>, draft: &mut Draft) -> Result<(), InputError> {
    let has_links = header(&source.text, &LINKS).is_some();
    let path = companion.map(Path::to_owned).or_else(|| beside(source.path(), has_links));
    let other = path.as_deref().map(Source::open).transpose()?;
    let (links, streams) =
        if has_links { (Some(source), other.as_ref()) } else { (other.as_ref(), Some(source)) };
    let links = links.ok_or_else(|| {
        let help = "name them NAME_task.csv and NAME_topo.csv, or give both to `treegate import`";
        source
            .error_at_byte(0, 1, "these are tsnkit's streams, and its file of links is missing")
            .help(help.to_owned())
    })?;
    add_links(rows(links, &LINKS)?, draft)?;
    streams
        .map_or(Ok(Vec::new()), |streams| rows(streams, &STREAMS))?
        .into_iter()
        .try_for_each(|row| add_stream(row, draft))
}

/// The file with the same name but for the word that tells the two apart.
fn beside(path: &Path, has_links: bool) -> Option<PathBuf> {
    let name = path.file_name()?.to_str()?;
    let words = [["task", "stream"], ["topo", "network"]];
    let [own, others] = [words[usize::from(has_links)], words[usize::from(!has_links)]];
    let (before, after) = own.into_iter().find_map(|word| name.rsplit_once(word))?;
    others
        .into_iter()
        .map(|word| path.with_file_name(format!("{before}{word}{after}")))
        .find(|path| path.is_file())
}

/// `(0, 1)` or `[3]`.
fn ids(row: &mut Record, key: &str) -> Result<Vec<u64>, InputError> {
    let text = row.need(key)?;
    let words = text
        .trim_matches(['(', ')', '[', ']'])
        .split([',', ';'])
        .map(str::trim)
        .filter(|word| !word.is_empty());
    let ids = words.map(|word| word.strip_suffix(".0").unwrap_or(word).parse()).collect::<Result<_, _>>();
    ids.map_err(|_| row.error(format!("`{key}` is `{text}`, and should have the numbers of nodes")))
}

fn add_links(rows: Vec<Record>, draft: &mut Draft) -> Result<(), InputError> {
    (draft.is_directed, draft.tas) = (true, vec![("clock_error", "0ns".into()), ("race_gap", "0ns".into())]);
    // Each node's neighbours, and the processing delays of the links into it.
    let mut nodes: BTreeMap<u64, (BTreeSet<u64>, BTreeSet<Nanos>)> = BTreeMap::new();
    let mut links = Vec::new();
    for mut row in rows {
        let [from, to] = ids(&mut row, "link")?[..] else {
            return Err(row.error("a link has two ends, as in (0, 1)"));
        };
        nodes.entry(from).or_default().0.insert(to);
        let (neighbours, delays) = nodes.entry(to).or_default();
        neighbours.insert(from);
        delays.extend(row.number("t_proc")?.map(|delay| Nanos(delay as i64)));
        links.push(([from, to], row));
    }
    for (id, (neighbours, delays)) in &nodes {
        let keys = draft.add_node(&links[0].1, &id.to_string(), None, neighbours.len() == 1)?;
        if let Some((min, max)) = delays.first().zip(delays.last()).filter(|_| neighbours.len() > 1) {
            keys.push((
                "processing",
                if min == max { min.to_string() } else { format!("{{min: {min}, max: {max}}}") },
            ));
        }
    }
    for (ends, mut row) in links {
        let nanos_a_bit = row.number("rate")?.filter(|&rate| rate > 0.0);
        let nanos_a_bit =
            nanos_a_bit.ok_or_else(|| row.error("`rate` is nanoseconds a bit, such as 1 for 1Gbps"))?;
        row.take_any(&["q_num"], |text| number(text).filter(|&queues| queues >= 8.0));
        draft.add_link(Link {
            ends: ends.map(|id| draft.node(&id.to_string()).unwrap_or_default()),
            rate: Some(Rate((1e9 / nanos_a_bit).round() as u64)),
            propagation: row.number("t_prop")?.map(|time| Nanos(time as i64)),
            ..Link::default()
        });
        draft.finish("links", row);
    }
    Ok(())
}

/// Its `deadline` counts from the frame's release, as our `max_latency` does.
fn add_stream(mut row: Record, draft: &mut Draft) -> Result<(), InputError> {
    let name = row.take("id").map_or_else(|| row.need("stream"), Ok)?;
    let mut nodes = |key| -> Result<Vec<usize>, InputError> {
        ids(&mut row, key)?.iter().map(|id| draft.known(&row, &id.to_string())).collect()
    };
    let talkers = nodes("src")?;
    let listeners = nodes("dst")?;
    let [talker] = talkers[..] else { return Err(row.error("a stream has one `src`")) };
    let size = row.whole("size")?;
    let period = row.whole("period")?;
    let deadline = row.whole("deadline")?;
    if row.number("jitter")?.is_some_and(|jitter| jitter < deadline as f64) {
        draft.note("jitter bounds are not enforced", format!("stream {name}"));
    }
    if size % SLOT_BYTES != 0 {
        draft.note("sizes are rounded up to whole slots of tsnkit's simulator", format!("stream {name}"));
    }
    let keys = draft.add_stream(
        &name,
        talker,
        &listeners,
        size.checked_next_multiple_of(SLOT_BYTES).unwrap_or(size),
    );
    keys.push(("period", Nanos(period as i64).to_string()));
    keys.extend((deadline != period).then(|| ("max_latency", Nanos(deadline as i64).to_string())));
    draft.finish("streams", row);
    Ok(())
}
