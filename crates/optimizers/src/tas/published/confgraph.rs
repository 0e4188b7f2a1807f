//! ConfGraph (Falk et al.): a vertex is one configuration of a stream, a route with an offset, and an edge
//! joins two that would meet on a link. An independent set with a vertex of each stream is a schedule.
//!
//! The graph starts small, and grows until a greedy search finds such a set in it.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use treegate_model::network::Nanos;

use super::Finding;
use crate::effort::Effort;
use crate::tas::route::Route;
use crate::tas::timetable::{Booking, Passage, Timetable, book};
use crate::tas::{StreamId, TOP_QUEUE, gcd};

/// The new vertices in a round for a stream that the last set has left out. Others get one.
const GROWTH: usize = 8;
const MOST_ROUNDS: usize = 200;
/// Bounds the memory.
const MOST_EDGES: usize = 20_000_000;

/// One configuration of a stream, with those that it conflicts with.
struct Vertex<'a> {
    /// A place among the streams to add.
    stream: usize,
    copies: Vec<Booking<'a>>,
    neighbours: Vec<u32>,
}

/// A vertex's time on one link, once in each period.
struct Reservation {
    vertex: u32,
    start: Nanos,
    end: Nanos,
    period: Nanos,
}

/// The conflict graph. An independent set of its vertices is a schedule.
struct Graph<'a> {
    vertices: Vec<Vertex<'a>>,
    of_stream: Vec<Vec<usize>>,
    of_link: Vec<Vec<Reservation>>,
    edges: usize,
}

pub fn schedule(timetable: &mut Timetable, streams: &[StreamId], effort: Effort) -> Finding {
    let mut graph = Graph {
        vertices: Vec::new(),
        of_stream: vec![Vec::new(); streams.len()],
        of_link: timetable.routing.network.links().map(|_| Vec::new()).collect(),
        edges: 0,
    };
    // Offsets are multiples of the longest reservation, so that frames can lie side by side.
    let hops = streams.iter().flat_map(|&index| timetable.usual(index)).flat_map(|route| &route.hops);
    let step = hops.map(|hop| hop.span()).max().unwrap_or(Nanos(1));
    let mut rng = ChaCha8Rng::seed_from_u64(effort.seed);
    let mut best = Vec::new();
    let mut is_covered = vec![false; streams.len()];
    for round in 0..MOST_ROUNDS {
        for (stream, &index) in streams.iter().enumerate() {
            if graph.edges > MOST_EDGES || round > 0 && effort.is_over() {
                break;
            }
            let choices: Vec<&[Route]> = timetable.routing.choices(index).collect();
            for _ in 0..if round == 0 || is_covered[stream] { 1 } else { GROWTH } {
                // Each round opens one more route, from the fastest on.
                let routes = choices[rng.random_range(0..choices.len().min(round + 1))];
                if let Some(copies) = configuration(timetable, index, routes, step, &mut rng) {
                    graph.add(stream, copies);
                }
            }
        }
        let set = graph.independent_set();
        is_covered.fill(false);
        for &vertex in &set {
            is_covered[graph.vertices[vertex].stream] = true;
        }
        if set.len() > best.len() {
            best = set;
        }
        if best.len() == streams.len() || graph.edges > MOST_EDGES || effort.is_over() {
            break;
        }
        effort
            .monitor
            .report(best.len() as f64 / streams.len() as f64, "growing the conflict graph".to_owned());
    }
    for vertex in best.into_iter().map(|vertex| &graph.vertices[vertex]) {
        timetable.try_restore(streams[vertex.stream], &vertex.copies);
    }
    Ok(None)
}

/// From a random offset on, the first times that clear what is booked already, and the stream's own frames.
fn configuration<'a>(
    timetable: &mut Timetable<'a>,
    index: StreamId,
    routes: &'a [Route],
    step: Nanos,
    rng: &mut ChaCha8Rng,
) -> Option<Vec<Booking<'a>>> {
    let stream = timetable.stream(index);
    let (earliest, latest) = routes.first()?.window(stream);
    let wanted = earliest + step * rng.random_range(0..=(latest - earliest).0 / step.0);
    let is_in = book(timetable, index, routes, TOP_QUEUE, |timetable, route| {
        let (first, last) = timetable.window(index, route);
        let later = timetable.earliest_offset_within(index, route, (wanted.min(last).max(first), last));
        let offset = later.or_else(|| timetable.earliest_offset(index, route))?;
        Some(Passage { offset, period: stream.period, holds: Vec::new() })
    });
    is_in.then(|| timetable.cancel(index))
}

impl Reservation {
    fn meets(&self, other: &Self) -> bool {
        let step = gcd(self.period.0, other.period.0);
        let distance = (other.start - self.start).0.rem_euclid(step);
        distance < (self.end - self.start).0 || distance + (other.end - other.start).0 > step
    }
}

impl<'a> Graph<'a> {
    fn add(&mut self, stream: usize, copies: Vec<Booking<'a>>) {
        let vertex = self.vertices.len() as u32;
        let mut neighbours = Vec::new();
        for copy in &copies {
            for Passage { offset, period, holds } in &copy.passages {
                for (at, hop) in copy.route.hops.iter().enumerate() {
                    let visit = copy.route.visit(at, holds);
                    let start = *offset + visit.queued;
                    let own = Reservation {
                        vertex,
                        start,
                        end: *offset + visit.latest + hop.length,
                        period: *period,
                    };
                    let others = &mut self.of_link[hop.link.index()];
                    neighbours
                        .extend(others.iter().filter(|other| own.meets(other)).map(|other| other.vertex));
                    others.push(own);
                }
            }
        }
        neighbours.sort_unstable();
        neighbours.dedup();
        neighbours.retain(|&other| other != vertex && self.vertices[other as usize].stream != stream);
        for &other in &neighbours {
            self.vertices[other as usize].neighbours.push(vertex);
        }
        self.edges += neighbours.len();
        self.of_stream[stream].push(vertex as usize);
        self.vertices.push(Vertex { stream, copies, neighbours });
    }

    /// The stream with the fewest vertices left goes next, and takes the one that rules out the fewest.
    fn independent_set(&self) -> Vec<usize> {
        let mut is_free = vec![true; self.vertices.len()];
        let mut left: Vec<usize> = self.of_stream.iter().map(Vec::len).collect();
        let mut set = Vec::new();
        while let Some(stream) =
            (0..left.len()).filter(|&stream| left[stream] > 0).min_by_key(|&stream| left[stream])
        {
            let own = self.of_stream[stream].iter().copied();
            let neighbours =
                |vertex: usize| self.vertices[vertex].neighbours.iter().map(|&other| other as usize);
            let ruled_out = |&vertex: &usize| neighbours(vertex).filter(|&other| is_free[other]).count();
            let Some(chosen) = own.clone().filter(|&vertex| is_free[vertex]).min_by_key(ruled_out) else {
                break;
            };
            for vertex in own.chain(neighbours(chosen)) {
                if std::mem::take(&mut is_free[vertex]) {
                    left[self.vertices[vertex].stream] -= 1;
                }
            }
            set.push(chosen);
        }
        set
    }
}
