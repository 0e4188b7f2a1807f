//! Groups, with the settings of their optimizers.

use treegate_p4info::Feature;
use treegate_wire::bier::Bsl;
use treegate_wire::ip;
use treegate_wire::seet::{MAX_HEADER_BYTES, NEXT_PROTOCOL_BYTES, SEGMENT_BYTES};

use super::hosts::{destinations, host};
use super::schema::{File, Length};
use super::topology::Unique;
use super::{InputError, Source, bfr_ids, pipeline, schema, steering};
use crate::network::{Bytes, Group, Network, Steering, Transport};
use crate::{bier, seet};

const MAX_HEADER: Bytes = Bytes(256);

pub fn build(source: &Source, network: &Network, file: &File) -> Result<Vec<Group>, InputError> {
    let mut names = Unique::new(source);
    let mut channels = Unique::new(source);
    let mut groups = Vec::new();
    for item in &file.groups {
        names.claim_name(&item.name.value, item.name.referenced)?;
        let mut group = group(source, network, item)?;
        group.claim_frer_slot(&groups).map_err(|cause| source.error(&item.name, cause))?;
        let what = || format!("{} from {}", group.address, item.source.value);
        channels.claim((group.source, group.address), item.address.referenced, what)?;
        groups.push(group);
    }
    Ok(groups)
}

pub fn group(source: &Source, network: &Network, item: &schema::Group) -> Result<Group, InputError> {
    let address = source.value(&item.address)?;
    if !ip::is_routable_group(address) {
        let help = "use one such as 239.1.1.1 or ff3e::1; link-local groups reach every host anyway";
        return Err(source
            .error(&item.address, format!("{address} is not a routable multicast address"))
            .help(help.to_owned()));
    }
    let sender = host(source, network, &item.source)?;
    let mut group = Group {
        name: item.name.value.clone(),
        address,
        size: item
            .size
            .as_ref()
            .map_or(Ok(Group::USUAL_SIZE), |size| source.within(size, Group::SIZES.0, Group::SIZES.1))?,
        rate: item.rate.as_ref().map(|rate| source.value(rate)).transpose()?,
        ..Group::plain(sender, destinations(source, network, sender, &item.receivers)?)
    };
    group.steering = steering::build(source, network, item, &group)?;
    group.transport = match (&item.transport, group.steering == Steering::default()) {
        (Some(given), false) if given.value == Transport::Bier => {
            return Err(
                source.error(given, "BIER keeps to the underlay's paths; only SEET takes another tree")
            );
        }
        (_, false) => Transport::Seet,
        (given, true) => given.as_ref().map_or(Transport::Bier, |given| given.value),
    };
    check_transport(source, network, item, &mut group)?;
    for (name, &receiver) in
        item.receivers.iter().zip(&group.receivers).filter(|_| group.transport == Transport::Bier)
    {
        // A plain bridge is none either, but that is no mistake in the config. The plan rejects the group for it.
        let has_opted_out = |switch| !network.switch(switch).bfer && !network.is_plain_bridge(switch);
        if let Some((switch, _)) = network.attachment(receiver).filter(|&(switch, _)| has_opted_out(switch)) {
            let message =
                format!("BIER cannot reach {}: its switch {} is no BFER", name.value, network.name(switch));
            return Err(source.error(name, message));
        }
    }
    Ok(group)
}

/// Settles `transport: auto` where only one will do.
fn check_transport(
    source: &Source,
    network: &Network,
    item: &schema::Group,
    group: &mut Group,
) -> Result<(), InputError> {
    let router =
        group.receivers.iter().chain([&group.source]).find(|&&host| network.bier_router(host).is_some());
    if group.transport == Transport::Auto && (router.is_some() || network.require(Feature::Seet).is_err()) {
        group.transport = Transport::Bier;
    } else if group.transport == Transport::Auto && network.require(Feature::Bier).is_err() {
        group.transport = Transport::Seet;
    }
    if let Some(&router) = router.filter(|_| group.transport == Transport::Seet) {
        let message = format!("this group takes SEET, and {} is a BIER router", network.name(router));
        return Err(source.error(&item.name, message));
    }
    let transport = if group.transport == Transport::Seet { Feature::Seet } else { Feature::Bier };
    pipeline::require(source, network, &item.name, transport)?;
    match &item.frer {
        Some(frer) if group.has_frer() => pipeline::require(source, network, frer, Feature::Frer),
        _ => Ok(()),
    }
}

pub fn seet(source: &Source, network: &Network, file: &File) -> Result<seet::Problem, InputError> {
    let least = Bytes((NEXT_PROTOCOL_BYTES + SEGMENT_BYTES) as u32);
    let most = Bytes(MAX_HEADER_BYTES as u32);
    let max_header =
        file.seet.max_header.as_ref().map_or(Ok(MAX_HEADER), |item| source.within(item, least, most))?;
    let limits = network.switches().map(|switch| (network.switch(switch).capabilities().seet_header, switch));
    let Some((limit, switch)) = limits.min().filter(|&(limit, _)| limit < max_header) else {
        return Ok(seet::Problem { max_header, algorithm: file.seet.algorithm });
    };
    if file.seet.max_header.is_some() {
        tracing::warn!(
            "max_header is lowered to {limit}, the most that the target of {} takes",
            network.name(switch)
        );
    }
    Ok(seet::Problem { max_header: limit, algorithm: file.seet.algorithm })
}

pub fn bier(source: &Source, network: &Network, file: &File) -> Result<bier::Problem, InputError> {
    let section = &file.bier;
    let is_supported = |bsl: &Bsl| {
        network.switches().all(|switch| network.switch(switch).capabilities().bitstrings.contains(bsl))
    };
    let mut lengths: Vec<Bsl> =
        match source.value_or(section.bitstring_length.as_ref(), Length::Fixed(Bsl::DEFAULT))? {
            Length::Fixed(bsl) => vec![bsl],
            Length::Auto => Bsl::all().filter(is_supported).collect(),
        };
    let subdomain_size = source.count(section.subdomain_size.as_ref(), 1, 4096)?.unwrap_or(4096) as usize;
    let bfers = network.bfers().count();
    let limit = |bsl: Bsl| bier::most_subdomains(bsl) * bsl.bits().min(subdomain_size);
    let most = lengths.iter().map(|&bsl| limit(bsl)).max().unwrap_or(0);
    lengths.retain(|&bsl| bfers <= limit(bsl));
    if lengths.is_empty() {
        let message = format!("{bfers} BFERs are over the limit of {most} for this length of bitstring");
        return Err(source.error(&file.topology, message));
    }
    let algorithm = section.algorithm.as_ref().map(|given| given.value).unwrap_or_default();
    if let Some(given) = &section.algorithm
        && algorithm == bier::Algorithm::Milp
        && network.switches().len() > bier::MOST_MILP_SWITCHES
    {
        return Err(
            source.error(given, format!("the MILP takes up to {} switches", bier::MOST_MILP_SWITCHES))
        );
    }
    let optimize_for = section.optimize_for.as_ref().map(|given| given.value).unwrap_or_default();
    if let Some(given) = &section.optimize_for
        && optimize_for == bier::Workload::Groups
        && algorithm != bier::Algorithm::Search
    {
        return Err(source.error(given, "only `algorithm: search` can optimize for groups"));
    }
    let problem = bier::Problem { lengths, subdomain_size, algorithm, optimize_for };
    bfr_ids::check(network, &problem).map_err(|cause| source.error(&file.topology, cause))?;
    Ok(problem)
}
