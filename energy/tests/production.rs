//! `production`, against a checker that replays its schedules and a search of all schedules.

mod common;

use std::collections::HashMap;

use common::{Folder, YEAR, assert_near, number, series};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

const CEMENT: &str = include_str!("../examples/cement.yaml");
const SLACK: f64 = 1e-3;

/// By slot and device: the mode from 1, or 0, and the rate.
type Settings = Vec<Vec<(usize, f64)>>;

fn or(value: &Value, default: f64) -> f64 {
    value.as_f64().unwrap_or(default)
}

fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// The tests' spans are `HH:00-HH:00`.
fn covers(span: &Value, hour: f64, default: bool) -> bool {
    span.as_str()
        .map_or(default, |span| (span[..2].parse().unwrap()..span[6..8].parse().unwrap()).contains(&hour))
}

fn within(value: f64, bounds: &Value) -> bool {
    (or(&bounds["min"], 0.0) - SLACK..=or(&bounds["max"], 1e18) + SLACK).contains(&value)
}

/// The cost of a schedule, or the limit that it breaks.
fn replay(plant: &Value, prices: &[f64], slots: usize, settings: &Settings) -> Result<f64, &'static str> {
    let check = |holds: bool, limit| if holds { Ok(()) } else { Err(limit) };
    let (hours, devices) = (24.0 / slots as f64, items(&plant["devices"]));
    let hour = |slot: usize| (slot % slots) as f64 * hours;
    let mode =
        |slot: usize, device: usize| &devices[device]["modes"][settings[slot][device].0.wrapping_sub(1)];
    let made = |slot: usize, device: usize, key: &str, storage: &str| {
        or(&mode(slot, device)[key][storage], 0.0) * settings[slot][device].1 * hours
    };
    let consumers = |slot: usize| {
        items(&plant["consumers"])
            .iter()
            .filter(move |consumer| covers(&consumer["during"], hour(slot), true))
    };
    let power = |slot: usize| {
        let own = (0..devices.len()).map(|d| {
            or(&mode(slot, d)["power"], 0.0) + or(&mode(slot, d)["energy"], 0.0) * settings[slot][d].1
        });
        own.chain(consumers(slot).map(|consumer| or(&consumer["power"], 0.0))).sum::<f64>()
    };
    let all = Vec::from_iter(0..prices.len());
    let mut cost = all.iter().map(|&slot| power(slot) * hours * prices[slot]).sum();

    for storage in items(&plant["storages"]) {
        let (name, mut level) = (storage["name"].as_str().unwrap(), number(&storage["start"]));
        for &slot in &all {
            level += (0..devices.len())
                .map(|d| made(slot, d, "makes", name) - made(slot, d, "takes", name))
                .sum::<f64>();
            level -= consumers(slot).map(|consumer| hours * or(&consumer["takes"][name], 0.0)).sum::<f64>();
            check(within(level, storage), "level")?;
        }
        check(level + SLACK >= or(&storage["target"], 0.0), "target")?;
    }
    for (d, device) in devices.iter().enumerate() {
        let is_on = |slot: usize| settings[slot][d].0 > 0;
        for &slot in &all {
            let (mode, rate) = (mode(slot, d), settings[slot][d].1);
            let rates = json!({"min": or(&mode["rate"], or(&mode["min_rate"], 0.0)), "max": or(&mode["rate"], or(&mode["max_rate"], 0.0))});
            check(within(rate, &rates), "rate")?;
            check(
                !covers(&device[if is_on(slot) { "forbidden" } else { "mandatory" }], hour(slot), false),
                "times",
            )?;
        }
        let runs = Vec::from_iter(all.chunk_by(|&a, &b| is_on(a) == is_on(b)).filter(|run| is_on(run[0])));
        let pause = or(&device["lead_hours"], 0.0).max(or(&device["overrun_hours"], 0.0));
        check(
            runs.windows(2).all(|pair| (pair[1][0] - pair[0][pair[0].len() - 1] - 1) as f64 * hours >= pause),
            "pause",
        )?;
        let starts = |day: &[usize]| runs.iter().filter(|run| day.contains(&run[0])).count() as f64;
        check(all.chunks(slots).all(|day| starts(day) <= or(&device["starts_per_day"], 1e9)), "starts")?;
        cost += or(&device["start_cost"], 0.0) * runs.len() as f64;
        for (key, spans) in [("per_run", runs.clone()), ("per_day", all.chunks(slots).collect())] {
            for (storage, bounds) in device[key].as_object().into_iter().flatten() {
                check(
                    spans.iter().all(|span| {
                        within(span.iter().map(|&slot| made(slot, d, "makes", storage)).sum(), bounds)
                    }),
                    key,
                )?;
            }
        }
    }
    for (limit, day) in
        items(&plant["limits"]).iter().flat_map(|limit| all.chunks(slots).map(move |day| (limit, day)))
    {
        let during = || day.iter().copied().filter(|&slot| covers(&limit["during"], hour(slot), true));
        check(during().all(|slot| power(slot) <= or(&limit["power"], 1e9) + SLACK), "power")?;
        check(
            during().map(|slot| power(slot) * hours).sum::<f64>()
                <= or(&limit["energy_per_day"], 1e9) + SLACK,
            "energy",
        )?;
        let running = |slot: usize| {
            (0..devices.len())
                .filter(|&d| {
                    settings[slot][d].0 > 0 && items(&limit["devices"]).contains(&devices[d]["name"])
                })
                .count()
        };
        check(during().all(|slot| running(slot) <= 1), "exclusion")?;
    }
    Ok(cost)
}

