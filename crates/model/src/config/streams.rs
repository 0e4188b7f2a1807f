//! Streams, with the `tas` section.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use sha2::{Digest, Sha256};
use treegate_wire::Mac;

use super::hosts::{destinations, host};
use super::schema::{Either, File, Flag, Scale};
use super::topology::Unique;
use super::traffic::{Sent, place, refuse};
use super::{InputError, Source, matches, paths, pipeline, schema, slopes, traffic};
use crate::network::{DEFAULT_VLAN, Nanos, Network};
use crate::tas;
use crate::tas::{Pace, Shaper, Utility, Windows};
use treegate_p4info::Feature;

const QUEUES: u64 = 4;
const CLOCK_ERROR: Nanos = Nanos(1000);
const RACE_GAP: Nanos = Nanos(400);
/// That of IEEE 802.1Q's stream reservation class A.
const CREDIT_BASED_QUEUE: u8 = 3;
const PRIORITY_QUEUE: u8 = 1;

pub fn build(source: &Source, network: &Network, file: &File) -> Result<tas::Problem, InputError> {
    let mut names = Unique::new(source);
    let clock_error = source.value_or(file.tas.clock_error.as_ref(), CLOCK_ERROR)?;
    let mut streams: Vec<tas::Stream> = Vec::new();
    // Only streams with one destination, or one address in the tables, can be taken for each other.
    let mut by_address: FxHashMap<Mac, Vec<usize>> = FxHashMap::default();
    for item in &file.streams {
        names.claim_name(&item.name.value, item.name.referenced)?;
        let mut stream = stream(source, network, clock_error, item)?;
        let addresses = [stream.destination(), stream.mac, stream_mac(&stream.name)];
        let others = addresses.iter().filter_map(|address| by_address.get(address)).flatten();
        matches::set_apart(network, &mut stream, others.map(|&index| &streams[index]))
            .map_err(|cause| source.error_at(matches::place(item), cause))?;
        for address in BTreeSet::from([stream.destination(), stream.mac]) {
            by_address.entry(address).or_default().push(streams.len());
        }
        if let Some(cause) = stream.queue_clash(&streams) {
            return Err(
                source.error_at(item.queue.as_ref().map_or(item.name.referenced, |q| q.referenced), cause)
            );
        }
        streams.push(stream);
    }
    tas::check_cycle(&streams).map_err(|(index, advice)| {
        let item = &file.streams[index];
        source
            .error_at(
                place(&item.period).unwrap_or(item.name.referenced),
                "this period makes the schedule's cycle too long",
            )
            .help(advice)
    })?;
    let time_scale = match source.value_or(file.tas.time_scale.as_ref(), Scale::Fixed(1))? {
        Scale::Fixed(factor) => tas::TimeScale::fixed(factor),
        Scale::Auto => tas::TimeScale::auto(network, clock_error),
    };
    Ok(tas::Problem {
        model: file.tas.model,
        objective: file.tas.objective,
        queues: scheduled_queues(source, network, &file.tas)?,
        clock_error,
        race_gap: source.value_or(file.tas.race_gap.as_ref(), RACE_GAP)?,
        time_scale,
        policing: file.tas.policing,
        has_gates: source.value_or(file.tas.gates.as_ref(), Flag(true))?.0,
        has_talker_gates: source.value_or(file.tas.talker_gates.as_ref(), Flag(false))?.0,
        gated_hosts: network.hosts().filter(|&host| network.device(host).is_some()).collect(),
        slopes: slopes::build(source, network, &file.tas)?,
        streams: streams.into(),
    })
}

/// With one queue, its gate never stays open from one entry of a list to the next.
fn scheduled_queues(source: &Source, network: &Network, keys: &schema::Tas) -> Result<u8, InputError> {
    let given = source.count(keys.queues.as_ref(), 1, tas::TOP_QUEUE.into())?;
    let mut devices = network.switches().chain(network.hosts()).filter_map(|node| network.device(node));
    let Some(old) = devices.find(|device| device.target.ends_windows_at_entries()) else {
        return Ok(given.unwrap_or(QUEUES) as u8);
    };
    match keys.queues.as_ref().filter(|_| given > Some(1)) {
        Some(item) => {
            Err(source.error(item, format!("the `kernel` of {} allows only 1, as all before 6.3", old.name)))
        }
        None => Ok(1),
    }
}

/// A bridge with VLANs would take the tag of VLAN 1 away.
pub fn default_vlan(network: &Network) -> u16 {
    DEFAULT_VLAN + u16::from(network.has_vlan_bridges())
}

