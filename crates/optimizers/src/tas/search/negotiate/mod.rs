//! Negotiated congestion, for networks that are nearly full (McMurchie and Ebeling's PathFinder, with
//! time as the resource).
//!
//! Every stream takes its cheapest route, start and queue, even where others are. Cells that are shared
//! get dearer from round to round, until those streams have moved that have somewhere else to go.
//! Ejection moves one stream at a time, and does not find such long exchanges.

mod grid;
mod prices;
mod round;
mod shape;

use std::ops::Range;

use grid::{Grid, Resolution};
use prices::Prices;
use rayon::prelude::*;
use round::{Bid, Negotiation};
use shape::{Claim, Shape};
use treegate_model::index_type;
use treegate_model::network::LinkId;
use typed_index_collections::TiVec;

use crate::effort::Effort;
use crate::tas::StreamId;
use crate::tas::timetable::{Timetable, book};

/// A booking that cannot move counts as this many frames in its cells.
const IMMOVABLE: i32 = 16;
/// The steps between two looks at all negotiations, which take a few milliseconds.
const TURN: u64 = 20_000_000;
/// From this share of the effort on, streams withdraw, so that the rest agree before the end.
const LAST_CALL: f64 = 0.8;

index_type! {
/// A place in [`Setup::bidders`].
BidderId
}

/// A stream that takes part.
struct Bidder<'a> {
    index: StreamId,
    weight: u64,
    /// Its periods in a cycle.
    laps: i64,
    shapes: Vec<Shape<'a>>,
}

/// What all negotiations share, and none changes.
struct Setup<'a> {
    grid: Grid,
    bidders: TiVec<BidderId, Bidder<'a>>,
    queues: usize,
    /// By link and then by the queue's rank, with the bookings that cannot move. The top queue's lane is
    /// the wire. A lower queue has no cells where no frame waits, since the wire says all there.
    lanes: Vec<Prices>,
}

/// Bursts, redundant streams and those with a jitter bound do not take part.
fn participants(timetable: &Timetable, streams: &[StreamId]) -> Vec<StreamId> {
    let takes_part = |&index: &StreamId| {
        let stream = timetable.stream(index);
        stream.frames == 1 && stream.copies == 1 && stream.max_jitter.is_none()
    };
    streams.iter().copied().filter(takes_part).collect()
}

/// Whether one of `streams` that could take part is left out, and the problem is small enough.
pub fn is_possible(timetable: &Timetable, streams: &[StreamId]) -> bool {
    let streams = participants(timetable, streams);
    streams.iter().any(|&index| !timetable.has(index)) && Resolution::of(timetable, &streams).is_some()
}

/// Books `streams` afresh, as many as it can. Those that do not take part stay as `timetable` has them.
pub fn negotiate<'a>(
    timetable: &Timetable<'a>,
    streams: &[StreamId],
    lines: usize,
    steps: u64,
    effort: Effort,
) -> Option<Timetable<'a>> {
    let streams = participants(timetable, streams);
    let mut timetable = timetable.clone();
    for &index in &streams {
        timetable.cancel(index);
    }
    let setup = Setup::new(&timetable, &streams)?;
    let outcome = run(&setup, lines, steps, effort)?;

    // Bids that share no cell are booked first. Cells are coarser than nanoseconds, so one in conflict may
    // still fit. The timetable has the last word on each.
    let mut order: Vec<BidderId> = setup.bidders.keys().collect();
    order.sort_by_key(|bidder| outcome.conflicts.binary_search(bidder).is_ok());
    for at in order {
        let Some(bid) = outcome.bids[at] else { continue };
        let Bidder { index, ref shapes, .. } = setup.bidders[at];
        let shape = &shapes[bid.shape];
        let passage = shape.passage(&setup.grid, bid.start, timetable.stream(index).period);
        let queue = timetable.routing.queues[bid.rank];
        book(&mut timetable, index, std::slice::from_ref(shape.route), queue, |timetable, _| {
            timetable.fits(index, &passage).then(|| passage.clone())
        });
    }
    Some(timetable)
}

