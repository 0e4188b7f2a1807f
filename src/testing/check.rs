//! Judges the streams in a capture.

use std::ops::Range;
use std::path::Path;

use crate::conformance::{self, Judge, Point};
use crate::dataplane::capture::{self, Reader};
use crate::lookup::{find, port_link};
use crate::network::{Nanos, Network};
use crate::tas::Stream;
use crate::text::counted;
use crate::{Config, Error, Plan};

/// The judgement of a capture.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Check {
    /// One for each stream and direction.
    pub verdicts: Vec<Verdict>,
    /// From the first frame to the last.
    pub duration: Nanos,
    /// What was odd about the capture, such as a cut-off end.
    pub warnings: Vec<String>,
}

/// What has become of one stream's frames at one place.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Verdict {
    /// The stream's name.
    pub name: String,
    /// A listener, or a link as in `s1 -> s2`.
    pub at: String,
    /// Whether frames came, and all as planned.
    pub is_kept: bool,
    /// As in `2 late, 1 lost`.
    pub summary: String,
    /// Each frame counts once, however many copies of it came.
    pub received: u64,
    /// Frames whose first copy came after its limit.
    pub late: u64,
    /// Frames whose first copy came before its send time, or through a closed gate.
    pub early: u64,
    /// Frames that were due, and never came.
    pub lost: u64,
    /// Frames that came again, in the same VLAN.
    pub doubled: u64,
    /// Frames that were smaller or larger than the stream's.
    pub wrong_size: u64,
    /// Second copies of a redundant stream's frames.
    pub redundant: u64,
    /// In the plan's time, so not stretched by `tas.time_scale`. `None` if no frame came.
    pub latency: Option<Latency>,
    /// What was allowed to the frame that came closest to its limit, or passed it by most.
    pub bound: Option<Nanos>,
}

/// The latencies of a stream's frames, from the first bit at the talker to the last at the receiving end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Latency {
    /// The least.
    pub min: Nanos,
    /// The mean.
    pub mean: Nanos,
    /// The greatest.
    pub max: Nanos,
}

impl Latency {
    /// The greatest less the least.
    pub fn jitter(&self) -> Nanos {
        self.max - self.min
    }
}

impl Check {
    /// What the judges have seen in the time `watched`.
    pub(crate) fn new(config: &Config, judges: Vec<(Point, Judge)>, watched: Range<Nanos>) -> Self {
        let mut check =
            Self { verdicts: Vec::new(), duration: watched.end - watched.start, warnings: Vec::new() };
        let foreign: u64 = judges.iter().map(|(_, judge)| judge.foreign_stamps()).sum();
        if foreign > 0 {
            let frames = counted(foreign, "frame");
            check.warnings.push(format!("{frames} came from a talker with another plan or time scale"));
        }
        for (point, judge) in judges {
            let verdicts = judge.verdicts(watched.clone());
            check.verdicts.extend(verdicts.iter().map(|verdict| Verdict::new(config, point, verdict)));
        }
        check
    }

    /// Whether every stream has kept the plan.
    pub fn is_kept(&self) -> bool {
        self.verdicts.iter().all(|verdict| verdict.is_kept)
    }
}

impl Verdict {
    fn new(config: &Config, point: Point, on_the_wire: &conformance::Verdict) -> Self {
        let scale = config.tas.time_scale;
        let latency = on_the_wire.latency.zip(on_the_wire.mean_latency()).map(|(latency, mean)| Latency {
            min: scale.shrink(latency.least),
            mean: scale.shrink(mean),
            max: scale.shrink(latency.most),
        });
        Self {
            name: on_the_wire.stream.name.clone(),
            at: match point {
                Point::Listener(host) => config.network.name(host).to_owned(),
                Point::Link(link) => config.network.describe(link),
            },
            is_kept: on_the_wire.is_kept(),
            summary: on_the_wire.summary(),
            received: on_the_wire.received,
            late: on_the_wire.late,
            early: on_the_wire.early,
            lost: on_the_wire.lost,
            doubled: on_the_wire.doubled,
            wrong_size: on_the_wire.wrong_size,
            redundant: on_the_wire.redundant,
            latency,
            bound: on_the_wire.latency.map(|latency| scale.shrink(latency.bound)),
        }
    }
}

/// Holds a pcap or pcapng file against the plan. It was captured `at` a host, or at `SWITCH:PORT`.
pub fn check(config: &Config, plan: &Plan, capture: impl AsRef<Path>, at: &str) -> Result<Check, Error> {
    check_some(config, plan, capture.as_ref(), at, |_| true)?
        .ok_or_else(|| Error::Argument(format!("the plan has no stream that passes {at}")))
}

/// `None` if no wanted stream passes there.
pub(crate) fn check_some(
    config: &Config,
    plan: &Plan,
    capture: &Path,
    at: &str,
    is_wanted: impl Fn(&Stream) -> bool,
) -> Result<Option<Check>, Error> {
    let points = points(&config.network, at)?.into_iter();
    let mut judges: Vec<_> =
        points.map(|point| (point, Judge::new(config, plan, point, &is_wanted))).collect();
    // A capture may have just one direction. The first that any stream takes is the one that must be there.
    let Some(required) = judges.iter().position(|(_, judge)| judge.stream_count() > 0) else {
        return Ok(None);
    };

    let mut reader = Reader::open(capture)?;
    let mut has_frames = vec![false; judges.len()];
    let mut span: Option<(Nanos, Nanos)> = None;
    let mut frames = 0;
    while let Some(record) = reader.next_record()? {
        let (first, last) = span.unwrap_or((record.time, record.time));
        span = Some((first.min(record.time), last.max(record.time)));
        frames += 1;
        let length = record.frame.len() + record.missing as usize;
        for ((_, judge), has_frames) in judges.iter_mut().zip(&mut has_frames) {
            *has_frames |= judge.observe(&record.frame, length, record.time);
        }
    }

    let judged = judges.into_iter().enumerate().filter(|&(index, _)| index == required || has_frames[index]);
    let (first, last) = span.unwrap_or_default();
    let mut check = Check::new(config, judged.map(|(_, judge)| judge).collect(), first..last);
    check.warnings.splice(..0, capture::warnings(capture, &reader, frames));
    Ok(Some(check))
}

/// What arrives at a host and then what it sends, or what leaves a port and then what comes in.
fn points(network: &Network, at: &str) -> Result<Vec<Point>, Error> {
    if let Some(link) = port_link(network, at)? {
        return Ok(vec![Point::Link(link), Point::Link(link.reverse())]);
    } else if network.node(at).is_some_and(|node| network.is_switch(node)) {
        return Err(Error::Argument(format!("`{at}` is a switch; name one of its ports, as in {at}:1")));
    }
    let host = find(network, "host", at, network.hosts())?;
    let sent = network.outgoing(host).iter().map(|&link| Point::Link(link));
    Ok([Point::Listener(host)].into_iter().chain(sent).collect())
}
