//! What each single failure of a link or a switch does to the streams, once the controller has repaired it.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;
use serde_json::json;
use treegate_model::Config;
use treegate_model::network::LinkId;
use treegate_model::text::counted;
use treegate_optimizers::effort::Monitor;
use treegate_plan::{Plan, Repair};

use super::Table;

/// A row for each link and switch that a stream crosses. Its cells are lists of names.
pub fn outages(config: &Config, plan: &Plan, monitor: &Monitor) -> Table {
    let network = &config.network;
    let used: BTreeSet<LinkId> = plan
        .tas
        .trees(&config.tas)
        .flat_map(|tree| tree.links)
        .flat_map(|&link| [link, link.reverse()])
        .collect();
    let cables = network.cables().filter(|&link| network.is_up(link)).map(|link| {
        (format!("link {} {}", network.end_name(link), network.end_name(link.reverse())), vec![link])
    });
    let switches = network
        .switches()
        .map(|switch| (format!("switch {}", network.name(switch)), network.outgoing(switch).to_vec()));
    let mut failures: Vec<(String, Vec<LinkId>)> = cables.chain(switches).collect();
    failures.retain(|(_, links)| links.iter().any(|link| used.contains(link)));

    let done = AtomicUsize::new(0);
    let rows = failures.par_iter().map(|(name, links)| {
        let Repair { moved, lost, unprotected, .. } = plan.repair(config, links);
        let share = done.fetch_add(1, Ordering::Relaxed) as f64 / failures.len() as f64;
        monitor.report(share, "moving streams".to_owned());
        vec![json!(name), json!(moved), json!(lost), json!(unprotected)]
    });
    Table {
        workload: format!("{}, under each failure that touches any", counted(plan.tas.admitted(), "stream")),
        columns: vec!["failure", "moved", "lost", "unprotected"],
        rows: rows.collect(),
    }
}
