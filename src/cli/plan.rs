//! `treegate plan`

use super::outage::{self, Outage};
use std::path::PathBuf;

use anyhow::Result;
use treegate_model::Config;

use super::input::Search;
use super::output::Rows;
use super::{BadArgument, Exit, output, progress, summary};

#[derive(clap::Args)]
pub struct Args {
    /// The config file
    config: PathBuf,
    /// Write the plan to this file
    #[arg(short, long, value_name = "PLAN")]
    output: Option<PathBuf>,
    #[command(flatten)]
    search: Search,
    #[command(flatten)]
    outage: Outage,
    #[command(flatten)]
    rows: Rows,
    /// Print the plan instead of its summary
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<Exit> {
    let config = Config::load(&args.config)?;
    if args.output.as_ref().is_some_and(|path| output::is_same_file(path, &args.config)) {
        Err(BadArgument("--output would overwrite the config".to_owned()))?;
    }
    progress::stop_on_ctrl_c(args.search.monitor.clone())?;
    let plan = args.search.plan(&config)?;
    let repair = args.outage.repair(&config, &plan)?;
    let (config, plan) = repair.as_ref().map_or((&config, &plan), |repair| (&repair.config, &repair.plan));
    if let Some(path) = &args.output {
        output::write_file(path, &plan.to_json(config))?;
    }
    if args.json {
        say!("{}", plan.to_json(config).trim_end());
    } else {
        summary::overview(config, plan);
        summary::recirculation(config, plan, args.rows.most());
        summary::streams(config, plan, args.rows.most());
        summary::budgets(config, plan, args.rows.most());
        summary::ports(config, plan, args.rows.most());
        summary::queues(config, plan, args.rows.most());
        if let Some(repair) = &repair {
            outage::print(repair, args.rows.most());
        } else if plan.tas.admitted() > 0 {
            say!();
        }
        for rejection in plan.rejected() {
            say!("rejected {}: {}", rejection.name, rejection.reason);
        }
        for path in args.output.iter() {
            say!("wrote {}", path.display());
        }
    }
    Ok(outage::exit_for(plan, repair.as_ref()))
}
