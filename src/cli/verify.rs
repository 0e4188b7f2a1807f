//! `treegate verify`

use super::outage::Outage;
use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;
use treegate_model::Config;
use treegate_plan::Plan;

use super::output::counted;
use super::running::Running;
use super::{Exit, output};

#[derive(clap::Args)]
#[command(mut_arg("failed", |arg| arg.help("Take this link as failed, for a plan from `plan --failed`")))]
pub struct Args {
    /// The config file
    config: PathBuf,
    /// The plan file
    #[arg(required_unless_present = "controller", conflicts_with = "controller")]
    plan: Option<PathBuf>,
    #[command(flatten)]
    running: Running,
    #[command(flatten)]
    outage: Outage,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<Exit> {
    let config = Config::load(&args.config)?;
    let (config, plan) = match args.running.place() {
        Some(place) => args.running.load(place, config)?,
        None => {
            let plan = Plan::load(args.plan.unwrap_or_default(), &config)?;
            (config, plan)
        }
    };
    let config = args.outage.cut(config)?;
    let faults = plan.verify(&config);
    let rejected = plan.rejected().count();
    // A plan can be valid for its config, and still ask for what the switches do not do.
    let warnings = if faults.is_empty() { plan.warnings(&config) } else { Vec::new() };
    for warning in &warnings {
        tracing::warn!("{warning}");
    }
    if args.json {
        output::json(
            &json!({"valid": faults.is_empty(), "faults": faults, "rejected": rejected, "warnings": warnings}),
        );
    } else if faults.is_empty() {
        let carried = plan.bier.groups.len() + plan.seet.headers.len();
        say!(
            "valid: {}, {}, {rejected} rejected",
            counted(carried, "group"),
            counted(plan.tas.admitted(), "stream")
        );
    } else {
        say!("{}\ninvalid: {}", faults.join("\n"), counted(faults.len(), "fault"));
    }
    Ok(if faults.is_empty() { Exit::Done } else { Exit::Failed })
}
