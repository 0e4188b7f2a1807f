//! A capture as a source: shifted in time, aligned with the schedule, or looped.

use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;
use treegate_analysis::conformance::SendTimes;
use treegate_model::network::{LinkId, Nanos, Network};
use treegate_model::tas::Identifier;
use treegate_model::text::counted;
use treegate_model::{Config, Error};
use treegate_plan::Plan;
use treegate_switch::dataplane::Senders;
use treegate_switch::dataplane::capture::{Reader, Record};
use treegate_wire::ethernet::Frame;

use super::Emission;
use crate::options::LAST_TIME;

/// So many scheduled frames decide how a capture is aligned, and so many shifts are tried.
const MOST_SAMPLES: usize = 256;
const MOST_SHIFTS: usize = 4096;

/// How a capture is sent. By default, each frame goes once, at the time of its stamp, from the host with its source address.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Playback {
    /// The link that every frame is put on.
    pub link: Option<LinkId>,
    /// Moves the capture so that its first frame has this time.
    pub start: Option<Nanos>,
    /// Moves it on by less than a cycle, so that its scheduled frames are nearest to their planned times. Without any
    /// such, its first frame begins a cycle.
    pub is_aligned: bool,
    /// Is added to every time after that.
    pub shift: Nanos,
    /// How often it is sent. Each time takes whole cycles.
    pub loops: u32,
    /// How many seconds the timestamps are ahead of UTC.
    pub utc_offset: u16,
}

impl Default for Playback {
    fn default() -> Self {
        Self { link: None, start: None, is_aligned: false, shift: Nanos::ZERO, loops: 1, utc_offset: 0 }
    }
}

/// A pcap or pcapng file that is ready to be played.
pub struct Capture {
    path: PathBuf,
    playback: Playback,
    reader: Reader,
    /// The record that has been read ahead.
    next: Option<Record>,
    /// What is added to the stamps in this pass.
    shift: Nanos,
    /// Stretched. Zero if nothing is scheduled.
    cycle: Nanos,
    first_stamp: Nanos,
    last_stamp: Nanos,
    passes: u32,
    frames: u64,
    strangers: u64,
    out_of_order: u64,
}

impl Capture {
    /// Reads its first frame, and for an alignment some more.
    pub fn open(
        path: impl AsRef<Path>,
        config: &Config,
        plan: &Plan,
        playback: &Playback,
    ) -> Result<Self, Error> {
        let path = path.as_ref();
        let mut reader = Reader::open(path)?.with_utc_offset(playback.utc_offset);
        let is_in_range = |time: Nanos| (Nanos::ZERO..=LAST_TIME).contains(&time);
        if (playback.is_aligned || playback.loops > 1) && !path.is_file() {
            return Err(Error::Argument(format!(
                "{} has to be read twice, so it cannot be a pipe",
                path.display()
            )));
        } else if playback.loops == 0
            || !is_in_range(playback.shift)
            || !playback.start.is_none_or(is_in_range)
        {
            return Err(Error::Argument(
                "a capture is sent at least once, and between 1970 and 2106".to_owned(),
            ));
        }
        let config = config.on_exact_switches();
        let next = reader.next_record()?;
        let first_stamp = next.as_ref().map_or(Nanos::ZERO, |record| record.time);
        let mut capture = Self {
            path: path.to_owned(),
            playback: playback.clone(),
            reader,
            next,
            shift: playback.start.map_or(Nanos::ZERO, |start| start - first_stamp),
            cycle: config.tas.time_scale.stretch(plan.cycle()).min(LAST_TIME),
            first_stamp,
            last_stamp: first_stamp,
            passes: 1,
            frames: 0,
            strangers: 0,
            out_of_order: 0,
        };
        if playback.is_aligned && capture.cycle > Nanos::ZERO {
            capture.shift += capture.alignment(&config, plan)?;
        }
        capture.shift = (capture.shift.min(LAST_TIME) + playback.shift).min(LAST_TIME);
        Ok(capture)
    }

    /// When its first frame will be sent. `None` if it has none.
    pub fn start(&self) -> Option<Nanos> {
        self.next.as_ref().map(|record| record.time + self.shift)
    }

    /// Its file's name, which is that of its flow.
    pub fn name(&self) -> String {
        self.path.file_name().unwrap_or(self.path.as_os_str()).to_string_lossy().into_owned()
    }

    pub(super) fn has_fixed_link(&self) -> bool {
        self.playback.link.is_some()
    }

