//! `negotiate`, against a checker that replays its profiles.

mod common;

use common::{Folder, assert_near, number, series};
use rand::{RngExt, SeedableRng};

const METHODS: [&str; 3] = ["optimum", "sequential", "simultaneous"];

fn folder(group: &str, prices: &[f64]) -> Folder {
    Folder::new(&[
        ("group.yaml", group.to_owned()),
        ("prices.csv", series("price", prices.len(), prices.iter().map(|&price| vec![price]))),
    ])
}

const COMMAND: &str = "negotiate group.yaml --prices prices.csv --date 2018-05-07 --json";

#[test]
fn every_profile_keeps_every_limit_and_none_beats_the_optimum() {
    let mut dearer = 0;
    for seed in 0..20 {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
        let prices = Vec::from_iter((0..12).map(|_| f64::from(rng.random_range(-20..90))));
        // Its power, the first of its eight slots, and its cost in their second half. It needs three.
        let consumers = Vec::from_iter((0..rng.random_range(2..6)).map(|_| {
            (f64::from(rng.random_range(50..300)), rng.random_range(0..5), f64::from(rng.random_range(0..50)))
        }));
        let limit = consumers.iter().map(|consumer| consumer.0).sum::<f64>() * rng.random_range(0.55..0.9);
        let lines = consumers.iter().enumerate().map(|(c, (power, first, cost))| {
            let [early, late] = [0, 8].map(|hour| format!("{:02}:00-{:02}:00", 2 * first + hour, 2 * first + hour + 8));
            format!("  - {{name: c{c}, energy: {}, power: {power}, hours: [{{during: {early}}}, {{during: {late}, cost: {cost}}}]}}\n", 6.0 * power)
        });
        let folder = folder(
            &format!(
                "limit: {limit}\nexceptions: [{{during: 12:00-14:00, limit: 40}}]\nconsumers:\n{}",
                String::from_iter(lines)
            ),
            &prices,
        );
        let (summary, columns) = (folder.run(COMMAND).expect(0).json(), folder.columns("negotiate"));
        let costs = METHODS.map(|method| {
            let (mut loads, mut total) = ([0.0; 12], 0.0);
            for (c, &(power, first, cost)) in consumers.iter().enumerate() {
                let profile = &columns[&format!("{method}: c{c}")];
                assert_near(profile.iter().sum(), 3.0 * power, 1e-4);
                for (slot, &own) in profile.iter().enumerate() {
                    assert!(
                        (0.0..=if (first..first + 8).contains(&slot) { power } else { 0.0 }).contains(&own)
                    );
                    (loads[slot], total) = (
                        loads[slot] + own,
                        total + own * 0.002 * (prices[slot] + if slot >= first + 4 { cost } else { 0.0 }),
                    );
                }
            }
            assert!(
                loads.iter().all(|&load| load <= limit + 1e-4) && loads[6] <= 40.0 + 1e-4,
                "{method}: {loads:?}"
            );
            assert_near(number(&summary[method]["total_cost"]), total, 1e-3);
            total
        });
        assert!(
            number(&summary["preferred_cost"]) <= costs[0] + 1e-3
                && costs.iter().all(|&cost| cost >= costs[0] - 1e-3)
        );
        dearer += usize::from(costs[2] > costs[0] + 0.01);
    }
    assert!(dearer > 5, "{dearer}");
}

#[test]
fn the_consumer_who_loses_least_gives_way() {
    let group = "limit: 100
consumers:
  - {name: easy, energy: 1200, power: 100}
  - {name: stiff, energy: 1200, power: 100, hours: [{during: 00:00-12:00}, {during: always, cost: 500}]}";
    let summary = folder(group, &[10.0, 20.0]).run(COMMAND).expect(0).json();
    for method in ["optimum", "sequential"] {
        assert_near(number(&summary[method]["costs"]["easy"]), 24.0, 1e-6);
        assert_near(number(&summary[method]["costs"]["stiff"]), 12.0, 1e-6);
    }
    let run = folder(&group.replace("limit: 100", "limit: 99"), &[10.0, 20.0]).run(COMMAND).expect(3);
    ["easy: its `energy`", "stiff: its `energy`", "the group's limit of 99 kW"]
        .iter()
        .for_each(|limit| run.says(limit));
}

#[test]
fn the_papers_group_agrees_by_each_method() {
    let prices = Vec::from_iter((0..24).map(|hour| f64::from(30 + hour * 7 % 20)));
    let summary = folder(include_str!("../examples/group.yaml"), &prices)
        .run(&format!("{COMMAND} --limit 5950"))
        .expect(0)
        .json();
    assert!(
        METHODS.iter().all(|method| (1e-4..0.5).contains(&number(&summary[method]["increase_percent"]))),
        "{summary}"
    );
}
