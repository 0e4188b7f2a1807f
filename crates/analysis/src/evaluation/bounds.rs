//! A plan against what no plan can beat.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use treegate_model::Config;
use treegate_model::network::LinkId;
use treegate_optimizers::bier::Savings;
use treegate_optimizers::effort::Effort;
use treegate_optimizers::tas::{Cut, Shaper, Solution, Split, bound};
use treegate_optimizers::{bier, tas};

use super::Table;

/// Plans the config, and gives a row for each optimizer that has something to do.
pub fn table(config: &Config, effort: Effort) -> Result<Table, String> {
    let network = &config.network;
    let mut rows = Vec::new();
    if !config.tas.streams.is_empty() {
        let solution =
            tas::solve_tersely(network, &config.tas, &Default::default(), Default::default(), effort);
        let splits = Split::of_ports(network, &config.tas, &solution);
        rows.push(admission(config, &solution, &splits));
        rows.extend(bandwidth(config, &solution, &splits));
    }
    let solution = bier::solve(network, &config.bier, &config.groups, None, effort);
    if !solution.groups.is_empty() {
        let (packets, least) = Savings::packets(network, &config.groups, &solution);
        rows.push(row("BIER packets between switches", packets, least, "IP multicast".to_owned()));
    }
    if rows.is_empty() {
        return Err("the config has neither streams nor BIER groups, so there is nothing to bound".to_owned());
    }
    let workload = "the config's plan, and what no plan can beat".to_owned();
    Ok(Table { workload, columns: vec!["measure", "plan", "bound", "proof"], rows })
}

fn row<T: Into<Value>>(measure: &str, plan: T, bound: T, proof: String) -> Vec<Value> {
    vec![json!(measure), plan.into(), bound.into(), json!(proof)]
}

fn admission(config: &Config, solution: &Solution, splits: &BTreeMap<LinkId, Split>) -> Vec<Value> {
    let network = &config.network;
    let streams = &config.tas.streams;
    let mut loads = vec![0.0; network.links().len()];
    for (link, split) in splits {
        loads[link.index()] = split.scheduled;
    }
    let scheduled: Vec<_> = streams.keys().filter(|&index| streams[index].shaper == Shaper::Tas).collect();
    let (least_rejected, proof) = match Cut::find(network, &config.tas, &scheduled, &loads).first() {
        Some(cut) => {
            (cut.least_rejected, format!("a load of {} on {}", cut.percent(), cut.describe(network)))
        }
        None => (0, "all streams".to_owned()),
    };
    row("streams admitted", solution.admitted(), streams.len() - least_rejected, proof)
}

fn bandwidth(config: &Config, solution: &Solution, splits: &BTreeMap<LinkId, Split>) -> Option<Vec<Value>> {
    let network = &config.network;
    let percent = |share: f64| (share * 1e5).round() / 1e3;
    let left = Split::mean(network, splits)?.other_traffic;
    let most = bound::other_traffic(network, &config.tas, solution)?;
    let proof = "frames and guard bands on the plan's routes".to_owned();
    Some(row("bandwidth left between switches, %", percent(left), percent(most), proof))
}
