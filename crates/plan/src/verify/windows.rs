//! Checks that the windows of a talker with no synchronized clock serve each frame within the stream's `window_wait`.
//!
//! The planner's figure holds wherever the windows lie. This goes by the offsets that the plan has.

use treegate_model::network::Nanos;
use treegate_model::tas::Pace;
use treegate_optimizers::tas::{Scheduled, Stream};

pub fn check(stream: &Stream, scheduled: &Scheduled) -> Result<(), String> {
    let Pace::Jitter(jitter) = stream.traffic.pace else { return Ok(()) };
    let spacing = stream.traffic.shortest_interval();
    let count = scheduled.offsets.len() as i64;
    if spacing * count < stream.period {
        return Err("its windows do not keep up with a talker whose clock is 100 ppm fast".to_owned());
    }
    let window =
        |number: i64| stream.period * (number / count) + scheduled.offsets[(number % count) as usize];

    // The worst backlog begins just after a window. Its frames then come as close together as the talker may send them,
    // and each takes the next window. One period of windows after the first burst stands for all later ones.
    let early = jitter + spacing * (stream.traffic.frames as i64 - 1);
    let in_first_burst = early.0 / spacing.0 + 1;
    for frames in in_first_burst..=in_first_burst + count {
        let last_comes = (spacing * (frames - 1) - early).max(Nanos::ZERO);
        let last_leaves = (0..count).map(|missed| window(missed + frames) - window(missed)).max();
        let wait = last_leaves.unwrap_or_default() - last_comes;
        if wait > stream.window_wait {
            return Err(format!(
                "a frame can wait {wait} for its window, and its bound allows {}",
                stream.window_wait
            ));
        }
    }
    Ok(())
}
