//! Every single failure of a link between switches, after the underlay has found its new paths.
//! Subdomains stay as they are (BIER paper, Section VII).

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;
use treegate_model::network::{LinkId, Network};
use treegate_optimizers::effort::Monitor;

use super::Carrier;
use super::meter::{Meter, Reading};
use super::totals::Workload;

/// Groups to send again, times switches. This many take about an hour on one core.
const MOST_WORK: u128 = 20_000_000_000;

/// One carrier's packets between switches, by link.
type Loads = Vec<u64>;

/// The loads while one link is down.
pub struct Failure {
    pub link: LinkId,
    /// Receivers that no path leads to any more, over all groups.
    pub cut_off: usize,
    /// For each carrier: the packets on all links, and the most that any one link gains.
    pub loads: Vec<(u64, u64)>,
}

/// The loads with all links up, and with each one down in turn.
pub struct Survey {
    /// For each carrier.
    pub groups: Vec<usize>,
    pub intact: Vec<Loads>,
    pub worst: Vec<Loads>,
    pub failures: Vec<Failure>,
}

pub fn check_size(network: &Network, workload: &Workload) -> Result<(), String> {
    let switches = network.switches().len() as u128;
    let tree_size = |index: usize| (8 * workload.group(index).receivers.len() as u128).min(switches);
    match (0..workload.len()).map(tree_size).sum::<u128>() * switches {
        0..=MOST_WORK => Ok(()),
        _ => Err(format!(
            "{} such groups on {switches} switches are too many to try under every failure",
            workload.len()
        )),
    }
}

pub fn survey(
    network: &Network,
    meter: &Meter,
    workload: &Workload,
    carriers: &[Carrier],
    monitor: &Monitor,
) -> Survey {
    let read = |network: &Network, index: usize| {
        let (readings, cut_off) = workload.read(index, network, meter, carriers, &mut None);
        let trunks = |reading: Option<Reading>| -> Option<Vec<(LinkId, u32)>> {
            let loads = reading?.flow.into_iter().filter(|load| network.is_trunk(load.link));
            Some(loads.map(|load| (load.link, load.packets as u32)).collect())
        };
        (readings.into_iter().map(trunks).collect::<Vec<_>>(), cut_off)
    };
    let before: Vec<_> = (0..workload.len()).into_par_iter().map(|index| read(network, index)).collect();
    let mut intact = vec![vec![0; network.links().len()]; carriers.len()];
    // A failure moves only the groups that use the link.
    let mut users = vec![Vec::new(); network.links().len()];
    for (index, (flows, _)) in before.iter().enumerate() {
        add(&mut intact, flows, 1);
        for &(link, _) in flows.iter().flatten().flatten() {
            let users = &mut users[link.min(link.reverse()).index()];
            users.extend((users.last() != Some(&index)).then_some(index));
        }
    }

    let cables: Vec<LinkId> = network.cables().filter(|&link| network.is_trunk(link)).collect();
    let worst = Mutex::new(intact.clone());
    let done = AtomicUsize::new(0);
    let fail = |&link: &LinkId| {
        let damaged = network.without(link);
        let mut loads = intact.clone();
        let mut cut_off = 0;
        for &index in &users[link.index()] {
            let after = read(&damaged, index);
            add(&mut loads, &before[index].0, -1);
            add(&mut loads, &after.0, 1);
            cut_off += after.1 - before[index].1;
        }
        for (worst, load) in
            worst.lock().iter_mut().flat_map(|all| all.iter_mut().flatten()).zip(loads.iter().flatten())
        {
            *worst = (*worst).max(*load);
        }
        monitor.report(
            done.fetch_add(1, Ordering::Relaxed) as f64 / cables.len() as f64,
            "failing links".to_owned(),
        );
        let summary = |(now, then): (&Loads, &Loads)| {
            (
                now.iter().sum(),
                now.iter().zip(then).map(|(now, then)| now.saturating_sub(*then)).max().unwrap_or(0),
            )
        };
        Failure { link, cut_off, loads: loads.iter().zip(&intact).map(summary).collect() }
    };
    let failures = cables.par_iter().map(fail).collect();
    let carried =
        |at: usize| before.iter().filter(|(flows, _)| flows.get(at).is_some_and(Option::is_some)).count();
    Survey {
        groups: (0..carriers.len()).map(carried).collect(),
        intact,
        worst: worst.into_inner().unwrap_or_default(),
        failures,
    }
}

fn add(loads: &mut [Loads], flows: &[Option<Vec<(LinkId, u32)>>], sign: i64) {
    for (loads, flow) in loads.iter_mut().zip(flows) {
        for &(link, packets) in flow.iter().flatten() {
            loads[link.index()] = loads[link.index()].wrapping_add_signed(sign * i64::from(packets));
        }
    }
}
