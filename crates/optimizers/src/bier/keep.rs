//! Keeps a previous plan's BFR-ids while switches come and go.

use rand_chacha::ChaCha8Rng;
use treegate_model::network::{Group, Network, NodeId};

use super::Subdomains;
use super::census::Census;
use super::task::Task;

/// Each new member takes a free position in the subdomain where it adds the fewest packets, first of
/// `groups`. There is a new subdomain only when all are full.
/// `None` if the old positions do not fit `capacity`.
pub fn extend(
    network: &Network,
    members: &[NodeId],
    previous: &Subdomains,
    capacity: usize,
    groups: &[&Group],
    rng: &mut ChaCha8Rng,
) -> Option<Subdomains> {
    let mut subdomains = previous.clone();
    let mut assignment = vec![None; network.switches().len()];
    for (k, positions) in subdomains.iter_mut().enumerate() {
        let k = u8::try_from(k).ok()?;
        for position in positions.iter_mut() {
            position.take_if(|switch| {
                members.binary_search(switch).is_err() || assignment[switch.index()].is_some()
            });
            for switch in position.iter() {
                assignment[switch.index()] = Some(k);
            }
        }
        (positions.len() <= capacity).then_some(())?;
    }
    let mut new: Vec<NodeId> =
        members.iter().copied().filter(|member| assignment[member.index()].is_none()).collect();
    if new.is_empty() {
        return Some(subdomains);
    }
    subdomains.resize(subdomains.len().max(members.len().div_ceil(capacity)), Vec::new());
    let task = Task::new(network, members, subdomains.len(), capacity, rng).with_groups(groups);
    let mut census = Census::new(&task, &assignment);
    // Neighbours come one after the other, so that each can follow the one before.
    let paths = network.paths_from(new[0]);
    new.sort_by_key(|&switch| paths.hops(switch));
    for switch in new {
        let open: Vec<u8> = (0..=u8::MAX).take(task.count).filter(|&k| census.has_room(k)).collect();
        let k = open.into_iter().min_by_key(|&k| census.cost_of_joining(switch, k))?;
        census.assign(switch, k);
        // Packets on their way may still have a freed position set, so an unused one is safer.
        let positions = &mut subdomains[usize::from(k)];
        match positions.len() < capacity {
            true => positions.push(Some(switch)),
            false => *positions.iter_mut().find(|position| position.is_none())? = Some(switch),
        }
    }
    Some(subdomains)
}
