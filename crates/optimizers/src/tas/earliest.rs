//! The earliest way through for a frame, with or without waits at gates.
//!
//! Every obstacle sets a lower bound. A busy wire holds the frame longer here; a busy queue makes it
//! come later, so the hop before holds it; too much waiting makes the talker send later. Bounds only
//! rise, so following them ends at a way through or at the deadline.

use treegate_model::network::Nanos;

use super::TOP_QUEUE;
use super::port::Window;
use super::route::Route;
use super::timetable::{Passage, Timetable};
use crate::tas::StreamId;

impl Timetable<'_> {
    /// For a frame that never waits.
    pub fn earliest_offset(&self, index: StreamId, route: &Route) -> Option<Nanos> {
        self.earliest_offset_within(index, route, self.window(index, route))
    }

    /// The same in a part of its window.
    pub fn earliest_offset_within(&self, index: StreamId, route: &Route, window: Window) -> Option<Nanos> {
        let stream = self.stream(index);
        let (mut offset, last) = window;
        let mut clear = 0;
        for hop in route.hops.iter().cycle() {
            let wire = &self.port(hop.link).wire;
            let end = hop.latest + hop.length;
            while let Some(delay) = wire.obstacle_to(stream, offset + hop.earliest, offset + end) {
                (offset, clear) = (offset + delay, 0);
                if offset > last {
                    return None;
                }
            }
            clear += 1;
            if clear == route.hops.len() {
                break;
            }
        }
        Some(offset)
    }

    /// For a frame of the stream's last copy that may wait for `allowance` in all.
    pub fn earliest_way(
        &self,
        index: StreamId,
        route: &Route,
        allowance: Nanos,
        steps: &mut u64,
    ) -> Option<Passage> {
        let queue = self.bookings(index).last()?.queue;
        let hops = &route.hops;
        let stream = self.stream(index);
        let period = stream.period;
        let (mut offset, last) = self.window(index, route);
        let laps = self.cycle.0 / period.0 * stream.parts as i64;
        let part = stream.part().rounded_down();
        // From the start of the period, so that they stay valid as the offset rises.
        let mut not_before = vec![Nanos::ZERO; hops.len()];
        let mut holds = vec![None; hops.len()];
        let mut at = 0;
        while let Some(hop) = hops.get(at) {
            *steps += 10 * laps as u64;
            holds[at] = None;
            let arrival = route.visit(at, &holds);
            holds[at] = Some(not_before[at] - offset).filter(|&until| until > arrival.latest);
            let visit = route.visit(at, &holds);
            let port = self.port(hop.link);
            let end = visit.latest + hop.length;
            let obstacle =
                |queue: u8, start: Nanos| port.lane(queue).obstacle_to(stream, offset + start, offset + end);

            let latency = hop.delivery.map_or(Nanos::ZERO, |delivery| visit.latest + delivery);
            if offset > last || offset + latency > stream.deadline {
                return None;
            }
            let excess = latency - route.latency - allowance;
            let cannot_hold =
                visit.is_held && (hop.parent.is_none() || port.spare_entries() < 2 * laps as isize);
            let come_later = if excess > Nanos::ZERO {
                (offset, at) = (offset + excess, 0);
                continue;
            } else if cannot_hold {
                visit.latest - arrival.latest
            } else if end - visit.queued > part {
                end - visit.queued - part
            } else if let Some(delay) = obstacle(queue, visit.queued) {
                delay
            } else if let Some(delay) = obstacle(TOP_QUEUE, visit.earliest) {
                not_before[at] = offset + (visit.earliest + delay).max(visit.latest + Nanos(1));
                continue;
            } else {
                at += 1;
                continue;
            };
            match hop.parent {
                Some(parent) => {
                    not_before[parent] = offset + route.visit(parent, &holds).latest + come_later;
                    at = parent;
                }
                None => (offset, at) = (offset + come_later, 0),
            }
        }
        Some(Passage { offset, period, holds })
    }
}
