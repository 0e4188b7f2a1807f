//! Streams, with the `tas` section.

use sha2::{Digest, Sha256};

use super::hosts::{destinations, host};
use super::schema::{self, Either, File, Flag, Scale};
use super::topology::Unique;
use super::{InputError, Source, paths};
use crate::network::{Bytes, Nanos, Network};
use crate::tas;
use crate::wire::Mac;

const QUEUES: u64 = 4;
const CLOCK_ERROR: Nanos = Nanos(1000);
const RACE_GAP: Nanos = Nanos(400);
const LARGEST_JUMBO_FRAME: Bytes = Bytes(16384);

pub fn build(source: &Source, network: &Network, file: &File) -> Result<tas::Problem, InputError> {
    let (mut names, mut identities) = (Unique::new(source), Unique::new(source));
    let mut streams = Vec::new();
    for item in &file.streams {
        names.claim_name(&item.name.value, item.name.referenced)?;
        let stream = stream(source, network, item)?;
        let at = item.mac.as_ref().map_or(item.name.referenced, |mac| mac.referenced);
        for vlan in (stream.vlan..).take(stream.copies) {
            identities.claim((stream.mac, vlan), at, || format!("{} in VLAN {vlan}", stream.mac))?;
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
        streams,
    })
}

pub fn stream(source: &Source, network: &Network, item: &schema::Stream) -> Result<tas::Stream, InputError> {
    if item.listeners.value.is_empty() {
        return Err(source.error(&item.listeners, "a stream needs a listener"));
    }
    let talker = host(source, network, &item.talker)?;
    let period = source.within(&item.period, Nanos(1), Nanos::HOUR)?;
    let copies = source.count(item.redundancy.as_ref(), 1, 2)?.unwrap_or(1);
    let mut stream = tas::Stream {
        name: item.name.value.clone(),
        talker,
        listeners: destinations(source, network, talker, &item.listeners.value)?,
        period,
        size: source.within(&item.size, Bytes::SMALLEST_FRAME, LARGEST_JUMBO_FRAME).map_err(|error| {
            error.help(
                "size counts the preamble and inter-frame gap: 84B to 1542B for standard frames".to_owned(),
            )
        })?,
        frames: source.count(item.frames.as_ref(), 1, 10_000)?.unwrap_or(1) as usize,
        release: release(source, item, period)?,
        deadline: source.value_or(item.deadline.as_ref(), period)?,
        max_latency: source.value_or(item.max_latency.as_ref(), period)?,
        copies: copies as usize,
        trees: Vec::new(),
        mac: source.value_or(item.mac.as_ref(), stream_mac(&item.name.value))?,
        vlan: source.count(item.vlan.as_ref(), 0, 4095 - copies)?.unwrap_or(1) as u16,
    };
    stream.trees = paths::trees(source, network, item, &stream)?;
    Ok(stream)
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
