//! The cycle, cut into cells.
//!
//! Each link's cells have their own phase, chosen so that a frame which starts on a cell of one link
//! is ready on a cell of the next. Frames that are back to back on one link then stay so on the next.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use treegate_model::network::{LinkId, Nanos};

use crate::tas::route::Hop;
use crate::tas::timetable::Timetable;
use crate::tas::{StreamId, gcd};

/// These bound the memory and the time of a round.
const MOST_CELLS: i64 = 8192;
const MOST_CELLS_OF_ALL_LINKS: i64 = 1 << 21;
/// Where frames differ in length, the mean one takes this many cells, and never fewer than the least.
const CELLS_PER_FRAME: i64 = 18;
const LEAST_CELLS_PER_FRAME: i64 = 3;
/// A host's link is aligned if its frames would take more than this share of its cells otherwise.
const CROWDED: f64 = 0.7;

/// How long a cell is. Frames that are all alike get one cell each.
#[derive(Clone, Copy)]
pub struct Resolution {
    /// Every period is a multiple of this, which has a whole number of cells.
    base: Nanos,
    cells_per_base: i64,
    has_whole_frames: bool,
}

/// Cell `k` of a link starts at the link's phase plus `time(k)`.
pub struct Grid {
    base: Nanos,
    cells_per_base: i64,
    /// Whether each frame takes one cell.
    pub has_whole_frames: bool,
    /// In a cycle.
    pub cells: usize,
    phases: Vec<Nanos>,
    /// By link: whether its gate holds each frame until a cell starts.
    is_aligned: Vec<bool>,
    /// From the start on one aligned link to that on the next, for the slowest frame.
    delays: BTreeMap<(LinkId, LinkId), Nanos>,
}

impl Grid {
    pub fn new(timetable: &Timetable, streams: &[StreamId], resolution: Resolution) -> Self {
        let network = timetable.routing.network;
        let Resolution { base, cells_per_base, has_whole_frames } = resolution;
        let mut grid = Self {
            base,
            cells_per_base,
            has_whole_frames,
            cells: (timetable.cycle.0 / base.0 * cells_per_base) as usize,
            phases: vec![Nanos::ZERO; network.links().len()],
            is_aligned: Vec::new(),
            delays: BTreeMap::new(),
        };
        grid.choose_aligned_links(timetable, streams);
        grid.choose_phases(timetable, streams);
        grid
    }

    /// Rounded down. So any `n` cells last at least `time(n)`.
    pub fn time(&self, cell: i64) -> Nanos {
        Nanos((cell * self.base.0).div_euclid(self.cells_per_base))
    }

    /// The most cells that never last longer than `time`.
    pub fn cells_within(&self, time: Nanos) -> i64 {
        (time.0 * self.cells_per_base).div_euclid(self.base.0)
    }

    /// The fewest cells that always last for `time`.
    pub fn cells_for(&self, time: Nanos) -> i64 {
        -self.cells_within(Nanos(-time.0))
    }

    pub fn phase(&self, link: LinkId) -> Nanos {
        self.phases[link.index()]
    }

    pub fn is_aligned(&self, link: LinkId) -> bool {
        self.is_aligned[link.index()]
    }

    pub fn delay(&self, from: LinkId, to: LinkId) -> Option<Nanos> {
        self.delays.get(&(from, to)).copied()
    }

    /// Links between switches and crowded links, if they have the GCL entries to hold their frames.
    fn choose_aligned_links(&mut self, timetable: &Timetable, streams: &[StreamId]) {
        let network = timetable.routing.network;
        let mut frames = vec![0; network.links().len()];
        let mut loads = vec![0.0; network.links().len()];
        for &index in streams {
            let period = timetable.stream(index).period;
            for hop in usual_hops(timetable, index) {
                frames[hop.link.index()] += timetable.cycle.0 / period.0;
                loads[hop.link.index()] += (hop.span() + self.time(1)).0 as f64 / period.0 as f64;
            }
        }
        for link in network.links() {
            let port = timetable.port(link);
            let can_hold = port.is_talkers || port.spare_entries() as i64 >= 2 * frames[link.index()];
            self.is_aligned.push(can_hold && (network.is_trunk(link) || loads[link.index()] > CROWDED));
        }
    }

    /// Not all pairs of consecutive links can be in step: a ring has a seam. A spanning forest picks
    /// those that most streams take, with links between switches first.
    fn choose_phases(&mut self, timetable: &Timetable, streams: &[StreamId]) {
        let network = timetable.routing.network;
        let mut uses: BTreeMap<(LinkId, LinkId), usize> = BTreeMap::new();
        for &index in streams {
            for (rank, route) in timetable.routing.choices(index).flatten().enumerate() {
                for hop in &route.hops {
                    let Some(parent) = hop.parent.map(|parent| &route.hops[parent]) else { continue };
                    if self.is_aligned(parent.link) && self.is_aligned(hop.link) {
                        let delay = self.delays.entry((parent.link, hop.link)).or_default();
                        *delay = (*delay).max(hop.latest - parent.latest);
                        *uses.entry((parent.link, hop.link)).or_default() += usize::from(rank == 0);
                    }
                }
            }
        }
        let mut pairs = Vec::from_iter(uses);
        pairs.sort_by_key(|&((from, to), uses)| {
            Reverse((network.is_trunk(from) && network.is_trunk(to), uses))
        });

        let mut trees: Vec<usize> = (0..self.phases.len()).collect();
        for ((from, to), _) in pairs {
            let kept = trees[from.index()];
            let joining = trees[to.index()];
            if kept == joining {
                continue;
            }
            let shift = self.phase(from) + self.delays[&(from, to)] - self.phase(to);
            for (tree, phase) in trees.iter_mut().zip(&mut self.phases) {
                if *tree == joining {
                    *tree = kept;
                    *phase += shift;
                }
            }
        }
    }
}

fn usual_hops<'a>(timetable: &Timetable<'a>, index: StreamId) -> impl Iterator<Item = &'a Hop> + use<'a> {
    timetable.routing.routes(index).iter().flat_map(|route| &route.hops)
}

impl Resolution {
    /// `None` if the cycle is too long, or the network too large, for cells that are short enough.
    pub fn of(timetable: &Timetable, streams: &[StreamId]) -> Option<Self> {
        let base = Nanos(streams.iter().map(|&index| timetable.stream(index).period.0).reduce(gcd)?);
        let links = timetable.routing.network.links().len() as i64;
        let most = MOST_CELLS.min(MOST_CELLS_OF_ALL_LINKS / links) / (timetable.cycle.0 / base.0);

        let hops = streams.iter().flat_map(|&index| usual_hops(timetable, index));
        let lengths: Vec<i64> = hops.filter(|hop| hop.parent.is_some()).map(|hop| hop.length.0).collect();
        let longest = *lengths.iter().max()?;
        let mean = lengths.iter().sum::<i64>() / lengths.len() as i64;
        let has_whole_frames = mean == longest;
        let (wanted, least) = if has_whole_frames {
            (base.0 / longest, base.0 / longest)
        } else {
            (base.0 * CELLS_PER_FRAME / mean, base.0 * LEAST_CELLS_PER_FRAME / mean)
        };
        let cells_per_base = wanted.min(most);
        (cells_per_base >= least.max(1)).then_some(Self { base, cells_per_base, has_whole_frames })
    }
}
