//! BIER: which switches share a bitstring.
//!
//! A packet carries one bitstring, so a group with receivers in several subdomains (the RFC's sets)
//! needs a packet for each. Subdomains whose members lie close together make those packets part
//! ways early, and so cross few links twice.
//!
//! An algorithm (`search`, `bubble` or `milp`) solves a `task`. The search is made of `carving`,
//! `annealing` and `descent`. From there, `regroup` fits the subdomains to the `traffic` of given groups.

mod annealing;
mod bubble;
mod carving;
mod census;
mod descent;
mod fixed;
mod keep;
mod milp;
mod positions;
mod regroup;
mod savings;
mod search;
mod task;
mod traffic;

use std::collections::BTreeSet;

pub use positions::Positions;
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
pub use savings::Savings;
use task::{Assignment, Task};
pub use treegate_model::bier::{Algorithm, Problem, Workload, most_subdomains};
use treegate_model::network::{Group, Network, NodeId, Rejection, Transport};
use treegate_wire::bier::{Bsl, INITIAL_TTL};

use crate::effort::Effort;
use crate::solver::Verdict;

/// The ingress switch handles its own packet like a received one, which costs the first TTL.
const MAX_HOPS: u32 = INITIAL_TTL as u32 - 1;

/// `subdomains[k][i]` has bit position `i + 1` of set `k`. A position may be vacant.
pub type Subdomains = Vec<Vec<Option<NodeId>>>;

/// Every BFER's bit position.
#[derive(Clone, Debug, PartialEq)]
pub struct Solution {
    pub bsl: Bsl,
    pub subdomains: Subdomains,
    pub verdict: Option<Verdict>,
    /// The carried groups, by their index in the config.
    pub groups: BTreeSet<usize>,
    pub rejected: Vec<Rejection>,
}

impl Solution {
    pub fn positions(&self, network: &Network) -> Positions {
        Positions::new(network, self.bsl, &self.subdomains)
    }
}

/// Plans each group that may take BIER. BFERs keep their `previous` positions, if the length allows.
pub fn solve(
    network: &Network,
    problem: &Problem,
    groups: &[Group],
    previous: Option<&(Bsl, Subdomains)>,
    effort: Effort,
) -> Solution {
    let bfers: Vec<NodeId> = network.bfers().collect();
    let ours = groups.par_iter().enumerate().filter(|(_, group)| group.transport != Transport::Seet);
    let (carried, rejected): (BTreeSet<usize>, Vec<Rejection>) =
        ours.partition_map(|(index, group)| match check_reach(network, group) {
            Ok(()) => rayon::iter::Either::Left(index),
            Err(reason) => rayon::iter::Either::Right(Rejection::new(&group.name, reason)),
        });

    let groups: Vec<&Group> = carried.iter().map(|&index| &groups[index]).collect();
    let favoured = problem.favoured(groups.iter().copied());
    let kept = previous
        .filter(|(bsl, old)| problem.lengths.contains(bsl) && old.len() <= most_subdomains(*bsl))
        .and_then(|&(bsl, ref old)| {
            let mut rng = ChaCha8Rng::seed_from_u64(effort.seed);
            Some((bsl, keep::extend(network, &bfers, old, problem.capacity(bsl), &favoured, &mut rng)?))
        });
    let (bsl, (mut subdomains, verdict)) =
        kept.map(|(bsl, subdomains)| (bsl, (subdomains, None))).unwrap_or_else(|| {
            let bsl = cheapest_length(network, &bfers, problem, &groups, effort.share(0.3));
            (bsl, cluster(network, &bfers, problem.capacity(bsl), problem.algorithm, &favoured, effort))
        });
    fixed::impose(network, bsl, &mut subdomains);
    Solution { bsl, subdomains, verdict, groups: carried, rejected }
}

/// As few subdomains as hold `members`, which must be at most 256. The search puts the packets of
/// `groups` first; the paper's algorithms know only all-to-all traffic.
pub fn cluster(
    network: &Network,
    members: &[NodeId],
    capacity: usize,
    algorithm: Algorithm,
    groups: &[&Group],
    effort: Effort,
) -> (Subdomains, Option<Verdict>) {
    let mut verdict = None;
    let subdomains = cluster_by(network, members, capacity, effort.seed, |task, rng| match algorithm {
        Algorithm::Search if groups.is_empty() => search::cluster(&task, rng, effort),
        Algorithm::Search => {
            let all_to_all = search::cluster(&task, rng, effort.share(0.4));
            regroup::improve(&task.with_groups(groups), all_to_all, rng, effort)
        }
        Algorithm::Bubble => bubble::cluster(&task, rng, effort),
        Algorithm::Random => random(&task, rng),
        Algorithm::Milp => {
            let (assignment, outcome) =
                milp::improve(&task, search::cluster(&task, rng, effort.share(0.2)), effort);
            verdict = Some(outcome);
            assignment
        }
    });
    (subdomains, verdict)
}

