//! The best offset for a frame that never waits.
//!
//! What other traffic keeps of a gap is convex in the frame's place within it. So the best offset
//! is an end of a run of free offsets, where the frame touches another on some port.

use rand::RngExt;
use treegate_model::network::Nanos;

use super::chain::Chain;
use super::spread::emptiest_blocks;
use crate::tas::StreamId;
use crate::tas::port::{Port, Window};
use crate::tas::route::{Hop, Route};
use crate::tas::timetable::Passage;

/// Buffers that last from one frame to the next.
#[derive(Clone, Default)]
pub struct Offsets {
    /// In order, both ends included.
    free: Vec<Window>,
    narrowed: Vec<Window>,
    /// Each with what other traffic would keep.
    candidates: Vec<(Nanos, i64)>,
}

impl Chain<'_> {
    pub fn fit(&mut self, index: StreamId, route: &Route) -> Option<Passage> {
        self.timetable.refresh(route);
        let window = self.timetable.window(index, route);
        let Some(spacing) = self.timetable.spacing else { return self.fit_within(index, route, window) };
        let blocks = emptiest_blocks(&self.timetable, index, route, spacing);
        blocks.into_iter().chain([window]).find_map(|block| self.fit_within(index, route, block))
    }

    fn fit_within(&mut self, index: StreamId, route: &Route, window: Window) -> Option<Passage> {
        let timetable = &self.timetable;
        let offsets = &mut self.offsets;
        let stream = timetable.stream(index);
        let laps = || stream.part_starts(timetable.cycle);
        // An offset is free if the frame meets no reservation on any hop, in any period of the cycle.
        offsets.free.clear();
        offsets.free.push(window);
        for hop in &route.hops {
            self.steps += 20 + timetable.port(hop.link).wire.slots().len() as u64;
            laps().try_for_each(|lap| offsets.narrow(timetable.port(hop.link), hop, lap))?;
        }
        // Only the ends of the free runs can be best, so only those are rated.
        offsets.candidates.clear();
        offsets.candidates.extend(offsets.free.iter().flat_map(|&(first, last)| [(first, 0), (last, 0)]));
        for hop in route.hops.iter().filter(|hop| timetable.port(hop.link).weight > 0) {
            for lap in laps() {
                self.steps += offsets.candidates.len() as u64;
                offsets.rate(timetable.port(hop.link), hop, lap);
            }
            if timetable.port(hop.link).has_edge_window {
                offsets.rate_edges(timetable.port(hop.link), hop, stream.period);
            }
        }
        // Among equals the first schedule takes the earliest, and later moves any.
        let start = if self.due == 0 { 0 } else { self.rng.random_range(0..offsets.candidates.len()) };
        let (before, after) = offsets.candidates.split_at(start);
        let &(offset, _) = after.iter().chain(before).min_by_key(|&&(_, kept)| -kept)?;
        Some(self.no_wait(index, offset))
    }
}

impl Offsets {
    /// Keeps the offsets at which the hop's port is free in one period, if there are any.
    fn narrow(&mut self, port: &Port, hop: &Hop, lap: Nanos) -> Option<()> {
        let start = lap + hop.earliest;
        let end = lap + hop.latest + hop.length;
        let Some(mut gap) = port.wire.gap_at(self.free[0].0 + end) else { return Some(()) };
        self.narrowed.clear();
        for &(first, last) in &self.free {
            gap.reach(first + end);
            loop {
                // The frame lies within this gap for the offsets from `gap.start - start` to `gap.end - end`.
                let run = (first.max(gap.start - start), last.min(gap.end - end));
                if run.0 <= run.1 {
                    self.narrowed.push(run);
                }
                if gap.end - end >= last {
                    break;
                }
                gap.advance();
            }
        }
        std::mem::swap(&mut self.free, &mut self.narrowed);
        (!self.free.is_empty()).then_some(())
    }

    fn rate(&mut self, port: &Port, hop: &Hop, lap: Nanos) {
        let opens = lap + hop.latest;
        let end = lap + hop.latest + hop.length;
        let Some(mut gap) = port.wire.gap_at(self.candidates[0].0 + end) else { return };
        // Other traffic gets a gap less its guard band. A gap that is worth a window costs two GCL entries.
        let usable = |from: Nanos, to: Nanos| match (to - from - port.useless).0 {
            ..=0 => 0,
            time => time - port.pair_price.0,
        };
        for (offset, kept) in &mut self.candidates {
            gap.reach(*offset + end);
            let next = gap.next_slot().opens;
            // The frame splits one gap into two.
            let change =
                usable(gap.start, *offset + opens) + usable(*offset + end, next) - usable(gap.start, next);
            *kept += port.weight * change;
        }
    }

    /// Of the free times at the cycle's start and at its end, other traffic gets the longer.
    fn rate_edges(&mut self, port: &Port, hop: &Hop, period: Nanos) {
        let (at_start, at_end) = port.edges();
        for (offset, kept) in &mut self.candidates {
            let opens = Nanos((*offset + hop.latest).0 % period.0);
            let rest = period - opens - hop.length;
            let window =
                if rest < Nanos::ZERO { Nanos::ZERO } else { at_start.min(opens).max(at_end.min(rest)) };
            *kept += port.weight * window.0;
        }
    }
}
