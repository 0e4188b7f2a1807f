//! Why a stream cannot be shaped, in the words of a rejection.

use treegate_model::network::{LinkId, Network};

use super::analysis::{HOPELESS, Limit, Outcome};
use super::slopes::{Lack, Overflow};
use crate::tas::timetable::Timetable;
use crate::tas::{Stream, StreamId, explain};

/// Says which limit a stream misses.
pub fn miss(network: &Network, stream: &Stream, outcome: &Outcome) -> String {
    let queue = stream.queue;
    let limit = match outcome.missed {
        Limit::Buffer { link, backlog_bytes, buffer } => {
            let port = network.describe(link);
            return format!(
                "queue {queue} of {port} would need room for {backlog_bytes}B, and its `buffer` is {buffer}"
            );
        }
        Limit::Jitter(most) => format!("max_jitter of {most}"),
        Limit::Latency => format!("max_latency of {}", stream.describe_max_latency()),
    };
    let best = match outcome.bound < stream.max_latency * HOPELESS {
        true => format!(" the best for its latency is {}, and", outcome.bound),
        false => String::new(),
    };
    let slowest = network.describe(outcome.slowest);
    format!("no bound in queue {queue} keeps its {limit}:{best} it waits longest at {slowest}")
}

pub fn overflow(timetable: &Timetable, overflow: &Overflow) -> String {
    let link = timetable.routing.network.describe(overflow.link);
    let cause = match overflow.lack {
        Lack::Window { transmission, longest } => {
            format!(
                "its frames take {transmission} on {link}, and the longest window that the schedule leaves there is {longest}"
            )
        }
        Lack::Rate { needed, .. } if needed > 1.0 => {
            return format!(
                "{link} is overloaded: with it, shaped streams need {}% of its rate",
                round_up(needed)
            );
        }
        Lack::Rate { needed, left } => format!(
            "gates and guard bands leave {}% of {link}, and with it shaped streams need {}%",
            (100.0 * left).floor().max(0.0),
            round_up(needed)
        ),
    };
    cause + &closed_for_lack_of_entries(timetable, overflow.index, overflow.link)
}

/// With no schedule, only the link's rate can be short.
pub fn overflow_alone(network: &Network, overflow: &Overflow) -> String {
    let link = network.describe(overflow.link);
    match overflow.lack {
        Lack::Rate { needed, .. } => {
            format!("it alone overloads {link}, of whose rate it needs {}%", round_up(needed))
        }
        Lack::Window { .. } => format!("it alone overloads {link}"),
    }
}

/// A clause to add, if the port's gate control list is too short to open all the gaps of the schedule.
pub fn closed_for_lack_of_entries(timetable: &Timetable, index: StreamId, link: LinkId) -> String {
    let port = timetable.port(link);
    let (_, longest_closed_gap) = port.windows();
    if port.weight == 0 || longest_closed_gap <= port.guard_band {
        return String::new();
    }
    let cycle = explain::describe_cycle(timetable, index);
    format!("; `gcl_entries` is {} there, too few to open every gap in {cycle}", port.gcl_entries)
}

fn round_up(share: f64) -> f64 {
    (100.0 * share).ceil()
}
