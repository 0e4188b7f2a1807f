//! What each cell of one wire or queue costs: more for each frame in it, and for each past conflict.

use std::ops::Range;

/// The price of a cell with one frame and no history.
pub const UNIT: i32 = 256;
/// These keep a price from overflowing.
const MOST_HISTORY: i32 = 64 * UNIT;
const MOST_USERS: i32 = 1 << 16;

/// A wire's or a queue's cells. Indices go on from cycle to cycle.
#[derive(Clone, Default)]
pub struct Prices {
    users: Vec<i32>,
    history: Vec<i32>,
    prices: Vec<i32>,
}

impl Prices {
    pub fn new(cells: usize) -> Self {
        Self { users: vec![0; cells], history: vec![0; cells], prices: vec![0; cells] }
    }

    pub fn is_empty(&self) -> bool {
        self.prices.is_empty()
    }

    pub fn add_users(&mut self, cells: Range<i64>, users: i32) {
        for part in self.parts(cells) {
            for count in &mut self.users[part.clone()] {
                *count += users;
            }
            self.update(part);
        }
    }

    /// Looks at all of the cells, which is faster than stopping at the first.
    pub fn is_shared(&self, cells: Range<i64>) -> bool {
        let [before, after] = self.parts(cells).map(|part| self.users[part].iter());
        before.chain(after).fold(0, |bits, users| bits | users) > 1
    }

    /// Makes those of the cells dearer that several frames use.
    pub fn raise(&mut self, cells: Range<i64>, by: i32) {
        for part in self.parts(cells) {
            for (history, &users) in self.history[part.clone()].iter_mut().zip(&self.users[part.clone()]) {
                *history = (*history + by * i32::from(users > 1)).min(MOST_HISTORY);
            }
            self.update(part);
        }
    }

    /// Old conflicts count for less.
    pub fn decay(&mut self, divisor: i32) {
        for history in self.history.iter_mut().filter(|history| **history > 0) {
            *history -= *history / divisor + 1;
        }
        self.update(0..self.prices.len());
    }

    pub fn sum(&self, cells: Range<i64>) -> i64 {
        let [before, after] = self.parts(cells).map(|part| self.prices[part].iter());
        before.chain(after).map(|&price| i64::from(price)).sum()
    }

    /// Adds to `slopes[i]` how the sum changes when `cells` move from `i` to `i + 1` cells later.
    /// A sum that wraps only makes for a poor choice.
    pub fn add_slopes(&self, cells: Range<i64>, mut slopes: &mut [i32]) {
        let length = self.prices.len();
        let mut leaving = cells.start.rem_euclid(length as i64) as usize;
        let mut entering = cells.end.rem_euclid(length as i64) as usize;
        while !slopes.is_empty() {
            let count = slopes.len().min(length - leaving).min(length - entering);
            let (now, later) = slopes.split_at_mut(count);
            let pairs = self.prices[entering..].iter().zip(&self.prices[leaving..]);
            for (slope, (entering, leaving)) in now.iter_mut().zip(pairs) {
                *slope = slope.wrapping_add(entering.wrapping_sub(*leaving));
            }
            slopes = later;
            leaving = (leaving + count) % length;
            entering = (entering + count) % length;
        }
    }

    fn update(&mut self, part: Range<usize>) {
        let cells = self.history[part.clone()].iter().zip(&self.users[part.clone()]);
        for (price, (history, &users)) in self.prices[part].iter_mut().zip(cells) {
            // PathFinder's cost of a node: a base and its history, times its present use. The last term keeps
            // a cell with past conflicts dear while it is empty.
            *price = (UNIT + history) * users.min(MOST_USERS) + history;
        }
    }

    /// The cells before the cycle's end, and those after it.
    fn parts(&self, cells: Range<i64>) -> [Range<usize>; 2] {
        let length = self.prices.len();
        let start = cells.start.rem_euclid(length.max(1) as i64) as usize;
        let end = start + ((cells.end - cells.start) as usize).min(length);
        [start..end.min(length), 0..end.saturating_sub(length)]
    }
}
