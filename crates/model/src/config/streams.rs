//! Streams, with the `tas` section.

use serde_saphyr::Spanned;
use sha2::{Digest, Sha256};
use treegate_wire::Mac;

use super::hosts::{destinations, host};
use super::schema::{Either, File, Flag, Range, Scale};
use super::topology::Unique;
use super::{InputError, Source, paths, schema};
use crate::network::{Bytes, Nanos, Network};
use crate::tas;
use crate::tas::{Shaper, Utility};

const QUEUES: u64 = 4;
const CLOCK_ERROR: Nanos = Nanos(1000);
const RACE_GAP: Nanos = Nanos(400);
const MOST_FRAMES_A_PERIOD: u64 = 10_000;
/// That of IEEE 802.1Q's stream reservation class A.
const CREDIT_BASED_QUEUE: u8 = 3;
const PRIORITY_QUEUE: u8 = 1;
const LARGEST_JUMBO_FRAME: Bytes = Bytes(16384);

pub fn build(source: &Source, network: &Network, file: &File) -> Result<tas::Problem, InputError> {
    let mut names = Unique::new(source);
    let mut identities = Unique::new(source);
    let mut streams = Vec::new();
    for item in &file.streams {
        names.claim_name(&item.name.value, item.name.referenced)?;
        let stream = stream(source, network, item)?;
        let at = item.mac.as_ref().map_or(item.name.referenced, |mac| mac.referenced);
        for vlan in (stream.vlan..).take(stream.copies) {
            identities.claim((stream.mac, vlan), at, || format!("{} in VLAN {vlan}", stream.mac))?;
        }
        if let Some(cause) = stream.queue_clash(&streams) {
            return Err(
                source.error_at(item.queue.as_ref().map_or(item.name.referenced, |q| q.referenced), cause)
            );
        }
        streams.push(stream);
    }
    tas::check_cycle(&streams).map_err(|(index, advice)| {
        source
            .error(&file.streams[index].period, "this period makes the schedule's cycle too long")
            .help(advice)
    })?;
    let clock_error = source.value_or(file.tas.clock_error.as_ref(), CLOCK_ERROR)?;
    let time_scale = match source.value_or(file.tas.time_scale.as_ref(), Scale::Fixed(1))? {
        Scale::Fixed(factor) => tas::TimeScale::fixed(factor),
        Scale::Auto => tas::TimeScale::auto(network, clock_error),
    };
    Ok(tas::Problem {
        model: file.tas.model,
        objective: file.tas.objective,
        queues: source.count(file.tas.queues.as_ref(), 1, tas::TOP_QUEUE.into())?.unwrap_or(QUEUES) as u8,
        clock_error,
        race_gap: source.value_or(file.tas.race_gap.as_ref(), RACE_GAP)?,
        time_scale,
        policing: file.tas.policing,
        has_gates: source.value_or(file.tas.gates.as_ref(), Flag(true))?.0,
        has_talker_gates: source.value_or(file.tas.talker_gates.as_ref(), Flag(false))?.0,
        streams: streams.into(),
    })
}

pub fn stream(source: &Source, network: &Network, item: &schema::Stream) -> Result<tas::Stream, InputError> {
    if item.listeners.value.is_empty() {
        return Err(source.error(&item.listeners, "a stream needs a listener"));
    }
    let talker = host(source, network, &item.talker)?;
    let period = source.within(&item.period, Nanos(1), Nanos::HOUR)?;
    let copies = source.count(item.redundancy.as_ref(), 1, 2)?.unwrap_or(1);
    let Frames { min_size, size, count } = frames(source, item)?;
    let max_latency = source.value_or(item.max_latency.as_ref(), period)?;
    // A stream that need not be scheduled has no phase in its period, so only `max_latency` limits it.
    let usual_deadline = if item.shaper == Shaper::Tas { period } else { period + max_latency };
    let mut stream = tas::Stream {
        name: item.name.value.clone(),
        talker,
        listeners: destinations(source, network, talker, &item.listeners.value)?,
        period,
        min_size,
        size,
        frames: count,
        is_message: item.message.is_some(),
        shaper: item.shaper,
        queue: queue(source, item)?,
        utility: source.value_or(item.utility.as_ref(), Utility::ONE)?,
        release: release(source, item, period)?,
        deadline: source.value_or(item.deadline.as_ref(), usual_deadline)?,
        has_default_deadline: item.deadline.is_none(),
        max_latency,
        has_default_max_latency: item.max_latency.is_none(),
        max_jitter: item.max_jitter.as_ref().map(|time| source.value(time)).transpose()?,
        copies: copies as usize,
        trees: Vec::new(),
        mac: source.value_or(item.mac.as_ref(), stream_mac(&item.name.value))?,
        vlan: source.count(item.vlan.as_ref(), 0, 4095 - copies)?.unwrap_or(1) as u16,
    };
    stream.trees = paths::trees(source, network, item, &stream)?;
    Ok(stream)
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

fn queue(source: &Source, item: &schema::Stream) -> Result<u8, InputError> {
    let usual = match (item.shaper, &item.queue) {
        (Shaper::Tas, Some(given)) => {
            let help = "`queue` goes with `shaper: cbs`, `priority` or `auto`".to_owned();
            return Err(source.error(given, "the planner picks a scheduled stream's queue").help(help));
        }
        (Shaper::Tas, None) => tas::TOP_QUEUE,
        (Shaper::Cbs | Shaper::Auto, _) => CREDIT_BASED_QUEUE,
        (Shaper::Priority, _) => PRIORITY_QUEUE,
    };
    let given = source.count(item.queue.as_ref(), 1, u64::from(tas::TOP_QUEUE - 1));
    let help = "queue 7 is for scheduled streams, and queue 0 for other traffic".to_owned();
    Ok(given.map_err(|error| error.help(help))?.map_or(usual, |queue| queue as u8))
}

/// One time is the earliest. The end of the period is the start of the next, so no frame is sent then.
fn release(source: &Source, item: &schema::Stream, period: Nanos) -> Result<(Nanos, Nanos), InputError> {
    let end = period - Nanos(1);
    let Some(given) = &item.release else { return Ok((Nanos::ZERO, end)) };
    let (earliest, latest) = match &given.value {
        Either::Mapping(window) => (
            source.value_or(window.earliest.as_ref(), Nanos::ZERO)?,
            source.value_or(window.latest.as_ref(), period)?,
        ),
        Either::Scalar(_) => {
            (source.scalar(given).parse().map_err(|cause| source.error(given, cause))?, period)
        }
        Either::List(_) => {
            return Err(source.error(given, "expected a time, or {earliest: ..., latest: ...}"));
        }
    };
    if earliest > end || latest > period {
        return Err(source.error(given, format!("the release must lie within the period of {period}")));
    }
    if earliest > latest {
        return Err(source.error(given, format!("earliest ({earliest}) is after latest ({latest})")));
    }
    Ok((earliest, latest.min(end)))
}

/// A locally administered group address. It follows from the name, so other streams can come and go.
fn stream_mac(name: &str) -> Mac {
    let digest = Sha256::digest(name);
    Mac([0x03, digest[0], digest[1], digest[2], digest[3], digest[4]])
}