    fn reopen(&self) -> Result<Reader, Error> {
        Ok(Reader::open(&self.path)?.with_utc_offset(self.playback.utc_offset))
    }

    /// The further shift, from 0 to less than a cycle.
    fn alignment(&self, config: &Config, plan: &Plan) -> Result<Nanos, Error> {
        let scheduled =
            plan.tas.trees(&config.tas).filter(|tree| tree.is_sent() && tree.send_offsets().is_some());
        let identifier = Identifier::new(&config.tas);
        let planned: FxHashMap<_, _> = scheduled
            .map(|tree| ((tree.stream.mac, tree.vlan), SendTimes::new(config, plan, tree)))
            .collect();
        let mut samples: Vec<(Nanos, &SendTimes)> = Vec::new();
        let mut reader = self.reopen()?;
        while samples.len() < MOST_SAMPLES
            && let Some(record) = reader.next_record()?
        {
            let identity = Frame::parse(&record.frame).ok().and_then(|frame| identifier.identity(&frame));
            samples.extend(
                identity
                    .and_then(|identity| planned.get(&identity))
                    .map(|times| (record.time + self.shift, times)),
            );
        }
        // The best shift puts some frame on a planned time. The slowest stream has the fewest of those in a cycle.
        let Some(&(stamp, times)) = samples.iter().rev().max_by_key(|(_, times)| times.period) else {
            return Ok(Nanos((-(self.first_stamp + self.shift).0).rem_euclid(self.cycle.0)));
        };
        let slots = (times.last_by(stamp - Nanos(1)) + 1..).take(MOST_SHIFTS);
        let shifts = slots.map(|slot| times.of(slot) - stamp).take_while(|&shift| shift < self.cycle);
        let distance = |time: Nanos, times: &SendTimes| {
            let last = times.last_by(time);
            (time - times.of(last)).min(times.of(last + 1) - time)
        };
        let misfit = |&shift: &Nanos| {
            samples.iter().map(|&(time, times)| distance(time + shift, times)).sum::<Nanos>()
        };
        Ok(shifts.min_by_key(misfit).unwrap_or_default())
    }

    /// Writes the next frame to `frame`, at its full length. No frame is earlier than `now`.
    pub(super) fn next(
        &mut self,
        network: &Network,
        senders: &Senders,
        now: Nanos,
        frame: &mut Vec<u8>,
    ) -> Result<Option<Emission>, Error> {
        let Some(record) = self.next_record()? else { return Ok(None) };
        self.frames += 1;
        self.last_stamp = self.last_stamp.max(record.time);
        *frame = record.frame;
        senders.address(network, frame);
        let link = self.playback.link.or_else(|| senders.link_of(frame));
        self.strangers += u64::from(link.is_none());
        // The frame takes the time of all its bytes, also of those that the capture has left off.
        let padding = u16::try_from(record.missing).unwrap_or(u16::MAX);
        frame.resize(frame.len() + usize::from(padding), 0);
        let time = record.time + self.shift;
        self.out_of_order += u64::from(time < now);
        Ok(Some(Emission { time: time.max(now), link, number: Some(self.frames), padding }))
    }

    fn next_record(&mut self) -> Result<Option<Record>, Error> {
        let record = match self.next.take() {
            Some(record) => Some(record),
            None => self.reader.next_record()?,
        };
        if record.is_some() || self.frames == 0 || self.passes == self.playback.loops {
            return Ok(record);
        }
        self.shift = (self.shift + self.length_of_a_pass()).min(LAST_TIME);
        self.passes += 1;
        self.reader = self.reopen()?;
        Ok(self.reader.next_record()?)
    }

    /// From its first frame to the first of the next pass. The last frame is followed by the mean gap, or by the
    /// rest of its cycle.
    fn length_of_a_pass(&self) -> Nanos {
        let span = self.last_stamp - self.first_stamp;
        if self.cycle > Nanos::ZERO {
            return self.cycle * (span.0 / self.cycle.0 + 1);
        }
        let gaps = self.frames / u64::from(self.passes) - 1;
        span + span.0.checked_div(gaps as i64).map_or(Nanos::millis(1), Nanos)
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let mut warnings = self.reader.warnings();
        if self.strangers > 0 {
            let strangers = counted(self.strangers, "frame");
            warnings
                .push(format!("{strangers} came from no host of the config; name the sender with --from"));
        }
        if self.out_of_order > 0 {
            let frames = counted(self.out_of_order, "frame");
            warnings.push(format!(
                "{frames} had an earlier stamp than the frame before, and went right behind it"
            ));
        }
        warnings
    }
}