/// Two devices in a row, each with some of the features. Without `is_continuous` each has one fixed rate.
fn random_plant(rng: &mut ChaCha8Rng, is_continuous: bool) -> Value {
    let span = |rng: &mut ChaCha8Rng| ["00:00-08:00", "08:00-16:00", "16:00-24:00"][rng.random_range(0..3)];
    let devices = [("a", json!({}), "half"), ("b", json!({"half": 0.8}), "whole")].map(|(name, takes, output)| {
        let mode = |keys: Value| {
            let mut mode = json!({"energy": 0.1, "takes": takes, "makes": {output: 1}});
            keys.as_object().unwrap().iter().for_each(|(key, value)| mode[key] = value.clone());
            mode
        };
        let modes = [mode(json!({"rate": 10, "power": 0.2})), mode(json!({"min_rate": rng.random_range(0..4), "max_rate": 7}))];
        let mut device = json!({"name": name, "modes": modes[if is_continuous { rng.random_range(0..2)..2 } else { 0..1 }]});
        for (key, value) in [
            ("start_cost", json!(rng.random_range(1..200))),
            ("starts_per_day", json!(1)),
            (["lead_hours", "overrun_hours"][rng.random_range(0..2)], json!(rng.random_range(1..14))),
            ("per_run", json!({output: {"min": rng.random_range(0..120), "max": rng.random_range(120..250)}})),
            ("per_day", json!({output: {"min": rng.random_range(0..60), "max": rng.random_range(80..200)}})),
            (["mandatory", "forbidden"][rng.random_range(0..2)], json!(span(rng))),
        ] {
            if rng.random_bool(0.35) {
                device[key] = value;
            }
        }
        device
    });
    let limits = [
        json!({"power": 1.5, "during": span(rng)}),
        json!({"energy_per_day": 28}),
        json!({"devices": ["a", "b"]}),
    ];
    json!({
        "storages": [{"name": "half", "min": 10, "max": 300, "start": 90}, {"name": "whole", "max": 400, "start": 60, "target": rng.random_range(0..80)}],
        "devices": devices,
        "consumers": [{"name": "shop", "takes": {"whole": 3}}, {"name": "light", "power": 0.2, "during": span(rng)}],
        "limits": Vec::from_iter(limits.into_iter().filter(|_| rng.random_bool(0.3))),
    })
}

/// The cost, once the checker has found the same; or `None` for an infeasible plant.
fn solve(plant: &Value, prices: &[f64], slots: usize, look_ahead: usize) -> Option<f64> {
    let prices_csv = series("price", slots, prices.iter().map(|&price| vec![price]));
    let folder = Folder::new(&[("plant.yaml", plant.to_string()), ("prices.csv", prices_csv)]);
    let run =
        folder.run(&format!("production plant.yaml --prices prices.csv --look-ahead {look_ahead} --json"));
    if run.code == 3 {
        run.says("be kept");
        return None;
    }
    let (cost, columns) = (number(&run.expect(0).json()["total_cost"]), folder.columns("production"));
    let setting = |slot: usize, name: &str| {
        (columns[&format!("{name} mode")][slot] as usize, columns[&format!("{name} rate")][slot])
    };
    let settings = (0..prices.len()).map(|slot| vec![setting(slot, "a"), setting(slot, "b")]).collect();
    assert_near(
        replay(plant, prices, slots, &settings).unwrap_or_else(|limit| panic!("{limit} in {plant}")),
        cost,
        0.01,
    );
    Some(cost)
}