/// Several negotiations run side by side. They meet only between turns, so the result does not depend
/// on the threads.
fn run<'m, 'a>(
    setup: &'m Setup<'a>,
    lines: usize,
    steps: u64,
    effort: Effort,
) -> Option<Negotiation<'m, 'a>> {
    let mut negotiations: Vec<Negotiation> =
        (0..lines as u64).map(|line| Negotiation::new(setup, effort.seed.wrapping_add(line))).collect();
    let mut phase = effort.phase(steps);
    let turn = TURN.min(steps / 100 + 1);
    let mut due = 0;
    let mut next_withdrawal = LAST_CALL;
    while let Some(progress) = phase.progress() {
        let conflicts = negotiations.iter().map(|negotiation| negotiation.conflicts.len()).min()?;
        if conflicts == 0 {
            break;
        }
        effort.monitor.report(progress, format!("negotiating; streams in conflict: {conflicts}"));
        let is_last_call = progress >= next_withdrawal;
        if is_last_call {
            // Spread the withdrawals so that all conflicts could be gone when the effort ends.
            next_withdrawal = progress + (1.0 - progress) / (conflicts + 1) as f64;
        }
        due += turn;
        negotiations.par_iter_mut().for_each(|negotiation| {
            if is_last_call {
                negotiation.give_up_one();
            }
            while negotiation.steps < due && !negotiation.conflicts.is_empty() {
                negotiation.round();
            }
        });
        phase.spend(turn);
    }
    negotiations.into_iter().min_by_key(|negotiation| negotiation.conflicts.len())
}

impl<'a> Setup<'a> {
    fn new(timetable: &Timetable<'a>, streams: &[StreamId]) -> Option<Self> {
        let network = timetable.routing.network;
        let grid = Grid::new(timetable, streams, Resolution::of(timetable, streams)?);
        let bidder = |&index: &StreamId| {
            let stream = timetable.stream(index);
            let routes = timetable.routing.choices(index).flatten();
            let shapes: Vec<Shape> = routes.filter_map(|route| Shape::new(&grid, stream, route)).collect();
            let laps = timetable.cycle.0 / stream.period.0;
            (!shapes.is_empty()).then(|| Bidder { index, weight: timetable.weight(index), laps, shapes })
        };
        let bidders: Vec<Bidder> = streams.par_iter().filter_map(bidder).collect();

        let queues = timetable.routing.queues.len();
        let mut has_waits = vec![false; network.links().len()];
        for wait in bidders.iter().flat_map(|bidder| &bidder.shapes).flat_map(|shape| &shape.waits) {
            has_waits[wait.link.index()] = true;
        }
        let mut lanes = Vec::new();
        for link in network.links() {
            for (rank, &queue) in timetable.routing.queues.iter().enumerate() {
                let is_needed = rank == 0 || has_waits[link.index()];
                lanes.push(if is_needed {
                    booked_cells(timetable, &grid, link, queue)
                } else {
                    Prices::default()
                });
            }
        }
        (!bidders.is_empty()).then_some(Self { grid, bidders: bidders.into(), queues, lanes })
    }

    /// The lanes and cells of `claims` in each of the bidder's periods.
    fn repeated<'s>(
        &'s self,
        bidder: &'s Bidder,
        claims: &'s [Claim],
        rank: usize,
        start: i64,
    ) -> impl Iterator<Item = (usize, Range<i64>)> + 's {
        let period = self.grid.cells as i64 / bidder.laps;
        let lanes = claims.iter().map(move |claim| (claim.link.index() * self.queues + rank, &claim.cells));
        lanes.filter(|&(lane, _)| !self.lanes[lane].is_empty()).flat_map(move |(lane, cells)| {
            let shifts = (0..bidder.laps).map(move |lap| start + lap * period);
            shifts.map(move |shift| (lane, cells.start + shift..cells.end + shift))
        })
    }

    /// All that a bid takes.
    fn claims(&self, bidder: BidderId, bid: Bid) -> impl Iterator<Item = (usize, Range<i64>)> {
        let bidder = &self.bidders[bidder];
        let shape = &bidder.shapes[bid.shape];
        let in_queue = if bid.rank == 0 { &shape.waits } else { &shape.stays };
        let wires = self.repeated(bidder, &shape.wires, 0, bid.start);
        wires.chain(self.repeated(bidder, in_queue, bid.rank, bid.start))
    }
}

fn booked_cells(timetable: &Timetable, grid: &Grid, link: LinkId, queue: u8) -> Prices {
    let mut prices = Prices::new(grid.cells);
    let phase = grid.phase(link);
    for slot in timetable.port(link).lane(queue).slots() {
        prices.add_users(grid.cells_within(slot.start - phase)..grid.cells_for(slot.end - phase), IMMOVABLE);
    }
    prices
}
