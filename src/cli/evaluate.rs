//! `treegate evaluate`

use super::outage::Outage;
use std::path::PathBuf;
use treegate_model::text::first_few;
use treegate_plan::{Plan, PlanOptions};

use anyhow::Result;
use serde_json::Value;
use treegate_analysis::evaluation::{Carrier, Options, Study, Table, evaluate, outages};
use treegate_model::Config;
use treegate_model::network::{Bytes, Group};
use treegate_optimizers::effort::{Effort, Monitor};

use super::output::Rows;
use super::{BadArgument, Exit, output, progress};

/// In one cell of a printed table.
const MOST_NAMES: usize = 4;

#[derive(clap::Args)]
pub struct Args {
    /// The config file
    config: PathBuf,
    /// What to compare
    #[arg(value_enum, default_value = "traffic")]
    study: Study,
    /// Which transports to compare
    #[arg(long, value_enum, value_delimiter = ',', default_value = "unicast,ip-multicast,bier,seet")]
    transports: Vec<Carrier>,
    /// Send from one host at each switch to all the others. That is the default where there is no group
    #[arg(long)]
    all_to_all: bool,
    /// Give each host a BIER bit instead of each switch, as the SEET paper does
    #[arg(long)]
    host_bits: bool,
    /// The size of IP packets, where no group states it
    #[arg(long, default_value_t = Group::USUAL_SIZE)]
    size: Bytes,
    /// The random groups of each size
    #[arg(long, default_value_t = 100, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=10_000))]
    samples: u16,
    /// The same config and seed give the same result
    #[arg(long, default_value_t = 0, value_name = "N")]
    seed: u64,
    #[command(flatten)]
    outage: Outage,
    /// Of the failures, show only what they do to the streams. That is then the table of --csv
    #[arg(long)]
    streams: bool,
    #[command(flatten)]
    rows: Rows,
    /// Print the result as JSON
    #[arg(long, conflicts_with = "csv")]
    json: bool,
    /// Print the result as CSV
    #[arg(long)]
    csv: bool,
}

pub fn run(mut args: Args) -> Result<Exit> {
    let config = Config::load(&args.config)?;
    let monitor = Monitor::default();
    let (least, most) = Group::SIZES;
    if !(least..=most).contains(&args.size) {
        Err(BadArgument(format!("an IP packet has {least} to {most}")))?;
    }
    args.transports.sort();
    args.transports.dedup();
    let options = Options {
        carriers: &args.transports,
        size: args.size,
        samples: args.samples.into(),
        is_all_to_all: args.all_to_all,
        has_host_bits: args.host_bits,
        positions: None,
    };
    let has_streams = args.study == Study::Failures && !config.tas.streams.is_empty();
    if args.streams && !has_streams {
        Err(BadArgument("--streams is for the study `failures`, and a config with streams".to_owned()))?;
    }
    // A CSV file has one table.
    let shows_streams = args.streams || has_streams && !args.csv;
    let streams = shows_streams.then(|| streams_table(&config, &args, &monitor)).transpose()?;
    let (table, second) = match streams {
        Some(streams) if args.streams => (streams, None),
        streams => {
            let config = args.outage.cut(config)?;
            let effort = Effort::new(args.seed, None, &monitor);
            let table = progress::show(&monitor, || evaluate(&config, args.study, &options, effort));
            (table.map_err(BadArgument)?, streams)
        }
    };
    if args.json {
        let mut json = table.to_json();
        if let Some(streams) = second {
            json["streams"] = streams.to_json();
        }
        output::json(&json);
    } else if args.csv {
        say!("{}", to_csv(&table).trim_end());
    } else {
        let is_long = matches!(args.study, Study::Links | Study::Failures);
        let most = if is_long { args.rows.most() } else { usize::MAX };
        print(&table, most);
        if let Some(streams) = second {
            say!();
            print(&streams, most);
        }
    }
    Ok(Exit::Done)
}

fn streams_table(config: &Config, args: &Args, monitor: &Monitor) -> Result<Table> {
    let mut config = config.clone();
    config.groups.clear();
    let mut options = PlanOptions::default();
    options.seed = args.seed;
    let mut plan = progress::show(&options.monitor, || Plan::with_options(&config, &options));
    if let Some(repair) = args.outage.repair(&config, &plan)? {
        (config, plan) = (repair.config, repair.plan);
    }
    Ok(progress::show(monitor, || outages(&config, &plan, monitor)))
}

fn print(table: &Table, most: usize) {
    let heading = table.columns.iter().map(|column| column.replace('_', " ").replace(" ip", " IP"));
    let rows = table.rows.iter().map(|row| row.iter().map(to_text).collect::<Vec<_>>());
    say!("{}", table.workload);
    output::section(heading, rows.collect(), most);
}

fn names(cells: &[Value]) -> Vec<&str> {
    cells.iter().filter_map(Value::as_str).collect()
}

fn to_text(cell: &Value) -> String {
    match cell {
        Value::String(text) => text.clone(),
        Value::Number(number) if number.is_f64() => format!("{:.3}", number.as_f64().unwrap_or_default()),
        Value::Array(cells) if !cells.is_empty() => first_few(&names(cells), MOST_NAMES),
        Value::Null | Value::Array(_) => "-".to_owned(),
        other => other.to_string(),
    }
}

fn to_csv(table: &Table) -> String {
    let field = |cell: &Value| match cell {
        Value::String(text) => treegate_export::as_text(text),
        Value::Array(cells) => treegate_export::as_text(&names(cells).join(", ")),
        Value::Null => String::new(),
        other => other.to_string(),
    };
    treegate_export::csv(&table.columns, table.rows.iter().map(|row| row.iter().map(field)))
}
