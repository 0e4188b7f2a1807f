//! Spreads frames over the period. Packed together they leave the most bandwidth, but close the gates of
//! shaped streams for longest.

use treegate_model::network::Nanos;

use crate::tas::StreamId;
use crate::tas::port::Window;
use crate::tas::route::Route;
use crate::tas::timetable::Timetable;

const MOST_BLOCKS: usize = 256;
/// If a frame fits none of this many, it goes wherever it can.
const MOST_TRIED: usize = 8;

/// Parts of the frame's window that begin at multiples of `spacing`. Those come first in which its
/// ports have the least reserved.
pub fn emptiest_blocks(timetable: &Timetable, index: StreamId, route: &Route, spacing: Nanos) -> Vec<Window> {
    let (first, last) = timetable.window(index, route);
    let starts = (first.0 / spacing.0..=last.0 / spacing.0).take(MOST_BLOCKS).map(|block| spacing * block);
    let mut starts: Vec<Nanos> = starts.collect();
    let period = timetable.stream(index).period;
    starts.sort_by_cached_key(|&start| crowding(timetable, route, period, (start, start + spacing)));
    starts.truncate(MOST_TRIED);
    // A frame at the very end of a block would join the frames of the next.
    let blocks =
        starts.into_iter().map(|start| (start.max(first), (start + Nanos(spacing.0 * 3 / 4)).min(last)));
    blocks.filter(|(start, end)| start <= end).collect()
}

/// The sum of the squares of the time that is reserved in the block, on each port and in each period.
fn crowding(timetable: &Timetable, route: &Route, period: Nanos, (start, end): Window) -> i128 {
    let mut sum = 0;
    for hop in &route.hops {
        for lap in timetable.cycle.laps(period) {
            let slots = timetable.port(hop.link).wire.slots_after(lap + start + hop.earliest);
            let within = slots.take_while(|slot| slot.start < lap + end + hop.earliest);
            let reserved: Nanos = within.map(|slot| slot.end - slot.opens).sum();
            sum += i128::from(reserved.0).pow(2);
        }
    }
    sum
}
