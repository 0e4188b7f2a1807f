//! `forecast`

mod common;

use common::{Folder, assert_near, number, series};
use rand::{RngExt, SeedableRng};

#[test]
fn averages_are_the_papers() {
    let folder = Folder::new(&[("days.csv", series("heat", 1, [4.0, 8.0, 2.0, 6.0].map(|heat| vec![heat])))]);
    let summary = folder
        .run("forecast days.csv --column heat --methods back:1,back:2,window:2,uema:2 --json")
        .expect(0)
        .json();
    let columns = folder.columns("forecast");
    assert_eq!(
        [&columns["back:1"], &columns["back:2"], &columns["window:2"]],
        [&[8.0, 2.0, 6.0], &[4.0, 8.0, 2.0], &[6.0, 5.0, 4.0]]
    );
    assert_eq!(columns["uema:2"], [6.666667, 4.0, 5.066667]);
    let best = &summary["ranking"][0];
    assert!(
        best["method"] == "back:2"
            && best["mean_error"] == 2.0
            && best["relative_error"] == 0.5
            && summary["next_day"] == "2018-05-11"
    );
}

/// Forty days in slots of six hours: the demand and the temperature.
fn house(demand: impl Fn(usize, f64) -> f64) -> Vec<Vec<f64>> {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let temperatures = (0..160).map(|slot| (slot, f64::from(rng.random_range(-10..25))));
    temperatures.map(|(slot, outside)| vec![demand(slot, outside), outside]).collect()
}

#[test]
fn the_backtest_ranks_first_the_method_that_made_the_data() {
    let rows = house(|slot, outside| ((15.0 - outside) * (1 + slot % 4) as f64).max(0.0));
    let run = Folder::new(&[("days.csv", series("heat,outside", 4, rows))])
        .run("forecast days.csv --column heat --temperature outside --tomorrow 90 --json");
    let best = &run.expect(0).json()["ranking"][0];
    assert!(best["method"] == "bounded:daytime" && best["forecast"] == 0.0, "{best}");
    assert_near(number(&best["mean_error"]), 0.0, 0.01);
}

#[test]
fn no_forecast_sees_its_own_or_a_later_demand() {
    let [plain, changed] = [0.0, 500.0].map(|more| {
        let rows = house(|slot, outside| {
            40.0 - outside + (slot % 7) as f64 + if slot >= 4 * 30 { more } else { 0.0 }
        });
        let folder = Folder::new(&[("days.csv", series("heat,outside", 4, rows))]);
        folder.run("forecast days.csv --column heat --temperature outside").expect(0);
        folder.columns("forecast")
    });
    assert_eq!(plain.len(), 2 + 14);
    for (method, forecasts) in plain.iter().filter(|(name, _)| !["time", "demand"].contains(&name.as_str())) {
        assert!(
            forecasts[..=30 - 7] == changed[method][..=30 - 7] && *forecasts != changed[method],
            "{method}"
        );
    }
}

#[test]
fn a_method_says_what_it_lacks() {
    let folder = Folder::new(&[("days.csv", series("heat,outside", 1, vec![vec![1.0, 2.0]; 9]))]);
    for (options, cause) in [
        ("linear", "linear needs --temperature"),
        ("bounded:daytime --temperature outside", "needs slots of at most 6 hours"),
        ("back:9", "back:9 needs over 9 days"),
        ("window:1.5", "expected back:N"),
    ] {
        folder.run(&format!("forecast days.csv --column heat --methods {options}")).expect(2).says(cause);
    }
}
