//! Routes that keep links from filling up, chosen before any frame has a time.
//!
//! A link's price is the eighth power of its load above a threshold, so the fullest links decide.
//! Each stream on a priced link takes its cheapest route, round after round, until none changes.

use rayon::prelude::*;
use treegate_model::network::Nanos;

use crate::tas::route::Route;
use crate::tas::timetable::Timetable;
use crate::tas::{ByStream, StreamId};

/// Frames rarely fail to find room on a link that is less full.
const THRESHOLD: f64 = 0.7;
const MOST_ROUNDS: usize = 20;

/// For each stream of the problem, the detour that it should try first, if any.
pub fn detours<'a>(kept: &Timetable<'a>, streams: &[StreamId]) -> Vec<Option<&'a Route>> {
    let routing = kept.routing;
    let mut loads: Vec<f64> = routing.network.links().map(|link| kept.port(link).load()).collect();
    let shares = |index: StreamId, route: &'a Route| {
        let stream = kept.stream(index);
        let share = move |span: Nanos| span.0 as f64 * stream.frames as f64 / stream.period.0 as f64;
        route.hops.iter().map(move |hop| (hop.link.index(), share(hop.span())))
    };
    for &index in streams {
        for (link, share) in routing.routes(index).iter().flat_map(|route| shares(index, route)) {
            loads[link] += share;
        }
    }

    let is_crowded =
        |index: StreamId| routing.routes(index)[0].hops.iter().any(|hop| loads[hop.link.index()] > THRESHOLD);
    let crowded =
        streams.par_iter().copied().filter(|&index| is_crowded(index) && !routing.detours(index).is_empty());
    let crowded: Vec<StreamId> = crowded.collect();
    let price = |load: f64| (0..3).fold((load - THRESHOLD).max(0.0), |power, _| power * power);
    let mut chosen: ByStream<Option<&Route>> = vec![None; routing.problem.streams.len()].into();
    for _ in 0..MOST_ROUNDS {
        let mut has_changed = false;
        for &index in &crowded {
            let route = |choice: Option<&'a Route>| choice.unwrap_or(&routing.routes(index)[0]);
            for (link, share) in shares(index, route(chosen[index])) {
                loads[link] -= share;
            }
            let cost = |choice: &Option<&'a Route>| -> f64 {
                shares(index, route(*choice))
                    .map(|(link, share)| price(loads[link] + share) - price(loads[link]))
                    .sum()
            };
            let choices = [None].into_iter().chain(routing.detours(index).iter().map(Some));
            let best = choices.min_by(|a, b| cost(a).total_cmp(&cost(b))).flatten();
            has_changed |= !std::ptr::eq(route(best), route(chosen[index]));
            chosen[index] = best;
            for (link, share) in shares(index, route(best)) {
                loads[link] += share;
            }
        }
        if !has_changed {
            break;
        }
    }
    chosen.into()
}
