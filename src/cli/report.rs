//! `treegate report`

use std::path::PathBuf;

use anyhow::Result;
use treegate_export::report;
use treegate_optimizers::effort::{Effort, Monitor};

use super::input::{Planned, exit_for};
use super::{Exit, output, progress};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Planned,
    /// The page to write
    #[arg(short, long, default_value = "report.html", value_name = "FILE")]
    output: PathBuf,
    /// Leave out the comparison of transports, which takes long on the largest networks
    #[arg(long)]
    no_evaluation: bool,
}

pub fn run(args: Args) -> Result<Exit> {
    output::spare_inputs(Some(&args.output), args.input.paths())?;
    let (config, plan) = args.input.load()?;
    let monitor = Monitor::default();
    let mut data = report::data(&config, &plan);
    data["title"] =
        args.input.paths().next().and_then(|path| path.file_name()).map(|name| name.to_string_lossy()).into();
    if !args.no_evaluation {
        data["studies"] = progress::show(&monitor, || {
            report::studies(&config, &plan, Effort::new(args.input.seed(), None, &monitor))
        });
    }
    output::write_file(&args.output, &report::page(Some(&data)))?;
    say!("wrote {}", args.output.display());
    Ok(exit_for(&plan))
}
