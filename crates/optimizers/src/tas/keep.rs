//! Carries a previous plan's streams over, wherever their decisions still hold.

use std::collections::BTreeMap;

use treegate_model::network::{Nanos, Rejection};

use super::route::Route;
use super::routing::Routing;
use super::timetable::{Passage, Timetable};
use super::{Scheduled, Stream, Streams};
use crate::tas::StreamId;

/// Each stream's old routes, or why it may not take them.
pub type Routes = BTreeMap<StreamId, Result<Vec<Route>, String>>;

pub fn routes(routing: &Routing, previous: &Streams) -> Routes {
    let routes = |stream: &Stream, copies: &[Scheduled]| {
        if copies.iter().any(|copy| copy.links.is_empty()) {
            return Err("one of its links is gone".to_owned());
        }
        let trees: Vec<_> = copies.iter().map(|copy| &copy.links[..]).collect();
        stream.check_trees(routing.network, &trees)?;
        trees.iter().try_for_each(|links| stream.check_holding(routing.network, links))?;
        Ok(trees.iter().map(|links| routing.along(stream, links)).collect())
    };
    previous.iter().map(|(&index, copies)| (index, routes(&routing.problem.streams[index], copies))).collect()
}

/// Also returns the streams that have to move. Those that have changed go last, so that one which
/// has grown moves rather than its neighbour.
pub fn book<'a>(
    routing: &'a Routing<'a>,
    previous: &Streams,
    routes: &'a Routes,
) -> (Timetable<'a>, Vec<Rejection>) {
    let mut timetable = Timetable::new(routing);
    let mut moved = Vec::new();
    let mut order: Vec<StreamId> = routes.keys().copied().collect();
    order.sort_by_key(|&index| {
        let stream = timetable.stream(index);
        previous[&index]
            .iter()
            .any(|copy| copy.period != Some(stream.period) || copy.size != Some(stream.size))
    });
    for index in order {
        let booked = routes[&index].as_ref().map_err(String::clone).and_then(|routes| {
            let mut copies = previous[&index].iter().zip(routes);
            copies.try_for_each(|(copy, route)| book_copy(&mut timetable, index, copy, route))
        });
        if let Err(reason) = booked {
            timetable.cancel(index);
            moved.push(Rejection::new(&timetable.stream(index).name, reason));
        }
    }
    timetable.reserve_scope();
    (timetable, moved)
}

/// Books decisions that were made elsewhere, or says what is wrong with them.
pub fn book_copy<'a>(
    timetable: &mut Timetable<'a>,
    index: StreamId,
    copy: &Scheduled,
    route: &'a Route,
) -> Result<(), String> {
    let stream = timetable.stream(index);
    copy.check_form(&timetable.routing.queues, stream)?;
    let laps = (copy.holds.len() / stream.frames).max(1);
    let period = Nanos(stream.period.0.saturating_mul(laps as i64));
    if timetable.cycle.0 % period.0 != 0 {
        return Err("its waits do not repeat with the cycle".to_owned());
    }
    timetable.open(index, route, copy.priority);
    for row in 0..laps * stream.frames {
        let offset = copy.offsets[row % stream.frames];
        let holds = copy.holds.get(row).cloned().unwrap_or_default();
        if !are_possible(route, &holds) {
            return Err("its gates would open before it arrives".to_owned());
        }
        if route.latency_with(&holds) > stream.max_latency.min(stream.deadline_of(row) - offset) {
            return Err("it would miss its deadline or max_latency".to_owned());
        }
        let passage =
            Passage { offset: offset + stream.period * (row / stream.frames) as i64, period, holds };
        // A scope is set only on a running schedule, whose frames are known to fit.
        if timetable.routing.scope.is_some() {
            timetable.add_unreserved(index, passage);
        } else if timetable.fits(index, &passage) {
            timetable.add(index, passage);
        } else {
            return Err("it would meet another frame, or need more GCL entries".to_owned());
        }
    }
    if !timetable.keeps_joint_bounds(index) {
        return Err("it would miss its max_jitter, or its message its max_latency".to_owned());
    }
    Ok(())
}

fn are_possible(route: &Route, holds: &[Option<Nanos>]) -> bool {
    let is_possible = |at: usize, until: Nanos| {
        let mut before = holds.to_vec();
        before[at] = None;
        route.hops[at].parent.is_some() && (route.visit(at, &before).latest..=Nanos::HOUR).contains(&until)
    };
    holds.iter().enumerate().all(|(at, hold)| hold.is_none_or(|until| is_possible(at, until)))
}
