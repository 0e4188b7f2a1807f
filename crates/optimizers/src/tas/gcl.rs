//! From a port's reservations to its gate control list.

use treegate_model::network::Nanos;

use super::GclEntry;
use super::port::Port;

/// No stream uses queue 0, so its bit can stand for a window of other traffic.
const OTHER_TRAFFIC: u8 = 1;

/// Outside other traffic's windows, each queue with streams is open unless it holds a frame.
pub fn build(port: &Port) -> Vec<GclEntry> {
    let cycle = port.cycle;
    let scheduled = port.wire.slots().iter().fold(0, |mask, slot| mask | 1 << slot.queue);
    let windows = port.windows().0.into_iter().map(|window| (window, OTHER_TRAFFIC));
    let holds = port.held().map(|slot| ((slot.start, slot.opens), 1 << slot.queue));

    // Spans of one kind never overlap, so each of their ends flips a bit.
    let mut flips = vec![(cycle, 0)];
    let mut state = 0;
    for ((start, end), bit) in windows.chain(holds) {
        let phase = Nanos(start.0.rem_euclid(cycle.0));
        let stop = phase + end - start;
        let wraps = phase + end - start > cycle;
        flips.extend([(phase, bit), (if wraps { stop - cycle } else { stop }, bit)]);
        state ^= if wraps { bit } else { 0 };
    }
    flips.sort_unstable();

    let (mut gcl, mut now): (Vec<GclEntry>, _) = (Vec::new(), Nanos::ZERO);
    for (time, bit) in flips {
        let gates = if state & OTHER_TRAFFIC != 0 { !scheduled } else { scheduled & !state };
        match gcl.last_mut() {
            Some(last) if last.gates == gates => last.duration += time - now,
            _ if time > now => gcl.push(GclEntry { gates, duration: time - now }),
            _ => {}
        }
        (now, state) = (time, state ^ bit);
    }
    gcl
}
