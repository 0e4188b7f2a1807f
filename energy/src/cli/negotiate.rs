//! `treegate-energy negotiate`

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use chrono::NaiveDate;
use clap::ValueEnum;
use serde_json::{Value, json};

use super::output::{self, Output, Sheet};
use super::{Prices, seconds};
use crate::input::{Amount, Dates};
use crate::negotiation::{Agreement, Day, Group, Mechanism, Profile, load};
use crate::program::Infeasible;

const LOAD: Option<&str> = Some("The group's load, kW");

#[derive(clap::Args)]
pub struct Args {
    /// The group's YAML file
    group: PathBuf,
    #[command(flatten)]
    prices: Prices,
    /// The day, as 2018-05-07
    #[arg(long)]
    date: NaiveDate,
    /// The group's power limit, in the place of the file's
    #[arg(long, value_name = "KW")]
    limit: Option<Amount>,
    /// Which to run
    #[arg(long, value_enum, value_delimiter = ',', default_value = "optimum,sequential,simultaneous")]
    methods: Vec<Mechanism>,
    /// How long the aggregator may take to pick among one round's offers
    #[arg(long, default_value = "1", value_name = "SECONDS", value_parser = seconds)]
    time_limit: Duration,
    #[command(flatten)]
    output: Output,
}

pub fn run(args: Args) -> Result<()> {
    let (files, mut group) =
        (args.output.files("negotiate", &[&args.group, &args.prices.prices])?, Group::load(&args.group)?);
    group.limit = args.limit.unwrap_or(group.limit);
    let prices = args.prices.read(Dates { from: Some(args.date), to: Some(args.date) })?;
    let day = Day::new(&group, &prices, args.time_limit);
    let (mut optimum, preferred) =
        (Some(day.optimum()?), Vec::from_iter(day.parties.iter().map(|party| party.preferred())));

    let mut sheet = Sheet::of(&prices.times);
    sheet.add("price", Some("Price, EUR/MWh"), prices.columns[0].clone());
    sheet.add("limit", LOAD, day.limits.clone());
    sheet.add("preferred", LOAD, load(&preferred));
    let costs = |profiles: &[Profile]| {
        Vec::from_iter(day.parties.iter().zip(profiles).map(|(party, profile)| party.cost(profile)))
    };
    let bases = costs(&preferred);
    let base: f64 = bases.iter().sum();
    let turnovers =
        Vec::from_iter(day.parties.iter().zip(&preferred).map(|(party, profile)| party.turnover(profile)));
    let mut rows = output::heading(["method", "cost, EUR", "increase", "worst increase", "profiles each"]);
    let (mut summary, mut failed) = (json!({"preferred_cost": base}), Vec::new());
    for mechanism in Mechanism::value_variants().iter().filter(|mechanism| args.methods.contains(mechanism)) {
        let name = mechanism.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default();
        let bar = output::progress(100, "negotiating");
        let on_step = |done: f64| bar.set_position((100.0 * done) as u64);
        let agreement = match mechanism {
            Mechanism::Optimum => optimum.take(),
            Mechanism::Sequential => day.sequential(on_step),
            Mechanism::Simultaneous => day.simultaneous(on_step),
        };
        let Some(Agreement { profiles, offers }) = agreement else {
            summary[&name] = Value::Null;
            failed.push(name);
            continue;
        };
        let (own, each) = (costs(&profiles), offers as f64 / profiles.len() as f64);
        let total = own.iter().sum::<f64>();
        let increase = output::percent(total - base, turnovers.iter().sum());
        let increases =
            (0..own.len()).filter_map(|party| output::percent(own[party] - bases[party], turnovers[party]));
        let worst = increases.fold(0.0, f64::max);
        let by_name: Value = day.parties.iter().map(|party| party.name.clone()).zip(own).collect();
        summary[&name] = json!({"total_cost": total, "increase_percent": increase.unwrap_or(0.0), "profiles_each": each, "costs": by_name});
        rows.push(vec![
            name.clone(),
            format!("{total:.2}"),
            output::shown(increase),
            format!("{worst:.2}%"),
            format!("{each:.1}"),
        ]);
        sheet.add(&name, LOAD, load(&profiles));
        day.parties
            .iter()
            .zip(profiles)
            .for_each(|(party, profile)| sheet.add(format!("{name}: {}", party.name), None, profile));
    }
    files.deliver(
        &sheet,
        summary,
        &format!("{}: with no limit, the group would pay {base:.2} EUR", args.date),
        &rows,
    )?;
    if !failed.is_empty() {
        Err(Infeasible(format!(
            "{} approval has not kept the group's limit, though the optimum can; a higher limit or a longer --time-limit may help",
            failed.join(" and ")
        )))?;
    }
    Ok(())
}
