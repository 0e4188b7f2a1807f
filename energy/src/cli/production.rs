//! `treegate-energy production`

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use serde_json::json;

use super::output::{self, Output, Sheet};
use super::{Prices, seconds};
use crate::input::{Dates, Series};
use crate::production::{Goal, Plant, Schedule, schedule};

const POWER: Option<&str> = Some("Power, MW");

#[derive(clap::Args)]
pub struct Args {
    /// The plant's YAML file
    plant: PathBuf,
    #[command(flatten)]
    prices: Prices,
    #[command(flatten)]
    dates: Dates,
    /// Plan each day together with this many that follow
    #[arg(long, default_value_t = 1, value_name = "DAYS", value_parser = clap::value_parser!(u8).range(..=30))]
    look_ahead: u8,
    /// How long the solver may take for one day
    #[arg(long, default_value = "30", value_name = "SECONDS", value_parser = seconds)]
    time_limit: Duration,
    #[command(flatten)]
    output: Output,
}

pub fn run(args: Args) -> Result<()> {
    let files = args.output.files("production", &[&args.plant, &args.prices.prices])?;
    let (plant, prices) = (Plant::load(&args.plant)?, args.prices.read(args.dates)?);
    let (days, look_ahead) = (prices.days().len(), usize::from(args.look_ahead));
    let bar = output::progress(2 * days, "days, optimized and by default");
    let cheapest = schedule(&plant, &prices, Goal::Cheapest { look_ahead }, args.time_limit, || bar.inc(1))?;
    let default = schedule(&plant, &prices, Goal::Default, args.time_limit, || bar.inc(1));
    drop(bar);
    let default =
        default.inspect_err(|cause| eprintln!("warning: there is no default schedule: {cause}")).ok();
    if cheapest.unproven_days > 0 {
        eprintln!(
            "warning: on {} of {days} days the time ran out, and a cheaper schedule may exist",
            cheapest.unproven_days
        );
    }

    let cost = |schedule: &Schedule| schedule.costs.iter().sum::<f64>();
    let energy = |schedule: &Schedule| schedule.powers.iter().sum::<f64>() * prices.hours();
    let (from, to) = (prices.times[0].date(), prices.times[prices.times.len() - 1].date());
    let summary = json!({
        "from": from.to_string(), "to": to.to_string(), "look_ahead": look_ahead,
        "total_cost": cost(&cheapest), "default_cost": default.as_ref().map(cost),
        "energy_mwh": energy(&cheapest), "starts": cheapest.starts, "unproven_days": cheapest.unproven_days,
    });
    let mut rows = output::heading(["schedule", "cost, EUR", "saving", "energy, MWh", "peak, MW", "starts"]);
    for (name, schedule) in
        default.iter().map(|default| ("default", default)).chain([("optimized", &cheapest)])
    {
        let base = default.as_ref().filter(|_| name != "default");
        let saving = base.and_then(|base| {
            let turnover = base.costs.iter().map(|cost| cost.abs()).sum();
            output::percent(cost(base) - cost(schedule), turnover)
        });
        let saving = output::shown(saving);
        let peak = schedule.powers.iter().copied().fold(0.0, f64::max);
        let [cost, energy, peak] =
            [cost(schedule), energy(schedule), peak].map(|figure| format!("{figure:.2}"));
        rows.push(vec![name.to_owned(), cost, saving, energy, peak, schedule.starts.to_string()]);
    }
    let title = format!("{from} to {to}, with a look-ahead of {look_ahead}");
    files.deliver(&sheet(&plant, &prices, &cheapest, default.as_ref()), summary, &title, &rows)
}

fn sheet(plant: &Plant, prices: &Series, schedule: &Schedule, default: Option<&Schedule>) -> Sheet {
    let mut sheet = Sheet::of(&prices.times);
    sheet.add("price", Some("Price, EUR/MWh"), prices.columns[0].clone());
    for (prefix, schedule) in [("", schedule)].into_iter().chain(default.map(|default| ("default ", default)))
    {
        sheet.add(format!("{prefix}power"), POWER, schedule.powers.clone());
        sheet.add(format!("{prefix}cost"), None, schedule.costs.clone());
    }
    for (device, settings) in plant.devices.iter().zip(&schedule.settings) {
        let name = &device.name.value;
        sheet.add(
            format!("{name} mode"),
            None,
            settings.iter().map(|setting| setting.map_or(0.0, |(mode, _)| (mode + 1) as f64)),
        );
        sheet.add(
            format!("{name} rate"),
            Some("Rates, for an hour"),
            settings.iter().map(|setting| setting.map_or(0.0, |(_, rate)| rate)),
        );
    }
    for (storage, levels) in plant.storages.iter().zip(&schedule.levels) {
        sheet.add(format!("{} level", storage.name.value), Some("Storages"), levels.clone());
    }
    sheet
}
