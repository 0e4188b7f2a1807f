//! A stream's proved latency against its limit, and where the time goes.

use treegate_model::network::{LinkId, Nanos, Network};

use super::route::{Margins, Route};
use super::{Problem, Scheduled, Solution, Stream, Tree};
use crate::tas::StreamId;

/// One copy of a stream, on the way to its slowest listener. The three parts add up to the bound.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    pub bound: Nanos,
    /// Its `max_latency`, or what its deadline leaves if that is less.
    pub limit: Nanos,
    /// Where the deadline sets the limit: when in the period the frame is sent.
    cut_short_at: Option<Nanos>,
    /// The time in which its own frame is on a link and no switch works on it.
    pub transmission: Nanos,
    /// Processing in switches, and propagation.
    pub forwarding: Nanos,
    /// In queues and at gates, and the clock error.
    pub waiting: Nanos,
    /// The port with the longest wait, and that wait.
    pub longest_wait: Option<(LinkId, Nanos)>,
}

impl Budget {
    /// For each copy of each admitted stream, in the order of the config.
    pub fn of_all<'a>(
        network: &Network,
        problem: &'a Problem,
        solution: &'a Solution,
    ) -> Vec<(Tree<'a>, Self)> {
        let margins = Margins::new(network, problem);
        solution.trees(problem).map(|tree| (tree, Self::new(network, solution, margins, tree))).collect()
    }

    /// For each copy of the stream at `index`.
    pub fn of_stream<'a>(
        network: &Network,
        problem: &'a Problem,
        solution: &'a Solution,
        index: StreamId,
    ) -> Vec<(Tree<'a>, Self)> {
        let margins = Margins::new(network, problem);
        solution
            .trees_of(problem, index)
            .map(|tree| (tree, Self::new(network, solution, margins, tree)))
            .collect()
    }

    fn new(network: &Network, solution: &Solution, margins: Margins, tree: Tree) -> Self {
        let route = margins.route(network, tree.stream, tree.links);
        match tree.scheduled {
            Some(copy) => Self::scheduled(network, tree, &route, copy),
            None => Self::shaped(network, solution, tree, &route),
        }
    }

    pub fn share_of_limit(&self) -> f64 {
        self.bound.0 as f64 / self.limit.0.max(1) as f64
    }

    /// Where the limit comes from, since the user may never have typed it.
    pub fn origin_of_limit(&self, stream: &Stream) -> String {
        match self.cut_short_at {
            Some(sent) if stream.has_default_deadline => {
                format!("default deadline of {}, sent at {sent}", stream.deadline)
            }
            Some(sent) => format!("deadline of {}, sent at {sent}", stream.deadline),
            None if stream.has_default_max_latency => "period".to_owned(),
            None => "max_latency".to_owned(),
        }
    }

    /// That of the frame that comes closest to its limit.
    fn scheduled(network: &Network, tree: Tree, route: &Route, copy: &Scheduled) -> Self {
        let stream = tree.stream;
        let sent = tree.send_offsets().unwrap_or(&copy.offsets);
        let frames = (0..copy.holds.len().max(stream.frames)).map(|row| {
            let holds = copy.holds.get(row).map_or(&[][..], Vec::as_slice);
            let offset = copy.offsets[row % stream.frames];
            let since = sent[if stream.is_message { 0 } else { row % stream.frames }];
            let held = |at: usize, parent: usize| {
                let step = route.hops[at].latest - route.hops[parent].latest;
                route.visit(at, holds).latest - route.visit(parent, holds).latest - step
            };
            let wait = |at: usize| match route.hops[at].parent {
                None => offset - since,
                Some(parent) if route.hops[parent].parent.is_none() => stream.window_wait + held(at, parent),
                Some(parent) => held(at, parent),
            };
            let bound = offset - since + route.latency_with(holds);
            let limit = stream.max_latency.min(stream.deadline_of(row) - since);
            let cut_short_at = (limit < stream.max_latency).then_some(stream.deadline - limit);
            Self { cut_short_at, ..Self::divide(network, stream, route, (bound, limit), wait) }
        });
        frames.min_by_key(|budget| budget.limit - budget.bound).expect("a stream has a frame")
    }

    fn shaped(network: &Network, solution: &Solution, tree: Tree, route: &Route) -> Self {
        let stream = tree.stream;
        let wait = |at: usize| {
            let queue = solution.queues.get(&(tree.links[at], tree.priority));
            let transmission = network.link(tree.links[at]).rate.transmission(stream.size);
            let is_counted = stream.is_synchronized() || route.hops[at].parent.is_some();
            queue.filter(|_| is_counted).map_or(Nanos::ZERO, |queue| queue.delay - transmission)
        };
        let bound = solution.shaped[&tree.index][usize::from(tree.vlan - stream.vlan)].bound;
        Self::divide(network, stream, route, (bound, stream.max_latency), wait)
    }

    /// `wait` takes a hop's index.
    fn divide(
        network: &Network,
        stream: &Stream,
        route: &Route,
        (bound, limit): (Nanos, Nanos),
        wait: impl Fn(usize) -> Nanos,
    ) -> Self {
        let path = |last: usize| std::iter::successors(Some(last), |&at| route.hops[at].parent);
        let last_hops = (0..route.hops.len()).filter(|&at| route.hops[at].delivery.is_some());
        let slowest =
            last_hops.max_by_key(|&at| route.hops[at].latest + path(at).map(&wait).sum()).unwrap_or(0);

        let mut transmission = network.link(route.hops[slowest].link).rate.transmission(stream.size);
        let mut forwarding = Nanos::ZERO;
        for hop in path(slowest).map(|at| &route.hops[at]) {
            forwarding += network.link(hop.link).propagation;
            if let Some(before) = hop.parent.map(|parent| &route.hops[parent]) {
                let reception = network.reception(before.link, hop.link, stream.size);
                transmission += reception - network.link(before.link).propagation;
                forwarding += hop.latest - before.latest - reception;
            }
        }
        let waits = path(slowest).map(|at| (route.hops[at].link, wait(at)));
        let longest_wait = waits.max_by_key(|&(_, wait)| wait).filter(|&(_, wait)| wait > Nanos::ZERO);
        Self {
            bound,
            limit,
            cut_short_at: None,
            transmission,
            forwarding,
            waiting: bound - transmission - forwarding,
            longest_wait,
        }
    }
}
