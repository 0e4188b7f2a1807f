//! `treegate tables`

use anyhow::{Result, anyhow};
use serde_json::json;
use treegate_device::tables::{Compiler, Tables};
use treegate_model::Config;

use super::input::{Planned, Timeout, exit_for, find};
use super::{Exit, block_on, output};
use crate::drivers;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Planned,
    /// The switch to show
    #[arg(short, long, value_name = "NAME")]
    switch: String,
    /// Read the entries that the switch has now, instead of the plan's
    #[arg(long, conflicts_with_all = ["plan", "controller"])]
    installed: bool,
    #[command(flatten)]
    timeout: Timeout,
    /// Print the entries as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<Exit> {
    if args.installed {
        return show_installed(&args);
    }
    let (config, plan) = args.input.load()?;
    let switch = find(&config.network, "switch", &args.switch, config.network.switches())?;
    let driver = drivers::driver(config.network.switch(switch));
    print(&driver.tables(&Compiler::new(&config, &plan), switch), args.json);
    if !args.json {
        eprintln!("These are the plan's entries. --installed reads the switch's own.");
    }
    Ok(exit_for(&plan))
}

fn show_installed(args: &Args) -> Result<Exit> {
    let network = Config::load(&args.input.config)?.network;
    let switch = network.switch(find(&network, "switch", &args.switch, network.switches())?);
    let reading = drivers::connector(switch).read_entries(switch, args.timeout.duration());
    let (tables, foreign) =
        block_on(async { reading.await.map_err(|cause| anyhow!("{}: {cause}", switch.name)) })?;
    print(&tables, args.json);
    if foreign > 0 {
        tracing::warn!("{} has {foreign} more entries, which treegate cannot have written", switch.name);
    }
    Ok(Exit::Done)
}

fn print(tables: &Tables, as_json: bool) {
    if as_json {
        let entries = tables.entries().map(|entry| {
            json!({"table": entry.table, "match": entry.fields, "action": entry.action, "params": entry.params})
        });
        output::json(&entries.collect());
    } else {
        say!("{}", tables.to_string().trim_end());
    }
}
