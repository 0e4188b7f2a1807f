//! The topologies that the papers study, as links between numbered switches.

use std::collections::BTreeSet;

use petgraph::unionfind::UnionFind;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, RngExt};

/// Waxman's beta, times the diagonal of the unit square: BRITE's default.
const WAXMAN_REACH: f64 = 0.2 * std::f64::consts::SQRT_2;

/// Pairs of switches, by their numbers.
pub type Links = Vec<(usize, usize)>;

/// The shape of a generated network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
pub enum Kind {
    Line,
    Ring,
    Star,
    BinaryTree,
    FullMesh,
    /// Each new switch links to degree/2 earlier ones, nearer ones more likely, as BRITE does
    Waxman,
    RandomRegular,
    /// Each new switch links to degree/2 earlier ones, those with many links more likely
    ScaleFree,
    /// The size is k, the ports of a switch. Hosts are at the edge switches, which come first
    FatTree,
}

/// Which network to generate.
pub struct Blueprint {
    pub kind: Kind,
    pub size: usize,
    /// The mean number of links between switches that a switch has, where the kind leaves that open.
    pub degree: usize,
}

impl Blueprint {
    /// The switches, and how many of the first of them have hosts.
    pub fn switches(&self) -> (usize, usize) {
        let n = self.size;
        if self.kind == Kind::FatTree { (5 * n * n / 4, n * n / 2) } else { (n, n) }
    }

    /// At most this many.
    pub fn link_count(&self) -> usize {
        match self.kind {
            Kind::Line | Kind::Ring | Kind::Star | Kind::BinaryTree => self.size,
            Kind::FullMesh => self.size * (self.size - 1) / 2,
            Kind::Waxman | Kind::RandomRegular | Kind::ScaleFree => self.size * self.degree / 2,
            Kind::FatTree => self.size.pow(3) / 2,
        }
    }

    /// Says why there is no such network, if there is none.
    pub fn check(&self) -> Result<(), &'static str> {
        let Self { kind, size, degree } = *self;
        match kind {
            Kind::Ring if size < 3 => Err("a ring has at least 3 switches"),
            Kind::FatTree if size % 2 == 1 => Err("a fat tree's size is its k, which must be even"),
            Kind::Waxman | Kind::ScaleFree if degree % 2 == 1 => {
                Err("--degree must be even, because each new switch brings half that many links")
            }
            Kind::RandomRegular if degree >= size || size * degree % 2 == 1 => {
                Err("--degree must be below the size, and one of the two must be even")
            }
            _ => Ok(()),
        }
    }

    pub fn links(&self, rng: &mut impl Rng) -> Links {
        let links = self.in_order_of_growth(rng);
        if !matches!(self.kind, Kind::Waxman | Kind::ScaleFree) {
            return links;
        }
        // The underlay breaks ties by number, and would otherwise favour the hubs, which come first.
        let mut numbers: Vec<usize> = (0..self.size).collect();
        numbers.shuffle(rng);
        links.into_iter().map(|(a, b)| (numbers[a], numbers[b])).collect()
    }

    fn in_order_of_growth(&self, rng: &mut impl Rng) -> Links {
        let n = self.size;
        let each = self.degree / 2;
        match self.kind {
            Kind::Line => (1..n).map(|i| (i - 1, i)).collect(),
            Kind::Ring => (0..n).map(|i| (i, (i + 1) % n)).collect(),
            Kind::Star => (1..n).map(|i| (0, i)).collect(),
            Kind::BinaryTree => (1..n).map(|i| ((i - 1) / 2, i)).collect(),
            Kind::FullMesh => (1..n).flat_map(|i| (0..i).map(move |j| (j, i))).collect(),
            Kind::Waxman => {
                let spots: Vec<[f64; 2]> = (0..n).map(|_| rng.random()).collect();
                grow(n, each, |new, _| {
                    let old = rng.random_range(0..new);
                    let distance = (spots[new][0] - spots[old][0]).hypot(spots[new][1] - spots[old][1]);
                    rng.random_bool((-distance / WAXMAN_REACH).exp()).then_some(old)
                })
            }
            Kind::ScaleFree => grow(n, each, |_, links| {
                Some(links.choose(rng).map_or(0, |&(a, b)| if rng.random() { a } else { b }))
            }),
            Kind::RandomRegular => random_regular(n, self.degree, rng),
            Kind::FatTree => fat_tree(n),
        }
    }
}

/// Links each new switch to `each` different ones that `propose` finds among those before it.
fn grow(count: usize, each: usize, mut propose: impl FnMut(usize, &Links) -> Option<usize>) -> Links {
    let mut links = Links::new();
    for new in 1..count {
        let mut peers: BTreeSet<usize> = if new <= each { (0..new).collect() } else { BTreeSet::new() };
        while peers.len() < each.min(new) {
            peers.extend(propose(new, &links));
        }
        links.extend(peers.into_iter().map(|old| (old, new)));
    }
    links
}

/// Starts from a circulant graph, and crosses pairs of links over. That keeps every degree.
fn random_regular(count: usize, degree: usize, rng: &mut impl Rng) -> Links {
    let sorted = |a: usize, b: usize| (a.min(b), a.max(b));
    let steps = (1..=degree / 2).chain((degree % 2 == 1).then_some(count / 2));
    let mut present: BTreeSet<_> =
        steps.flat_map(|step| (0..count).map(move |i| sorted(i, (i + step) % count))).collect();
    let mut links: Links = present.iter().copied().collect();
    // The only connected graph of degree 2 is the ring.
    let mut is_done = degree == 2;
    while !is_done {
        for _ in 0..10 * links.len() {
            let [i, j] = [(); 2].map(|()| rng.random_range(0..links.len()));
            let (a, b) = links[i];
            let (c, d) = if rng.random() { links[j] } else { (links[j].1, links[j].0) };
            let one = sorted(a, c);
            let other = sorted(b, d);
            if a != c && b != d && one != other && !present.contains(&one) && !present.contains(&other) {
                for (at, new) in [(i, one), (j, other)] {
                    present.remove(&std::mem::replace(&mut links[at], new));
                    present.insert(new);
                }
            }
        }
        let mut islands = UnionFind::new(count);
        is_done = links.iter().filter(|&&(a, b)| islands.union(a, b)).count() == count - 1;
    }
    present.into_iter().collect()
}

/// Edge switches, then aggregation, then core.
fn fat_tree(k: usize) -> Links {
    let half = k / 2;
    let layer = k * k / 2;
    let of_aggregation = |at: usize| {
        let down = (0..half).map(move |i| (at / half * half + i, layer + at));
        down.chain((0..half).map(move |i| (layer + at, 2 * layer + at % half * half + i)))
    };
    (0..layer).flat_map(of_aggregation).collect()
}