fn cluster_by(
    network: &Network,
    members: &[NodeId],
    capacity: usize,
    seed: u64,
    algorithm: impl FnOnce(Task, &mut ChaCha8Rng) -> Assignment,
) -> Subdomains {
    let count = members.len().div_ceil(capacity);
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let assignment =
        (count > 1).then(|| algorithm(Task::new(network, members, count, capacity, &mut rng), &mut rng));
    let mut subdomains = vec![Vec::new(); count];
    for &member in members {
        let subdomain = assignment.as_ref().and_then(|assignment| assignment[member.index()]).unwrap_or(0);
        subdomains[usize::from(subdomain)].push(Some(member));
    }
    subdomains.sort();
    subdomains
}

fn random(task: &Task, rng: &mut ChaCha8Rng) -> Assignment {
    let mut members = task.members.to_vec();
    let mut assignment = task.unassigned();
    members.shuffle(rng);
    for (turn, member) in members.iter().enumerate() {
        assignment[member.index()] = Some((turn % task.count) as u8);
    }
    assignment
}

/// The length with the fewest bytes for these groups, or with none for a packet from each BFER to
/// all others. A short search is enough to rank the lengths.
fn cheapest_length(
    network: &Network,
    bfers: &[NodeId],
    problem: &Problem,
    groups: &[&Group],
    effort: Effort,
) -> Bsl {
    let is_enough = |bsl: &Bsl| bsl.bits() >= bfers.len().min(problem.subdomain_size);
    let useful = problem.lengths.iter().position(is_enough).map_or(problem.lengths.len(), |last| last + 1);
    let favoured = problem.favoured(groups.iter().copied());
    let bytes = |bsl: Bsl| -> u128 {
        let draft = |task: Task, rng: &mut ChaCha8Rng| {
            let all_to_all = search::draft(&task, rng, effort.share(0.4));
            regroup::draft(&task.with_groups(&favoured), all_to_all)
        };
        let subdomains = cluster_by(network, bfers, problem.capacity(bsl), effort.seed, draft);
        let positions = Positions::new(network, bsl, &subdomains);
        let bytes = |root: NodeId, switches: &mut dyn Iterator<Item = NodeId>, payload: u32| -> u128 {
            let (flow, _) = positions.flow(network, &network.paths_from(root), switches);
            flow.iter().map(|load| u128::from(load.bytes(payload))).sum()
        };
        let of_group = |group: &&Group| {
            Some(
                u128::from(group.packet_rate())
                    * bytes(
                        network.switch_of(group.source).ok()?,
                        &mut group.egresses(network),
                        group.size.0,
                    ),
            )
        };
        match groups {
            [] => bfers
                .par_iter()
                .map(|&root| bytes(root, &mut bfers.iter().copied(), Group::USUAL_SIZE.0))
                .sum(),
            _ => groups.par_iter().filter_map(of_group).sum(),
        }
    };
    match problem.lengths[..useful] {
        [only] => only,
        ref lengths => lengths.iter().copied().min_by_key(|&bsl| bytes(bsl)).unwrap_or(Bsl::DEFAULT),
    }
}

/// The error is a rejection's reason.
pub fn check_reach(network: &Network, group: &Group) -> Result<(), String> {
    let paths = network.paths_from(network.switch_of(group.source)?);
    for &receiver in &group.receivers {
        let switch = network.switch_of(receiver)?;
        let name = network.name(receiver);
        let hops = paths.hops(switch).ok_or_else(|| network.no_path(group.source, receiver))?;
        if hops > MAX_HOPS {
            return Err(format!("{name} is {hops} hops away, and BIER's TTL lasts for {MAX_HOPS}"));
        }
        if !network.switch(switch).bfer {
            return Err(format!("the switch of {name} is no BFER"));
        }
    }
    Ok(())
}
