//! `treegate import`

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::Result;
use treegate_import::{capture, list, with_streams};
use treegate_model::Config;
use treegate_model::config::Source;
use treegate_model::config::import::{Options, import};
use treegate_model::network::Nanos;
use treegate_model::text::{counted, parse_share};
use treegate_plan::{Plan, PlanOptions};
use treegate_switch::dataplane::capture::Reader;

use super::output::Rows;
use super::{BadArgument, Exit, output};

/// What a pcap, a pcapng or a gzip file starts with, in either byte order.
const CAPTURE_MAGIC: [&[u8]; 6] = [
    b"\xa1\xb2\xc3\xd4",
    b"\xd4\xc3\xb2\xa1",
    b"\xa1\xb2\x3c\x4d",
    b"\x4d\x3c\xb2\xa1",
    b"\x0a\x0d\x0d\x0a",
    b"\x1f\x8b",
];

#[derive(clap::Args)]
pub struct Args {
    /// A containerlab, MiniEdit, p4app.json, topology.json, Graphviz, GraphML, GML, node-link JSON, BRITE, SNDlib,
    /// edge list, TAS_Benchmark, tsnkit or Rostock (.pat, .top) file; or a config, to add streams to
    file: PathBuf,
    /// For a config: a capture, whose periodic flows become streams, or a list of streams in CSV or xlsx. For tsnkit or a
    /// Rostock scenario: the other file [default: the one beside it whose name matches]
    companion: Option<PathBuf>,
    /// Add so many hosts to each switch, for a graph that has none
    #[arg(long, default_value_t = 0, value_name = "N")]
    hosts: u8,
    /// Write the config to this file, instead of standard output
    #[arg(short, long, value_name = "CONFIG")]
    output: Option<PathBuf>,
    /// Give the streams of a capture this limit [default: each one's period]
    #[arg(long, value_name = "TIME", requires = "companion")]
    max_latency: Option<Nanos>,
    /// Allow a capture's flows this much more jitter than they have shown
    #[arg(long, default_value = "50%", value_name = "SHARE", value_parser = parse_share)]
    headroom: f64,
    /// Allow them at least this jitter, as for a host that can stall and then catch up
    #[arg(long, default_value = "0", value_name = "TIME")]
    min_jitter: Nanos,
    #[command(flatten)]
    rows: Rows,
}

pub fn run(args: Args) -> Result<Exit> {
    output::spare_inputs(args.output.as_deref(), args.companion.iter().chain([&args.file]))?;
    let source = Source::open(&args.file)?;
    let options = Options { companion: args.companion.as_deref(), hosts: args.hosts.into() };
    match (import(&source, options)?, &args.companion) {
        (Some(imported), _) => {
            Config::of_imported(&source, &imported)?;
            output::deliver(args.output.as_deref(), &imported.yaml).map(|()| Exit::Done)
        }
        (None, Some(streams)) => add_streams(&args, &source, streams),
        (None, None) => {
            Config::load(&args.file)?;
            Err(BadArgument(format!("{} is a treegate config already", args.file.display())).into())
        }
    }
}

fn add_streams(args: &Args, source: &Source, path: &Path) -> Result<Exit> {
    let mut config = Config::read(source)?;
    let mut additions = if is_capture(path) {
        let options = capture::Options {
            headroom: args.headroom,
            min_jitter: args.min_jitter,
            max_latency: args.max_latency,
        };
        capture::read(Reader::open(path)?, &mut config, options)?
    } else if args.max_latency.is_some() {
        return Err(
            BadArgument("--max-latency is for a capture; a list has a column for it".to_owned()).into()
        );
    } else {
        list::read(path, &mut config)?
    };
    let text = with_streams(source, config.tas.streams.len(), &mut additions)?;
    output::deliver(args.output.as_deref(), &text)?;

    tracing::info!("added {}", counted(additions.streams.len(), "stream"));
    warn_of_first(additions.notes, args.rows.most());
    if let Some(Err(error)) = args.output.as_deref().filter(|path| path.is_file()).map(Config::load) {
        tracing::warn!("the new config's paths count from its own folder: {}", error.brief());
    }
    warn_of_first(rejections(&config), args.rows.most());
    Ok(Exit::Done)
}

/// A pipe cannot be looked into and read again, so it counts as a capture.
fn is_capture(path: &Path) -> bool {
    if path.exists() && !path.is_file() && !path.is_dir() {
        return true;
    }
    let mut start = [0; 4];
    let has_start = std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok();
    has_start && CAPTURE_MAGIC.iter().any(|magic| start.starts_with(magic))
}

/// The shaped streams that a first plan leaves out. A schedule is worth a longer search, which is for `plan` to make.
fn rejections(config: &Config) -> Vec<String> {
    let mut config = config.without_groups();
    config.tas.streams.retain(|stream| !stream.shaper.may_be_scheduled());
    let mut options = PlanOptions::default();
    options.time_limit = Some(std::time::Duration::ZERO);
    let plan = Plan::with_options(&config, &options);
    plan.rejected()
        .map(|rejection| format!("`plan` will reject {}: {}", rejection.name, rejection.reason))
        .collect()
}

fn warn_of_first(mut warnings: Vec<String>, most: usize) {
    let more = warnings.split_off(most.min(warnings.len())).len();
    warnings.extend((more > 0).then(|| format!("and {more} more, which --all lists")));
    output::warn(warnings);
}
