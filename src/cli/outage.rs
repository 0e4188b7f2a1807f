//! `--failed` and `--failed-switch`, for the commands that repair a plan.

use super::{Exit, input};
use anyhow::Result;
use serde_json::{Value, json};
use treegate_model::Config;
use treegate_model::network::{LinkId, Network};
use treegate_model::text::{counted, first_few};
use treegate_plan::{Plan, Repair};

#[derive(clap::Args)]
pub struct Outage {
    /// Let the link between these two nodes fail, and move streams as the controller would. SWITCH:PORT picks one of
    /// parallel links
    #[arg(long, num_args = 2, value_names = ["NODE", "NODE"])]
    failed: Vec<String>,
    /// The same for all links of this switch
    #[arg(long, value_name = "SWITCH")]
    failed_switch: Vec<String>,
}

impl Outage {
    fn links(&self, config: &Config) -> Result<Vec<LinkId>> {
        let mut failed = Vec::new();
        for [a, b] in self.failed.as_chunks().0 {
            failed.extend(config.links_joining(a, b)?.first());
        }
        for name in &self.failed_switch {
            failed.extend(config.network.outgoing(config.switch(name)?));
        }
        Ok(failed)
    }

    /// The config with those links down. Ports keep their numbers.
    pub fn cut(&self, mut config: Config) -> Result<Config> {
        let failed = self.links(&config)?;
        if !failed.is_empty() {
            config.network = Network::cut(config.network, failed);
        }
        Ok(config)
    }

    /// `None` if nothing is to fail.
    pub fn repair(&self, config: &Config, plan: &Plan) -> Result<Option<Repair>> {
        let is_wanted = !self.failed.is_empty() || !self.failed_switch.is_empty();
        let failed = self.links(config)?;
        Ok(is_wanted.then(|| plan.repair(config, &failed)))
    }
}

/// Says what has become of the streams.
pub fn print(repair: &Repair, most: usize) {
    say!();
    let fates =
        [("moved", &repair.moved), ("lost", &repair.lost), ("with one copy left", &repair.unprotected)];
    for (fate, names) in fates.into_iter().filter(|(_, names)| !names.is_empty()) {
        say!("after the failure, {} {fate}: {}", counted(names.len(), "stream"), first_few(names, most));
    }
    if fates.iter().all(|(_, names)| names.is_empty()) {
        say!("the failure touches no stream");
    }
}

pub fn to_json(repair: &Repair) -> Value {
    json!({"moved": repair.moved, "lost": repair.lost, "unprotected": repair.unprotected})
}

/// A stream that is lost counts as one that is rejected.
pub fn exit_for(plan: &Plan, repair: Option<&Repair>) -> Exit {
    if repair.is_some_and(|repair| !repair.lost.is_empty()) { Exit::Rejected } else { input::exit_for(plan) }
}
