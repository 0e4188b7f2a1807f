//! `treegate evaluate`

use std::path::PathBuf;

use anyhow::Result;
use serde_json::Value;
use treegate_analysis::evaluation::{Carrier, Options, Study, Table, evaluate};
use treegate_model::Config;
use treegate_model::network::{Bytes, Group};
use treegate_optimizers::effort::{Effort, Monitor};

use super::output::Rows;
use super::{BadArgument, Exit, output, progress};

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
    let table = progress::show(&monitor, || {
        evaluate(&config, args.study, &options, Effort::new(args.seed, None, &monitor))
    });
    let table = table.map_err(BadArgument)?;
    if args.json {
        output::json(&table.to_json());
    } else if args.csv {
        say!("{}", to_csv(&table).trim_end());
    } else {
        let is_long = matches!(args.study, Study::Links | Study::Failures);
        let heading: Vec<String> =
            table.columns.iter().map(|column| column.replace('_', " ").replace(" ip", " IP")).collect();
        let rows = table.rows.iter().map(|row| row.iter().map(to_text).collect::<Vec<_>>());
        say!("{}", table.workload);
        output::section(heading, rows.collect(), if is_long { args.rows.most() } else { usize::MAX });
    }
    Ok(Exit::Done)
}

fn to_text(cell: &Value) -> String {
    match cell {
        Value::String(text) => text.clone(),
        Value::Number(number) if number.is_f64() => format!("{:.3}", number.as_f64().unwrap_or_default()),
        Value::Null => "-".to_owned(),
        other => other.to_string(),
    }
}

fn to_csv(table: &Table) -> String {
    let field = |cell: &Value| match cell {
        Value::String(text) => treegate_export::as_text(text),
        Value::Null => String::new(),
        other => other.to_string(),
    };
    treegate_export::csv(&table.columns, table.rows.iter().map(|row| row.iter().map(field)))
}
