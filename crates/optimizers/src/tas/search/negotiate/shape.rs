//! The cells that a frame takes along one route, counted from the cell in which it is sent.

use std::ops::Range;

use treegate_model::network::{LinkId, Nanos};

use super::grid::Grid;
use crate::tas::Stream;
use crate::tas::route::Route;
use crate::tas::timetable::Passage;

/// A run of one link's cells.
#[derive(Clone)]
pub struct Claim {
    pub link: LinkId,
    pub cells: Range<i64>,
}

/// For a frame that is sent in cell `k`, this is `grid.time(k + cells) + rest`.
#[derive(Clone, Copy, PartialEq)]
struct Moment {
    cells: i64,
    rest: Nanos,
}

impl Moment {
    fn plus(self, time: Nanos) -> Self {
        Self { rest: self.rest + time, ..self }
    }
}

/// A frame's times at one port.
#[derive(Clone, Copy)]
struct Stop {
    queued: Moment,
    earliest: Moment,
    latest: Moment,
    is_held: bool,
}

/// One way to send a stream's frame.
pub struct Shape<'a> {
    pub route: &'a Route,
    /// The cells in which it can be sent and keep its bounds.
    pub starts: Range<i64>,
    /// Its transmissions.
    pub wires: Vec<Claim>,
    /// Its waits at gates. In the top queue they block the wire.
    pub waits: Vec<Claim>,
    /// Both together. In a lower queue they block that queue.
    pub stays: Vec<Claim>,
    sent: Moment,
    stops: Vec<Stop>,
}

impl<'a> Shape<'a> {
    /// With holds on aligned links if the stream's bounds allow them, or else with none.
    pub fn new(grid: &Grid, stream: &Stream, route: &'a Route) -> Option<Self> {
        Self::build(grid, stream, route, true).or_else(|| Self::build(grid, stream, route, false))
    }

    fn build(grid: &Grid, stream: &Stream, route: &'a Route, may_hold: bool) -> Option<Self> {
        // The talker's timing does for the first aligned link what gates do for the others.
        let anchor = route.hops.iter().find(|hop| grid.is_aligned(hop.link)).unwrap_or(&route.hops[0]);
        let sent = Moment { cells: 0, rest: grid.phase(anchor.link) - anchor.latest };
        let stops = stops(grid, route, sent, may_hold);

        let mut shape = Self {
            route,
            starts: 0..0,
            wires: Vec::new(),
            waits: Vec::new(),
            stays: Vec::new(),
            sent,
            stops,
        };
        let mut latency = Nanos::ZERO;
        for (hop, stop) in route.hops.iter().zip(&shape.stops) {
            let phase = grid.phase(hop.link);
            let cell_of = |moment: Moment| moment.cells + grid.cells_within(moment.rest - phase);
            let queued = cell_of(stop.queued);
            let start = cell_of(stop.earliest);
            let end = stop.latest.cells + grid.cells_for(stop.latest.rest + hop.length - phase);
            if end - queued > grid.cells_within(stream.period) {
                return None;
            }
            shape.wires.push(Claim { link: hop.link, cells: start..end });
            shape.stays.push(Claim { link: hop.link, cells: queued..end });
            if stop.is_held {
                shape.waits.push(Claim { link: hop.link, cells: queued..start });
            }
            if let Some(delivery) = hop.delivery {
                let rounded_up = Nanos::ZERO - grid.time(-stop.latest.cells);
                latency = latency.max(rounded_up + stop.latest.rest - sent.rest + delivery);
            }
        }
        let first = grid.cells_for(stream.release.0 - sent.rest);
        let last = grid.cells_within(stream.release.1.min(stream.deadline - latency) - sent.rest);
        shape.starts = first..(last + 1).min(first + grid.cells_within(stream.period));
        (latency <= stream.max_latency && !shape.starts.is_empty()).then_some(shape)
    }

    /// The exact times of the frame that is sent in cell `start`.
    pub fn passage(&self, grid: &Grid, start: i64, period: Nanos) -> Passage {
        let time = |moment: Moment| grid.time(start + moment.cells) + moment.rest;
        let offset = time(self.sent);
        let holds = self.stops.iter().map(|stop| stop.is_held.then(|| time(stop.latest) - offset));
        Passage { offset, period, holds: if self.waits.is_empty() { Vec::new() } else { holds.collect() } }
    }
}

fn stops(grid: &Grid, route: &Route, sent: Moment, may_hold: bool) -> Vec<Stop> {
    let mut stops: Vec<Stop> = Vec::new();
    for hop in &route.hops {
        let Some(parent) = hop.parent else {
            stops.push(Stop { queued: sent, earliest: sent, latest: sent, is_held: false });
            continue;
        };
        let before = &route.hops[parent];
        let earliest = stops[parent].earliest.plus(hop.earliest - before.earliest);
        let latest = stops[parent].latest.plus(hop.latest - before.latest);

        // A short frame waits as long as the longest would take, so that it keeps its place in the row.
        let ready =
            grid.delay(before.link, hop.link).map_or(latest, |delay| stops[parent].latest.plus(delay));
        let phase = grid.phase(hop.link);
        let on_cell = Moment { cells: ready.cells + grid.cells_for(ready.rest - phase), rest: phase };
        stops.push(if may_hold && grid.is_aligned(hop.link) && on_cell != earliest {
            let queued = earliest.plus(Nanos::ZERO - hop.lead);
            Stop { queued, earliest: on_cell, latest: on_cell, is_held: true }
        } else {
            Stop { queued: earliest, earliest, latest, is_held: false }
        });
    }
    stops
}
