//! One line of negotiation: where each stream is, and the round in which those in conflict move.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use typed_index_collections::TiVec;

use super::prices::{Prices, UNIT};
use super::shape::Shape;
use super::{Bidder, BidderId, Setup};

/// How many of the starts that are cheapest on the wires get their queues priced.
const SHORTLIST: usize = 12;
/// How many streams without a conflict move in each round.
const BYSTANDERS: usize = 10;

/// Prices, beside the [`UNIT`] of a cell that has a frame. A conflict adds this to a cell's history.
const RISE: i32 = 56;
/// Each cell of a wire has a small price of its own, so that a detour must be worth its length.
const FREE_CELL: i64 = 40;
/// Waiting in the top queue takes the wire from others, which even a free cell should discourage.
const BLOCKED_CELL: i64 = 30;
/// A lower queue's cell with a frame costs less than a wire's, because there are several such queues.
const QUEUE_CELL: i64 = 110;

/// The rounds after which a cell's history loses a part.
const DECAY_INTERVAL: u64 = 16;
/// That part. Where a frame has one cell, conflicts return to the same cells and are worth remembering.
const DECAY_DIVISOR: i32 = 5;
const DECAY_DIVISOR_OF_WHOLE_FRAMES: i32 = 64;

/// A stream's place.
#[derive(Clone, Copy)]
pub struct Bid {
    /// Among the stream's shapes.
    pub shape: usize,
    pub start: i64,
    /// Among the usable queues, so 0 is the top one.
    pub rank: usize,
    price: i64,
}

/// A cell in which a stream's frame could be sent. The least is the best.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Start {
    /// Of the wires that it takes.
    price: i64,
    tie_break: i64,
    cell: i64,
}

/// Every stream has a place, but places may overlap.
pub struct Negotiation<'m, 'a> {
    setup: &'m Setup<'a>,
    lanes: Vec<Prices>,
    /// By bidder. `None` once it has withdrawn.
    pub bids: TiVec<BidderId, Option<Bid>>,
    /// The bidders that share a cell with any frame.
    pub conflicts: Vec<BidderId>,
    rng: ChaCha8Rng,
    rounds: u64,
    /// Each is about one cell looked at.
    pub steps: u64,
    /// A buffer that lasts from one bid to the next.
    slopes: Vec<i32>,
}

impl<'m, 'a> Negotiation<'m, 'a> {
    pub fn new(setup: &'m Setup<'a>, seed: u64) -> Self {
        Self {
            setup,
            lanes: setup.lanes.clone(),
            bids: vec![None; setup.bidders.len()].into(),
            conflicts: setup.bidders.keys().collect(),
            rng: ChaCha8Rng::seed_from_u64(seed),
            rounds: 0,
            steps: 0,
            slopes: Vec::new(),
        }
    }

    /// Shared cells get dearer, and their streams look for the cheapest place. So do a few others,
    /// which gives up places that have become dear.
    pub fn round(&mut self) {
        let setup = self.setup;
        let mut moving = std::mem::take(&mut self.conflicts);
        for &bidder in &moving {
            for (lane, cells) in self.bids[bidder].into_iter().flat_map(|bid| setup.claims(bidder, bid)) {
                self.lanes[lane].raise(cells, RISE);
            }
        }
        for _ in 0..BYSTANDERS {
            let bidder = BidderId::from(self.rng.random_range(0..self.bids.len()));
            moving.extend(self.bids[bidder].map(|_| bidder));
        }
        moving.shuffle(&mut self.rng);
        for bidder in moving {
            self.withdraw(bidder);
            self.bids[bidder] = self.cheapest_bid(&setup.bidders[bidder]);
            self.occupy(bidder, 1);
        }

        self.rounds += 1;
        if self.rounds.is_multiple_of(DECAY_INTERVAL) {
            let divisor =
                if setup.grid.has_whole_frames { DECAY_DIVISOR_OF_WHOLE_FRAMES } else { DECAY_DIVISOR };
            for lane in &mut self.lanes {
                lane.decay(divisor);
            }
        }
        self.find_conflicts();
    }

    /// Of the streams in conflict, the one that pays most for its utility leaves.
    pub fn give_up_one(&mut self) {
        let burden = |&bidder: &BidderId| {
            let price = self.bids[bidder].map_or(0, |bid| bid.price);
            price as f64 / self.setup.bidders[bidder].weight as f64
        };
        if let Some(bidder) = self.conflicts.iter().copied().max_by(|a, b| burden(a).total_cmp(&burden(b))) {
            self.withdraw(bidder);
            self.find_conflicts();
        }
    }

