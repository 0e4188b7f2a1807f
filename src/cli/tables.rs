//! `treegate tables`

use anyhow::Result;
use serde_json::{Value, json};

use super::input::{Planned, exit_for, find};
use super::{Exit, output};
use crate::tables::field::Field;
use crate::{Compiler, target};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Planned,
    /// The switch to show
    #[arg(short, long, value_name = "NAME")]
    switch: String,
    /// Print the entries as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<Exit> {
    let (config, plan) = args.input.load()?;
    let switch = find(&config.network, "switch", &args.switch, config.network.switches())?;
    let tables = target::tables(&Compiler::new(&config, &plan), switch);
    if args.json {
        let entries = tables.0.iter().map(|(key, action)| {
            json!({"table": key.name(), "match": object(key.fields()), "action": action.name(), "params": object(action.fields())})
        });
        output::json(&entries.collect());
    } else {
        say!("{}", tables.to_string().trim_end());
    }
    Ok(exit_for(&plan))
}

fn object(fields: Vec<(&str, &dyn Field)>) -> Value {
    fields.into_iter().map(|(name, value)| (name, value.to_string())).collect()
}
