//! Judges the streams in a capture.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use treegate_optimizers::effort::Monitor;

use treegate_analysis::conformance;
use treegate_analysis::conformance::{Extremes, Judge, Point};
use treegate_model::lookup::{find, port_link};
use treegate_model::network::{Nanos, Network};
use treegate_model::text::{counted, remove_repeats};
use treegate_model::{Config, Error, InputError};
use treegate_optimizers::tas::Stream;
use treegate_plan::Plan;
use treegate_switch::dataplane::capture::{Reader, Record};

/// By how many seconds TAI is ahead of UTC, since 2017.
const TAI_OFFSET: i64 = 37;

/// How a capture is to be read.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CheckOptions {
    /// How many seconds its timestamps are ahead of UTC. That is 37 if they are in TAI, as a PTP clock's are.
    pub utc_offset: u16,
    #[doc(hidden)]
    pub monitor: Arc<Monitor>,
}

/// The judgement of a capture.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Check {
    /// One for each stream and direction.
    pub verdicts: Vec<Verdict>,
    /// The streams that pass in the other direction, if the capture has nothing of that direction.
    pub not_judged: Vec<String>,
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
    /// Whether frames came, and all as planned as far as they could be judged.
    pub is_kept: bool,
    /// What could not be: `latency` and `jitter` for a shaped stream without stamps, or `everything` if
    /// the capture shows its frames without their address or VLAN.
    pub not_judged: Vec<String>,
    /// As in `2 late, 1 lost`.
    pub summary: String,
    /// Each frame counts once, however many copies of it came.
    pub received: u64,
    /// Frames whose first copy came after its limit.
    pub late: u64,
    /// Frames whose first copy came before its send time, or through a closed gate.
    pub early: u64,
    /// Frames that were due, and never came. For a shaped stream without stamps, the least that explains its gaps.
    pub lost: u64,
    /// Frames that came again, in the same VLAN.
    pub doubled: u64,
    /// Frames that were smaller or larger than the stream's.
    pub wrong_size: u64,
    /// Frames that came after a later one, as their stamps show.
    pub reordered: u64,
    /// Frames beyond a shaped stream's rate and burst.
    pub excess: u64,
    /// Second copies of a redundant stream's frames.
    pub redundant: u64,
    /// In the plan's time, so not stretched by `tas.time_scale`. `None` if no frame's is known.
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
        let mut check = Self {
            verdicts: Vec::new(),
            not_judged: Vec::new(),
            duration: watched.end - watched.start,
            warnings: Vec::new(),
        };
        let foreign: u64 = judges.iter().map(|(_, judge)| judge.foreign_stamps()).sum();
        if foreign > 0 {
            let frames = counted(foreign, "frame");
            check.warnings.push(format!("{frames} came from a talker with another plan or time scale"));
        }
        for (point, judge) in judges {
            for verdict in judge.verdicts(watched.clone()) {
                check.verdicts.push(Verdict::new(config, point, &verdict));
                check.warnings.extend(verdict.warnings());
            }
        }
        remove_repeats(&mut check.warnings);
        check
    }

    /// Whether every stream has kept the plan.
    pub fn is_kept(&self) -> bool {
        self.verdicts.iter().all(|verdict| verdict.is_kept)
    }

    /// Whether a stream is late or early throughout, while nearly all frames are punctual in `other`.
    fn is_mended_by(&self, other: &Self) -> bool {
        self.verdicts.iter().any(|verdict| 2 * verdict.unpunctual() > verdict.received)
            && 10 * other.unpunctual() <= self.unpunctual()
    }

    fn unpunctual(&self) -> u64 {
        self.verdicts.iter().map(Verdict::unpunctual).sum()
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
            not_judged: on_the_wire.not_judged().iter().map(|&aspect| aspect.to_owned()).collect(),
            summary: on_the_wire.summary(),
            received: on_the_wire.received,
            late: on_the_wire.late,
            early: on_the_wire.early,
            lost: on_the_wire.lost,
            doubled: on_the_wire.doubled,
            wrong_size: on_the_wire.wrong_size,
            reordered: on_the_wire.reordered,
            excess: on_the_wire.excess,
            redundant: on_the_wire.redundant,
            latency,
            bound: on_the_wire.latency.map(|latency| scale.shrink(latency.bound)),
        }
    }

    fn unpunctual(&self) -> u64 {
        self.late + self.early
    }
}

