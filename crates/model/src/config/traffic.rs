//! What a stream's talker sends: its period or rate, its frames and their sizes.

use serde_saphyr::{Location, Spanned};

use super::schema::{Either, Range, Value};
use super::{InputError, Source, schema};
use crate::network::{Bytes, Nanos, Rate};
use crate::tas::{Pace, Period, Traffic};

const MOST_FRAMES_A_PERIOD: u64 = 10_000;
const LARGEST_JUMBO_FRAME: Bytes = Bytes(16384);

/// A talker's traffic, with the least and the greatest size of a frame.
pub struct Sent {
    pub traffic: Traffic,
    pub min_size: Bytes,
    pub size: Bytes,
}

pub fn build(source: &Source, item: &schema::Stream) -> Result<Sent, InputError> {
    match (&item.period, &item.rate, &item.burst) {
        (Some(period), None, None) => periodic(source, item, period),
        (None, Some(rate), Some(burst)) => within_bucket(source, item, source.value(rate)?, burst),
        _ => Err(source.error(&item.name, "a stream needs either a `period`, or a `rate` and a `burst`")),
    }
}

/// Refuses the first of these keys that is given. Each has its place in the file, if it is.
pub fn refuse(source: &Source, keys: &[(&str, Option<Location>)], reason: &str) -> Result<(), InputError> {
    match keys.iter().find_map(|&(key, place)| Some((key, place?))) {
        Some((key, place)) => Err(source.error_at(place, format!("`{key}` does not go with {reason}"))),
        None => Ok(()),
    }
}

pub fn place<T>(item: &Option<Spanned<T>>) -> Option<Location> {
    item.as_ref().map(|item| item.referenced)
}

fn periodic(source: &Source, item: &schema::Stream, given: &Value<Period>) -> Result<Sent, InputError> {
    let period = source.value(given)?;
    if period.rounded_down() < Nanos(1) {
        return Err(
            source.error(given, format!("{period} is outside the range {} to {}", Nanos(1), Nanos::HOUR))
        );
    }
    let Frames { min_size, size, count } = frames(source, item)?;
    let message = [("message", place(&item.message))];
    if period.parts > 1 {
        refuse(source, &message, "a period that is no whole number of nanoseconds; give `frames`")?;
    }
    if period.parts as u64 * count as u64 > MOST_FRAMES_A_PERIOD {
        let Period { whole, parts } = period;
        let cause = format!(
            "only {parts} such periods make whole nanoseconds, and those {whole} would have over {MOST_FRAMES_A_PERIOD} frames"
        );
        return Err(source.error(given, cause));
    }
    let pace = match &item.jitter {
        Some(jitter) => {
            refuse(source, &message, "`jitter`; give `frames`")?;
            Pace::Jitter(source.value(jitter)?)
        }
        None => Pace::Synchronized,
    };
    Ok(Sent { traffic: Traffic { period, frames: count, pace }, min_size, size })
}

fn within_bucket(
    source: &Source,
    item: &schema::Stream,
    rate: Rate,
    given: &Value<Bytes>,
) -> Result<Sent, InputError> {
    let keys =
        [("frames", place(&item.frames)), ("message", place(&item.message)), ("jitter", place(&item.jitter))];
    refuse(source, &keys, "a `rate`, whose `burst` says how much can come at once")?;
    let burst = source.value(given)?;
    let (min_size, size) = match &item.size {
        Some(size) => sizes(source, size)?,
        None => (Bytes::SMALLEST_FRAME, Bytes::LARGEST_FRAME.min(burst).max(Bytes::SMALLEST_FRAME)),
    };
    source.within(given, size, Bytes(size.0 * MOST_FRAMES_A_PERIOD as u32))?;
    if rate.transmission(burst) > Nanos::HOUR {
        return Err(
            source.error(given, format!("at {rate}, this burst lasts more than the limit of one hour"))
        );
    }
    let frames = burst.0 / size.0;
    let period = rate.transmission(Bytes(frames * size.0)).into();
    Ok(Sent {
        traffic: Traffic { period, frames: frames as usize, pace: Pace::Bucket { rate, burst } },
        min_size,
        size,
    })
}

/// What a talker sends in each period.
struct Frames {
    min_size: Bytes,
    size: Bytes,
    count: usize,
}

fn frames(source: &Source, item: &schema::Stream) -> Result<Frames, InputError> {
    let (min_size, size) = match (&item.size, &item.message) {
        (Some(given), _) => sizes(source, given)?,
        (None, Some(_)) => (Bytes::LARGEST_FRAME, Bytes::LARGEST_FRAME),
        (None, None) => return Err(source.error(&item.name, "a stream needs a `size` or a `message`")),
    };
    let Some(message) = &item.message else {
        let count = source.count(item.frames.as_ref(), 1, MOST_FRAMES_A_PERIOD)?.unwrap_or(1) as usize;
        return Ok(Frames { min_size, size, count });
    };
    if item.frames.is_some() || min_size != size {
        return Err(
            source.error(message, "a message takes no `frames`, and one `size`: the most for one frame")
        );
    }
    let most_payload = size.0 - Bytes::PAYLOAD_OVERHEAD.0;
    let bytes = source.within(message, Bytes(1), Bytes(most_payload * MOST_FRAMES_A_PERIOD as u32))?;
    // Frames of one size need less room in a schedule than full ones with a short last one.
    let count = bytes.0.div_ceil(most_payload);
    let size = Bytes(bytes.0.div_ceil(count) + Bytes::PAYLOAD_OVERHEAD.0).max(Bytes::SMALLEST_FRAME);
    Ok(Frames { min_size: size, size, count: count as usize })
}

fn sizes(source: &Source, given: &Spanned<Either<Range<Bytes>>>) -> Result<(Bytes, Bytes), InputError> {
    let help = || "size counts the preamble and inter-frame gap: 84B to 1542B for standard frames".to_owned();
    let (min, max) = source.range(given, "a size").map_err(|error| error.help(help()))?;
    let least = Bytes::SMALLEST_FRAME;
    let most = LARGEST_JUMBO_FRAME;
    match [min, max].into_iter().find(|size| !(least..=most).contains(size)) {
        Some(size) => {
            Err(source.error(given, format!("{size} is outside the range {least} to {most}")).help(help()))
        }
        None => Ok((min, max)),
    }
}