pub fn stream(
    source: &Source,
    network: &Network,
    clock_error: Nanos,
    item: &schema::Stream,
) -> Result<tas::Stream, InputError> {
    if item.listeners.value.is_empty() {
        return Err(source.error(&item.listeners, "a stream needs a listener"));
    }
    pipeline::require(source, network, &item.name, Feature::Streams)?;
    if let Some(frer) = &item.frer
        && source.value(frer)?.0
    {
        pipeline::require(source, network, frer, Feature::Frer)?;
    }
    let talker = host(source, network, &item.talker)?;
    let Sent { traffic, min_size, size } = traffic::build(source, item)?;
    let period = traffic.period.rounded_down();
    let shaper = shaper(source, item, traffic.pace)?;
    let copies = source.count(item.redundancy.as_ref(), 1, 2)?.unwrap_or(1);
    let max_latency = source.value_or(item.max_latency.as_ref(), period)?;
    // A stream that need not be scheduled has no phase in its period, so only `max_latency` limits it.
    let has_phase = shaper == Shaper::Tas && traffic.pace == Pace::Synchronized;
    let usual_deadline = if has_phase { period } else { period + max_latency };
    let mut stream = tas::Stream {
        name: item.name.value.clone(),
        talker,
        listeners: destinations(source, network, talker, &item.listeners.value)?,
        traffic,
        period: traffic.period.whole,
        frames: traffic.frames * traffic.period.parts as usize,
        parts: traffic.period.parts as usize,
        window_wait: Nanos::ZERO,
        timing_error: clock_error,
        min_size,
        size,
        is_message: item.message.is_some(),
        shaper,
        queue: queue(source, item, shaper)?,
        utility: source.value_or(item.utility.as_ref(), Utility::ONE)?,
        release: release(source, item, period)?,
        deadline: source.value_or(item.deadline.as_ref(), usual_deadline)?,
        has_default_deadline: item.deadline.is_none(),
        max_latency,
        has_default_max_latency: item.max_latency.is_none(),
        max_jitter: item.max_jitter.as_ref().map(|time| source.value(time)).transpose()?,
        copies: copies as usize,
        has_frer: frer(source, item, copies)?,
        trees: Vec::new(),
        matched: None,
        mac: source.value_or(item.mac.as_ref(), stream_mac(&item.name.value))?,
        vlan: source
            .count(item.vlan.as_ref(), 0, 4095 - copies)?
            .map_or(default_vlan(network), |vlan| vlan as u16),
    };
    stream.trees = paths::trees(source, network, item, &stream)?;
    matches::apply(source, network, item, &mut stream)?;
    stream.size.0 += stream.tag_bytes();
    if !stream.is_synchronized() {
        let keys = [("deadline", place(&item.deadline)), ("release", place(&item.release))];
        refuse(source, &keys, "a talker that has no synchronized clock; give `max_latency`")?;
    }
    if let Pace::Jitter(jitter) = traffic.pace
        && shaper.may_be_scheduled()
    {
        give_windows(network, &mut stream, jitter);
    }
    Ok(stream)
}

fn frer(source: &Source, item: &schema::Stream, copies: u64) -> Result<bool, InputError> {
    let Some(given) = &item.frer else { return Ok(false) };
    let Flag(has_frer) = source.value(given)?;
    if has_frer && copies < 2 {
        return Err(source.error(given, "`frer` makes the copies of `redundancy: 2`, so it needs that"));
    } else if has_frer {
        let keys = [("max_jitter", place(&item.max_jitter))];
        refuse(source, &keys, "`frer`, whose latency changes when a path fails")?;
    }
    Ok(has_frer)
}

/// A schedule books frames, and a token bucket does not say how many come. So such a stream is always shaped.
fn shaper(source: &Source, item: &schema::Stream, pace: Pace) -> Result<Shaper, InputError> {
    let given = item.shaper.as_ref().map(|shaper| shaper.value);
    if !matches!(pace, Pace::Bucket { .. }) {
        return Ok(given.unwrap_or_default());
    }
    match item.shaper.as_ref().filter(|_| given == Some(Shaper::Tas)) {
        Some(shaper) => Err(source
            .error(shaper, "a stream with a `rate` cannot be scheduled; give it a `period` and a `jitter`")),
        None => Ok(given.filter(|&shaper| shaper != Shaper::Auto).unwrap_or(Shaper::Cbs)),
    }
}

/// Makes its windows what a schedule books.
fn give_windows(network: &Network, stream: &mut tas::Stream, jitter: Nanos) {
    // The wait for a window gets what the way through the network does not need. As far as the limit allows, that way may
    // take twice its least time, which leaves room for detours and waits at gates.
    let least = least_latency(network, stream);
    let mut longest_wait = (stream.max_latency - least * 2).max(Nanos((stream.max_latency - least).0 / 2));
    if longest_wait <= Nanos::ZERO {
        longest_wait = stream.max_latency;
    }
    if let Some(most) = stream.max_jitter {
        longest_wait = longest_wait.min(Nanos(most.0 / 2));
    }
    let Windows { interval, count, wait } = Windows::choose(&stream.traffic, jitter, longest_wait);
    stream.period = interval.whole;
    stream.parts = interval.parts as usize;
    stream.frames = count * stream.parts;
    stream.window_wait = wait;
    stream.release = (Nanos::ZERO, (interval.rounded_down() - Nanos(1)).max(Nanos::ZERO));
}

/// About that of its largest frame to its slowest listener, if it never waits. It is 0 where no path leads there.
fn least_latency(network: &Network, stream: &tas::Stream) -> Nanos {
    let delay = |id| {
        let link = network.link(id);
        let processing = network.is_switch(link.to).then(|| network.switch(link.to).max_processing);
        link.crossing(stream.size) + processing.unwrap_or_default()
    };
    let mut trees = stream.trees.clone();
    if trees.is_empty() && stream.has_frer {
        trees.extend(network.disjoint_trees(stream.talker, &stream.listeners).into_iter().flatten());
    } else if trees.is_empty() {
        trees.extend(network.fastest_tree(stream.talker, &stream.listeners, |_, link| Some(delay(link))));
    }
    let branches =
        trees.iter().flat_map(|tree| stream.listeners.iter().map(|&listener| network.branch(tree, listener)));
    let slowest = branches.map(|links| links.into_iter().map(delay).sum::<Nanos>()).max();
    slowest.map_or(Nanos::ZERO, |latency| latency + stream.timing_error)
}

fn queue(source: &Source, item: &schema::Stream, shaper: Shaper) -> Result<u8, InputError> {
    let usual = match (shaper, &item.queue) {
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
pub fn stream_mac(name: &str) -> Mac {
    let digest = Sha256::digest(name);
    Mac([0x03, digest[0], digest[1], digest[2], digest[3], digest[4]])
}