/// Holds a pcap or pcapng file against the plan. It was captured `at` a host, or at `SWITCH:PORT`.
pub fn check(config: &Config, plan: &Plan, capture: impl AsRef<Path>, at: &str) -> Result<Check, Error> {
    check_with_options(config, plan, capture, at, &CheckOptions::default())
}

/// The same as [`check`], for a capture that needs options.
pub fn check_with_options(
    config: &Config,
    plan: &Plan,
    capture: impl AsRef<Path>,
    at: &str,
    options: &CheckOptions,
) -> Result<Check, Error> {
    check_some(config, plan, capture.as_ref(), at, options, |_| true)?
        .ok_or_else(|| Error::Argument(format!("the plan has no stream that passes {at}")))
}

/// `None` if no wanted stream passes there.
pub(crate) fn check_some(
    config: &Config,
    plan: &Plan,
    capture: &Path,
    at: &str,
    options: &CheckOptions,
    is_wanted: impl Fn(&Stream) -> bool,
) -> Result<Option<Check>, Error> {
    let points = points(&config.network, at)?;
    let mut tap = Tap::new(config, plan, &points, &is_wanted);
    if tap.directions.is_empty() {
        return Ok(None);
    }
    // The capture may be a pipe, so the guess that it is in TAI is tried in the same pass.
    let mut tap_in_tai = (options.utc_offset == 0).then(|| Tap::new(config, plan, &points, &is_wanted));

    let mut reader = Reader::open(capture)?.with_utc_offset(options.utc_offset);
    while let Some(record) = reader.next_record()?.filter(|_| !options.monitor.is_stopped()) {
        let is_watched = tap.observe(&record, record.time);
        if is_watched && let Some(tap) = &mut tap_in_tai {
            tap.observe(&record, record.time - Nanos::seconds(TAI_OFFSET));
        }
    }
    if reader.has_undated_frames() {
        let message = "it has frames without a timestamp (simple packet blocks), so times cannot be judged";
        return Err(InputError::new(capture, message).into());
    }

    let mut check = tap.finish(config);
    check.warnings.splice(..0, reader.warnings());
    if reader.is_untimed_replay() {
        let warning = "`replay` has written this capture without --timed, so its links took no time and its queues \
            never filled; its times are not true";
        check.warnings.insert(0, warning.to_owned());
    }
    if tap_in_tai.is_some_and(|tap| check.is_mended_by(&tap.finish(config))) {
        check.warnings.push(format!(
            "the timestamps look like TAI, which PTP clocks keep: the frames fit the plan {TAI_OFFSET}s earlier; \
             if so, give --utc-offset {TAI_OFFSET}"
        ));
    }
    Ok(Some(check))
}

/// The judges for the place where a capture was taken.
struct Tap<'a> {
    /// Those that any stream takes.
    directions: Vec<Direction<'a>>,
    times: Option<Extremes>,
}

struct Direction<'a> {
    point: Point,
    judge: Judge<'a>,
    has_frames: bool,
}

impl<'a> Tap<'a> {
    fn new(config: &'a Config, plan: &Plan, points: &[Point], is_wanted: impl Fn(&Stream) -> bool) -> Self {
        let directions = points.iter().map(|&point| Direction {
            point,
            judge: Judge::new(config, plan, point, &is_wanted),
            has_frames: false,
        });
        let directions = directions.filter(|direction| direction.judge.stream_count() > 0).collect();
        Self { directions, times: None }
    }

    /// Returns whether the frame is a watched stream's.
    fn observe(&mut self, record: &Record, time: Nanos) -> bool {
        Extremes::include(&mut self.times, time);
        let mut is_watched = false;
        for direction in &mut self.directions {
            if direction.judge.observe(&record.frame, record.length(), time) {
                direction.has_frames = true;
                is_watched = true;
            }
        }
        is_watched
    }

    fn finish(self, config: &Config) -> Check {
        let mut judges = Vec::new();
        let mut not_judged = Vec::new();
        // A capture may have just one direction. The first is the one that must be there.
        for Direction { point, judge, has_frames } in self.directions {
            if has_frames || judges.is_empty() {
                judges.push((point, judge));
            } else {
                not_judged.extend(judge.streams().map(|stream| stream.name.clone()));
            }
        }
        remove_repeats(&mut not_judged);
        let watched = self.times.map(|times| times.least..times.most).unwrap_or_default();
        Check { not_judged, ..Check::new(config, judges, watched) }
    }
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
