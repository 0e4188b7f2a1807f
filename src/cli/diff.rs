//! `treegate diff`

use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;
use treegate_model::config::Source;
use treegate_model::text::first_few;
use treegate_model::{Config, InputError};
use treegate_plan::{Change, Difference, Plan, PlanFile, PlanOptions, Previous};

use super::output::Rows;
use super::running::Running;
use super::{Exit, output, progress};
use crate::drivers;

#[derive(clap::Args)]
#[command(
    mut_arg("controller", |arg| arg.help("Against what this controller runs: its address, or its state file")),
    after_help = "It changes nothing. Exits with 3 if a stream or a group would be rejected that is not now."
)]
pub struct Args {
    /// The new config
    config: PathBuf,
    /// Against this plan, as `plan --previous` would change it
    #[arg(long, value_name = "PLAN", required_unless_present = "controller", conflicts_with = "controller")]
    previous: Option<PathBuf>,
    #[command(flatten)]
    running: Running,
    /// As for `run`, if the controller has that flag
    #[arg(long, requires = "controller")]
    built_in: bool,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Args)]
pub struct Format {
    #[command(flatten)]
    rows: Rows,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<Exit> {
    let config = Config::load(&args.config)?;
    if let Some(path) = &args.previous {
        let earlier = PlanFile::read(&Source::open(path)?)?;
        let mut options = PlanOptions::default();
        options.previous = Previous::load(path, &config)?;
        let plan = progress::show(&options.monitor, || Plan::with_options(&config, &options));
        return Ok(args.format.deliver(&Difference::between(&earlier, &plan.by_names(&config))));
    }
    let place = args.running.place().expect("clap requires one of the two");
    let (state, source) = args.running.state(place)?;
    let config = if args.built_in { config.on_built_in_switches() } else { config };
    let (difference, objection) = treegate_controller::preview(config, drivers::driver, state)
        .ok_or_else(|| InputError::new(source.path(), "the controller has no plan"))?;
    let exit = args.format.deliver(&difference);
    match objection {
        Some(cause) => anyhow::bail!("the controller would refuse this config: {cause}"),
        None => Ok(exit),
    }
}

impl Format {
    /// Prints the difference, and returns how the command ends.
    pub fn deliver(&self, difference: &Difference) -> Exit {
        if self.json {
            output::json(&json!(difference));
        } else {
            print(difference, self.rows.most());
        }
        if difference.rejected.is_empty() { Exit::Done } else { Exit::Rejected }
    }
}

fn print(difference: &Difference, most_rows: usize) {
    let Difference { added, removed, moved, rejected, talkers, renumbered, not_compared, .. } = difference;
    if difference.is_empty() {
        say!("no stream, group or port changes");
    } else {
        say!(
            "{} added, {} removed, {} moved, {} rejected",
            added.len(),
            removed.len(),
            moved.len(),
            rejected.len()
        );
    }
    let (lost, refused): (Vec<&Change>, _) = rejected.iter().partition(|change| change.was_carried);
    let lists = [
        ("lost", lost),
        ("rejected", refused),
        ("removed", removed.iter().collect()),
        ("moved", moved.iter().collect()),
        ("added", added.iter().collect()),
    ];
    let rows = lists.into_iter().flat_map(|(fate, changes)| {
        changes.into_iter().map(move |change| {
            [fate, &change.kind, &change.name, change.detail.as_deref().unwrap_or("")].map(str::to_owned)
        })
    });
    output::section(["change", "kind", "name", "detail"], rows.collect(), most_rows);
    let rows = talkers.iter().map(|talker| [talker.name.clone(), first_few(&talker.streams, 8)]);
    output::section(["talker", "must send differently"], rows.collect(), most_rows);
    let ports = |numbers: &[u16]| Vec::from_iter(numbers.iter().map(u16::to_string)).join(", ");
    let rows =
        renumbered.iter().map(|row| [row.name.clone(), row.peer.clone(), ports(&row.from), ports(&row.to)]);
    output::section(["switch", "cable to", "port", "becomes"], rows.collect(), most_rows);
    if !renumbered.is_empty() {
        say!(
            "\nPorts count in the order of `links`. If no cable has moved, give their numbers, as in \"s1:3\"."
        );
    }
    if !not_compared.is_empty() {
        say!("\nnot compared, since the earlier plan does not have them: {}", not_compared.join(", "));
    }
}