    fn find_conflicts(&mut self) {
        self.conflicts.clear();
        for (bidder, bid) in self.bids.iter_enumerated() {
            let mut claims = bid.iter().flat_map(|&bid| self.setup.claims(bidder, bid));
            if claims.any(|(lane, cells)| self.lanes[lane].is_shared(cells)) {
                self.conflicts.push(bidder);
            }
        }
        self.steps += 500 * self.bids.len() as u64;
    }

    fn withdraw(&mut self, bidder: BidderId) {
        self.occupy(bidder, -1);
        self.bids[bidder] = None;
    }

    fn occupy(&mut self, bidder: BidderId, users: i32) {
        for (lane, cells) in self.bids[bidder].into_iter().flat_map(|bid| self.setup.claims(bidder, bid)) {
            self.lanes[lane].add_users(cells, users);
        }
    }

    fn cheapest_bid(&mut self, bidder: &Bidder) -> Option<Bid> {
        let mut best: Option<Bid> = None;
        for (at, shape) in bidder.shapes.iter().enumerate() {
            let ceiling = best.map_or(i64::MAX, |best| best.price);
            for Start { price: wires, cell: start, .. } in self.shortlist(bidder, shape, ceiling) {
                // A queue only adds to the price, and the starts are sorted. So once the wires alone cost as
                // much as the best bid, no later start can win.
                let left = best.map_or(i64::MAX, |best| best.price - wires);
                if left <= 0 {
                    break;
                }
                if let Some((queue, rank)) = self.cheapest_queue(bidder, shape, start, left) {
                    best = Some(Bid { shape: at, start, rank, price: wires + queue });
                }
            }
        }
        best
    }

    /// The starts with the cheapest wires below `ceiling`, the cheapest first.
    fn shortlist(&mut self, bidder: &Bidder, shape: &Shape, mut ceiling: i64) -> Vec<Start> {
        let setup = self.setup;
        let first = shape.starts.start;
        let count = shape.starts.end - first;
        let cells: i64 = shape.wires.iter().map(|claim| claim.cells.end - claim.cells.start).sum();
        let mut price = cells * bidder.laps * FREE_CELL;
        if price >= ceiling {
            return Vec::new();
        }
        // Price the first start in full. Each next one differs by the cells that it enters and leaves, so all
        // starts together take one pass over each lane.
        self.slopes.clear();
        self.slopes.resize(count as usize, 0);
        for (lane, cells) in setup.repeated(bidder, &shape.wires, 0, first) {
            price += self.lanes[lane].sum(cells.clone());
            self.lanes[lane].add_slopes(cells, &mut self.slopes);
            self.steps += 100 + count as u64;
        }

        let wanted = if shape.waits.is_empty() { 1 } else { SHORTLIST };
        // Among equal prices, the first start from a random one on wins.
        let turn = self.rng.random_range(0..count);
        let mut starts = Vec::new();
        for (at, &slope) in (0..).zip(&self.slopes) {
            if price <= ceiling {
                let tie_break = if at < turn { at + count } else { at };
                starts.push(Start { price, tie_break, cell: first + at });
                // Keep the list short, and lower the ceiling to its dearest start.
                if starts.len() == 4 * wanted + 8 {
                    let (_, dearest_wanted, _) = starts.select_nth_unstable(wanted - 1);
                    ceiling = dearest_wanted.price;
                    starts.truncate(wanted);
                }
            }
            price += i64::from(slope);
        }
        starts.sort_unstable();
        starts.truncate(wanted);
        self.steps += 8 * count as u64;
        starts
    }

    /// With its rank, if one costs less than `ceiling`. A frame that never waits takes the top queue.
    fn cheapest_queue(
        &mut self,
        bidder: &Bidder,
        shape: &Shape,
        start: i64,
        mut ceiling: i64,
    ) -> Option<(i64, usize)> {
        let setup = self.setup;
        let waited: i64 = shape.waits.iter().map(|claim| claim.cells.end - claim.cells.start).sum();
        let blocking = waited * bidder.laps * BLOCKED_CELL;
        let mut best = None;
        for rank in (0..setup.queues).rev().filter(|&rank| rank == 0 || !shape.waits.is_empty()) {
            let (claims, weight) =
                if rank == 0 { (&shape.waits, i64::from(UNIT)) } else { (&shape.stays, QUEUE_CELL) };
            let mut price = if rank == 0 { blocking } else { 0 };
            for (lane, cells) in setup.repeated(bidder, claims, rank, start) {
                if price >= ceiling {
                    break;
                }
                price += self.lanes[lane].sum(cells) * weight / i64::from(UNIT);
                self.steps += 100;
            }
            if price < ceiling {
                ceiling = price;
                best = Some((price, rank));
            }
        }
        best
    }
}
