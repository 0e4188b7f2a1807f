//! Guided ejection: a stream that finds no room takes the place of the streams that are easiest to
//! move, and those look for room in turn. Each failure makes a stream count as harder to move.

use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};
use rustc_hash::FxHashMap;
use treegate_model::network::Nanos;

use super::chain::{Chain, Means};
use crate::tas::port::Window;
use crate::tas::route::{Hop, Route};
use crate::tas::timetable::Passage;
use crate::tas::{StreamId, TOP_QUEUE};

/// Outweighs any set of streams that can move.
const IMMOVABLE: i64 = 1 << 40;
/// With more streams left out than this, all will never fit, and small ones are the ones to get in.
const OVERLOAD: usize = 20;
/// Short of that, how many more than in the best state may be left out on the way.
const SETBACK: u64 = 2;
/// A stream counts as up to this many times harder to move for its utility.
const MOST_PRECEDENCE: u64 = 100;
const DETOUR_CHANCE: f64 = 0.05;
/// About how many reservations to weigh for one frame.
const LOOKAROUND: f64 = 400.0;

/// A send time for a stream that must displace others. The least is the best.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    displaced_weight: i64,
    tie_break: u32,
    offset: Nanos,
}

impl<'a> Chain<'a> {
    /// One move. Returns whether any stream is still left out.
    pub fn admit(&mut self) -> bool {
        let is_overloaded = self.pool.len() > OVERLOAD;
        // Under overload, the cheaper of two random streams gets the turn. Otherwise any does.
        let [one, other] = [(); 2].map(|()| self.rng.random_range(0..self.pool.len()));
        let is_smaller = is_overloaded && self.price(self.pool[other]) < self.price(self.pool[one]);
        let drawn = if is_smaller { other } else { one };
        let index = self.pool[drawn];
        let homeless = if self.place(index) { Some(Vec::new()) } else { self.force(index) };
        // A move stays if it gains at least what it loses, or keeps near the best state. The small setback
        // lets the search leave a local optimum.
        let most = self.best_cost().forgone + if is_overloaded { 0 } else { SETBACK * self.least_weight };
        let is_worth_it = |homeless: &Vec<StreamId>| {
            let lost: u64 = homeless.iter().map(|&other| self.timetable.weight(other)).sum();
            lost <= self.timetable.weight(index) || self.timetable.forgone() <= most
        };
        match homeless.filter(is_worth_it) {
            Some(homeless) => {
                self.pool.swap_remove(drawn);
                self.pool.extend(homeless);
                self.commit();
            }
            None => self.undo(),
        }
        !self.pool.is_empty()
    }

    /// Books a stream at the expense of others, and returns those that find no other place.
    pub fn force(&mut self, index: StreamId) -> Option<Vec<StreamId>> {
        self.difficulty[index] = self.difficulty[index].map(|count| count.saturating_add(1));
        let routing = self.timetable.routing;
        let takes_detour = self.means == Means::Any && self.rng.random_bool(DETOUR_CHANCE);
        let detour = takes_detour.then(|| routing.detours(index).choose(&mut self.rng)).flatten();
        let routes = detour.map(std::slice::from_ref).unwrap_or(self.first_choice(index));
        self.force_onto(index, routes)
    }

    /// The same on these routes.
    pub fn force_onto(&mut self, index: StreamId, routes: &'a [Route]) -> Option<Vec<StreamId>> {
        let mut ejected = Vec::new();
        let is_in =
            self.book(index, routes, TOP_QUEUE, |chain, route| chain.eject(index, route, &mut ejected));
        // A burst's first frames can be in the way of its last. With the room made, they pack better.
        if !is_in && (ejected.is_empty() || !self.place(index)) {
            return None;
        }
        ejected.shuffle(&mut self.rng);
        ejected.retain(|&other| !self.place(other));
        Some(ejected)
    }

    /// The shares of their time that a stream takes of all its links, for each unit of its utility.
    pub fn price(&self, index: StreamId) -> f64 {
        let hops = self.timetable.routing.routes(index).iter().flat_map(|route| &route.hops);
        let stream = self.timetable.stream(index);
        let shares =
            hops.map(Hop::span).sum::<Nanos>().0 as f64 * stream.frames as f64 / stream.period.0 as f64;
        shares / (stream.utility.weight() as f64 / self.least_weight as f64)
    }

    /// Makes room for one frame, in a random part of its window.
    fn eject(&mut self, index: StreamId, route: &Route, ejected: &mut Vec<StreamId>) -> Option<Passage> {
        // On crowded ports the part is narrow, so that a move takes about the same time everywhere.
        let (first, last) = self.timetable.window(index, route);
        let width = ((last - first).0 as f64 * (LOOKAROUND / self.crowding(route) as f64).min(1.0)) as i64;
        let start =
            Nanos(self.rng.random_range(first.0..=last.0) - width / 2).clamp(first, last - Nanos(width));
        let offset = self.easiest_offset(index, route, (start, start + Nanos(width)))?;
        let before = ejected.len();
        self.timetable.in_the_way(index, route, (offset, offset), |_, owner| {
            if !ejected.contains(&owner) {
                ejected.push(owner);
            }
        });
        for &owner in ejected[before..].iter() {
            self.cancel(owner);
        }
        Some(self.no_wait(index, offset))
    }

    /// Sweeps over the offsets at which reservations begin and cease to be in the way.
    fn easiest_offset(&mut self, index: StreamId, route: &Route, window: Window) -> Option<Nanos> {
        // An edge is an offset, +1 or -1, and the owner of a reservation. The first one only ends the sweep.
        let mut edges = vec![(window.1 + Nanos(1), 0, index)];
        self.timetable.in_the_way(index, route, window, |(from, to), owner| {
            edges.extend([(from, 1, owner), (to, -1, owner)]);
        });
        edges.sort_unstable();
        self.steps += 100 + 10 * edges.len() as u64;

        let weight = |owner: StreamId| match self.difficulty[owner].filter(|_| owner != index) {
            Some(difficulty) => {
                let precedence = (self.timetable.weight(owner) / self.least_weight).clamp(1, MOST_PRECEDENCE);
                i64::from(difficulty) * precedence as i64
            }
            None => IMMOVABLE,
        };
        // Between two edges, `total` is the weight of the streams in the way. Each counts once, however many
        // of its reservations overlap.
        let mut overlaps: FxHashMap<StreamId, i32> = FxHashMap::default();
        let mut total = 0;
        let mut now = window.0;
        let mut best = Candidate { displaced_weight: IMMOVABLE, tie_break: 0, offset: window.0 };
        for (time, change, owner) in edges {
            if now < time && now <= window.1 && total <= best.displaced_weight {
                // Either end of the run puts the frame against a neighbour, and so leaves no useless gap on
                // that side.
                let end = if self.rng.random() { now } else { time - Nanos(1) };
                best = best.min(Candidate {
                    displaced_weight: total,
                    tie_break: self.rng.random(),
                    offset: end,
                });
            }
            now = now.max(time);
            let count = overlaps.entry(owner).or_default();
            total += weight(owner) * (i64::from(*count + change > 0) - i64::from(*count > 0));
            *count += change;
        }
        (best.displaced_weight < IMMOVABLE).then_some(best.offset)
    }
}
