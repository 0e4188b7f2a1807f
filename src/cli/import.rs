//! `treegate import`

use std::path::PathBuf;

use anyhow::Result;
use treegate_model::Config;
use treegate_model::config::Source;
use treegate_model::config::import::{Options, import};

use super::{BadArgument, Exit, output};

#[derive(clap::Args)]
pub struct Args {
    /// A containerlab, MiniEdit, p4app.json, topology.json, Graphviz, GraphML, GML, node-link JSON, BRITE, SNDlib,
    /// edge list, TAS_Benchmark, tsnkit or Rostock (.pat, .top) file
    file: PathBuf,
    /// The other file of tsnkit or of a Rostock scenario [default: the one beside it whose name matches]
    companion: Option<PathBuf>,
    /// Add so many hosts to each switch, for a graph that has none
    #[arg(long, default_value_t = 0, value_name = "N")]
    hosts: u8,
    /// Write the config to this file, instead of standard output
    #[arg(short, long, value_name = "CONFIG")]
    output: Option<PathBuf>,
}

pub fn run(args: Args) -> Result<Exit> {
    output::spare_inputs(args.output.as_deref(), args.companion.iter().chain([&args.file]))?;
    let source = Source::open(&args.file)?;
    let Some(imported) =
        import(&source, Options { companion: args.companion.as_deref(), hosts: args.hosts.into() })?
    else {
        Config::load(&args.file)?;
        return Err(BadArgument(format!("{} is a treegate config already", args.file.display())).into());
    };
    Config::of_imported(&source, &imported)?;
    output::deliver(args.output.as_deref(), &imported.yaml).map(|()| Exit::Done)
}