#[test]
fn every_schedule_keeps_every_limit_from_day_to_day() {
    let mut solved = 0;
    for seed in 0..80 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let prices = Vec::from_iter((0..4 * 6).map(|_| f64::from(rng.random_range(-20..90))));
        solved += usize::from(solve(&random_plant(&mut rng, true), &prices, 6, seed as usize % 2).is_some());
    }
    assert!(solved > 40, "{solved}");
}

#[test]
fn no_schedule_is_cheaper_and_none_exists_for_an_infeasible_plant() {
    let mut feasible = 0;
    for seed in 0..60 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let (plant, prices) = (
            random_plant(&mut rng, false),
            Vec::from_iter((0..6).map(|_| f64::from(rng.random_range(-20..90)))),
        );
        let settings = |bits: usize| {
            (0..6)
                .map(|slot| [0, 6].map(|d| bits >> (slot + d) & 1).map(|on| (on, 10.0 * on as f64)).to_vec())
                .collect()
        };
        let least =
            (0..1 << 12).flat_map(|bits| replay(&plant, &prices, 3, &settings(bits))).reduce(f64::min);
        let found = solve(&plant, &prices, 3, 1);
        assert_eq!(found.is_some(), least.is_some(), "{plant}");
        found
            .zip(least)
            .into_iter()
            .for_each(|(found, least)| assert_near(found, least, 0.01 + 2e-4 * least.abs()));
        feasible += usize::from(found.is_some());
    }
    assert!((20..60).contains(&feasible), "{feasible}");
}

#[test]
fn the_cement_plant_saves_more_the_further_it_looks() {
    let folder = Folder::new(&[("plant.yaml", CEMENT), ("year.csv", YEAR)]);
    let run = |days: usize| {
        folder
            .run(&format!(
                "production plant.yaml --prices year.csv --to 2018-01-03 --look-ahead {days} --json"
            ))
            .expect(0)
            .json()
    };
    let (near, far) = (run(0), run(2));
    assert!(
        number(&near["default_cost"]) > number(&near["total_cost"])
            && number(&near["total_cost"]) > number(&far["total_cost"])
    );
    let columns: HashMap<_, _> = folder.columns("production");
    assert!(columns["kiln rate"] == [95.0; 3 * 96] && columns["cement level"][3 * 96 - 1] == 2000.0);
}

#[test]
fn an_infeasible_plant_is_told_which_limits_clash() {
    let plant = CEMENT.replace("  - name: raw mill\n", "  - name: raw mill\n    forbidden: tue\n")
        + "limits: [{power: 50}]";
    let folder =
        Folder::new(&[("plant.yaml", plant), ("prices.csv", series("price", 24, vec![vec![30.0]; 72]))]);
    assert_eq!(
        folder.run("production plant.yaml --prices prices.csv").expect(3).stderr,
        "error: from 2018-05-07 to 2018-05-08, these limits cannot all be kept:
  kiln: its `mandatory` times
  raw meal: its `min` of 200
  raw mill: its `forbidden` times\n"
    );
}

#[test]
fn mistakes_in_a_plant_have_a_line_and_a_cause() {
    for (good, bad, message) in [
        ("makes: {raw meal", "makes: {raw mael", "plant.yaml:12: no storage is named `raw mael`"),
        ("min: 200, max: 1800", "min: 2000, max: 1800", "plant.yaml:4: `min` is above `max`"),
        ("rate: 95", "rate: -95", "plant.yaml:14: -95.0 is not from 0"),
        ("rate: 95", "rate: 95, max_rate: 100", "plant.yaml:14: a mode needs either"),
        ("mandatory: always", "mandatory: often", "plant.yaml:15: `often` is not like"),
        ("mandatory:", "mandatroy:", "plant.yaml:15: unknown field `mandatroy`"),
        ("name: grinder", "name: kiln", "plant.yaml:16: the name `kiln` is taken"),
    ] {
        Folder::new(&[("plant.yaml", CEMENT.replace(good, bad))])
            .run("production plant.yaml --prices none.csv")
            .expect(2)
            .says(message);
    }
}

#[test]
fn names_stay_text_and_inputs_stay_whole() {
    let prices = series("price", 24, vec![vec![30.0]; 24]);
    let folder = Folder::new(&[
        ("plant.yaml", CEMENT.replace("name: kiln", "name: '=1<script>'")),
        ("production.csv", prices),
    ]);
    folder
        .run("production plant.yaml --prices production.csv --output .")
        .expect(2)
        .says("would overwrite it");
    folder.run("production plant.yaml --prices production.csv").expect(0);
    assert!(folder.columns("production").contains_key("'=1<script> rate"));
    assert!(
        std::fs::read_to_string(folder.path("results/production.svg"))
            .unwrap()
            .contains("=1&lt;script&gt; rate")
    );
}
