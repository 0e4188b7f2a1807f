//! `heat-pump`, against a checker that replays its schedules and against the paper's MILP.

mod common;

use common::{Folder, YEAR, assert_near, number, series};
use good_lp::{Expression, ProblemVariables, Solution, SolverModel, constraint, variable};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

const HOUSE: &str = include_str!("../examples/house.yaml");
const STORES: [&str; 2] = ["heating", "hot_water"];
const NAMES: &str = "outside,pv,household,heating,hot_water";

/// Pairs are by store, and energies are for one slot.
struct House {
    capacities: [f64; 2],
    min_modulation: f64,
    /// In slots: of a rest, and of a run.
    shortest: [usize; 2],
    start_cost: f64,
    /// Of an empty store. A full one loses three times as much.
    loss: f64,
}

const ELECTRICAL: [f64; 2] = [0.75, 1.0];
const THERMAL: [f64; 2] = [2.5, 2.0];
const HEATER: f64 = 1.0;

impl House {
    fn random(rng: &mut ChaCha8Rng) -> Self {
        Self {
            capacities: [rng.random_range(12.0..40.0), rng.random_range(4.0..8.0)],
            min_modulation: [0.3, 0.5, 1.0][rng.random_range(0..3)],
            shortest: [rng.random_range(1..4), rng.random_range(1..4)],
            start_cost: rng.random_range(0.0..4.0),
            loss: 0.01,
        }
    }

    /// Both stores begin with 2 kWh.
    fn yaml(&self) -> String {
        let [heating, hot_water] = [0, 1].map(|s| {
            let curve = format!(
                "[{{outside: 0, electrical: {}, thermal: {}}}]",
                4.0 * ELECTRICAL[s],
                4.0 * THERMAL[s]
            );
            format!(
                "{{capacity: {}, start: 2, threshold: 1.5, loss_empty: {}, loss_full: {}, curve: {curve}}}",
                self.capacities[s],
                4.0 * self.loss,
                12.0 * self.loss
            )
        });
        let [rest, run] = self.shortest.map(|slots| 15 * slots - 5);
        format!(
            "pump: {{min_modulation: {}, min_run_minutes: {run}, min_rest_minutes: {rest}}}
heating: {heating}\nhot_water: {hot_water}\nimmersion_heater: 4\nstart_cost: {}",
            self.min_modulation, self.start_cost
        )
    }

    /// Runs the command, replays its schedule, and returns the objective.
    fn checked(&self, rows: &[Vec<f64>], forecast: &str) -> f64 {
        let folder =
            Folder::new(&[("house.yaml", self.yaml()), ("series.csv", series(NAMES, 96, rows.to_vec()))]);
        let totals = &folder
            .run(&format!("heat-pump house.yaml --series series.csv --forecast {forecast} --json"))
            .expect(0)
            .json()["optimized"];
        let (columns, mut levels, mut grid, mut ran) =
            (folder.columns("heat-pump"), [2.0; 2], 0.0, Vec::new());
        for (slot, row) in rows.iter().enumerate() {
            let of = |what: &str| STORES.map(|store| columns[&format!("{store} {what}")][slot]);
            let (modulations, pumped, heated) =
                (of("modulation"), columns["pump heat"][slot], columns["immersion heat"][slot]);
            let feed = modulations.iter().position(|&modulation| modulation > 0.0);
            assert!(
                modulations.contains(&0.0)
                    && feed.is_none_or(|s| (self.min_modulation..=1.0).contains(&modulations[s]))
            );
            for s in 0..2 {
                let made = if feed == Some(s) { pumped } else { 0.0 } + s as f64 * heated;
                let offered = modulations[s] * THERMAL[s] + s as f64 * f64::from(heated > 0.0) * HEATER;
                let level =
                    levels[s] - self.loss * (1.0 + 2.0 * levels[s] / self.capacities[s]) - row[3 + s] + made;
                assert_near(level + of("unmet")[s], of("level")[s], 1e-4);
                levels[s] = of("level")[s];
                // Only a wrong forecast may leave a demand unmet, or make a thermostat cut in.
                let is_cut = forecast != "exact" && levels[s] > self.capacities[s] - 1e-4 && made < offered;
                assert!(
                    (0.0..=self.capacities[s] + 1e-4).contains(&levels[s])
                        && (is_cut || (made - offered).abs() < 1e-4)
                );
                assert!(of("unmet")[s] == 0.0 || forecast != "exact" && levels[s] == 0.0);
            }
            grid += (feed.map_or(0.0, |s| pumped * ELECTRICAL[s] / THERMAL[s]) + heated + row[2] - row[1])
                .max(0.0);
            ran.push(feed.is_some());
        }
        let stretches = Vec::from_iter(ran.chunk_by(|a, b| a == b));
        for (place, stretch) in stretches.iter().enumerate().filter(|&(place, _)| place + 1 < stretches.len())
        {
            assert!(
                stretch.len() >= self.shortest[usize::from(stretch[0])] || place == 0 && !stretch[0],
                "{ran:?}"
            );
        }
        let starts = stretches.iter().filter(|stretch| stretch[0]).count();
        assert_eq!(totals["starts"], starts);
        assert_near(number(&totals["grid_kwh"]), grid, 1e-2);
        grid + self.start_cost * starts as f64
    }

    /// Equations 1 to 19.
    fn optimum(&self, rows: &[Vec<f64>]) -> f64 {
        let (mut variables, mut constraints, mut cost) =
            (ProblemVariables::new(), Vec::new(), Expression::default());
        let (mut levels, mut ran) = ([2.0, 2.0].map(Expression::from), vec![Expression::default(); 4]);
        for row in rows {
            let [heating, hot_water, heater] = [(); 3].map(|()| variables.add(variable().binary()));
            let [grid, start] = [(); 2].map(|()| variables.add(variable().min(0)));
            let mut drawn = HEATER * heater + row[2] - row[1];
            for (s, is_on) in [heating, hot_water].into_iter().enumerate() {
                let (modulation, level) = (
                    variables.add(variable().min(0)),
                    variables.add(variable().min(0).max(self.capacities[s])),
                );
                let left =
                    levels[s].clone() * (1.0 - 2.0 * self.loss / self.capacities[s]) - self.loss - row[3 + s];
                constraints.extend([
                    constraint!(modulation <= is_on),
                    constraint!(modulation >= self.min_modulation * is_on),
                ]);
                constraints
                    .push(constraint!(level == left + THERMAL[s] * modulation + s as f64 * HEATER * heater));
                (levels[s], drawn) = (level.into(), drawn + ELECTRICAL[s] * modulation);
            }
            let (is_on, before) = (heating + hot_water, |back: usize| ran[ran.len() - back].clone());
            constraints.extend([
                constraint!(is_on.clone() <= 1),
                constraint!(grid >= drawn),
                constraint!(start >= is_on.clone() - before(1)),
            ]);
            constraints.extend(
                (2..=self.shortest[0]).map(|back| constraint!(is_on.clone() - before(1) + before(back) <= 1)),
            );
            constraints.extend(
                (2..=self.shortest[1]).map(|back| constraint!(before(1) - is_on.clone() <= before(back))),
            );
            cost += grid + self.start_cost * start;
            ran.push(is_on);
        }
        variables.minimise(&cost).using(good_lp::microlp).with_all(constraints).solve().unwrap().eval(&cost)
    }
}

fn random_slot(rng: &mut ChaCha8Rng) -> Vec<f64> {
    let mut some =
        |chance: f64, most: f64| if rng.random_bool(chance) { rng.random_range(0.0..most) } else { 0.0 };
    vec![5.0, some(0.4, 1.2), some(1.0, 0.2), some(0.8, 1.5), some(0.3, 1.5)]
}

#[test]
fn every_schedule_keeps_every_limit_on_real_data_and_on_forecasts() {
    for seed in 0..8 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let (house, rows) =
            (House::random(&mut rng), Vec::from_iter((0..2 * 96).map(|_| random_slot(&mut rng))));
        assert!(house.checked(&rows, "exact") < house.checked(&rows, "day-back"));
    }
}

/// microlp can prove the optimum of three hours. In the rest of the day nothing is needed or lost.
#[test]
fn the_planner_comes_near_the_milps_optimum() {
    let (mut found, mut least) = (0.0, 0.0);
    for seed in 0..12 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let house = House { loss: 0.0, ..House::random(&mut rng) };
        let mut day = Vec::from_iter((0..12).map(|_| random_slot(&mut rng)));
        day.resize(96, vec![5.0, 9.0, 0.0, 0.0, 0.0]);
        let (own, optimum) = (house.checked(&day, "exact"), house.optimum(&day[..14]));
        assert!(own > optimum - 1e-3, "{own} against {optimum}");
        (found, least) = (found + own, least + optimum);
    }
    assert!(found < 1.05 * least, "{found} against {least}");
}

#[test]
fn the_example_beats_control_by_thresholds_and_dearer_starts_are_fewer() {
    let folder = Folder::new(&[("house.yaml", HOUSE), ("year.csv", YEAR)]);
    let run = |cost: f64| {
        folder.run(&format!("heat-pump house.yaml --series year.csv --from 2018-03-24 --to 2018-03-27 --start-cost {cost} --json")).expect(0).json()
    };
    let (free, dear) = (run(0.0), run(5.0));
    let [free, dear, simple] = [&free["optimized"], &dear["optimized"], &dear["by_thresholds"]]
        .map(|totals| (number(&totals["grid_kwh"]), number(&totals["starts"])));
    assert!(
        free.0 < dear.0 && dear.0 < simple.0 && dear.1 < simple.1 && dear.1 < free.1,
        "{free:?} {dear:?} {simple:?}"
    );
}

#[test]
fn a_demand_that_cannot_be_met_is_named_in_any_resolution() {
    for slots in [24, 96, 288] {
        let rows = (0..slots).map(|slot| {
            vec![5.0, 0.0, 0.0, 0.0, if slot * 24 / slots == 7 { 40.0 * 24.0 / slots as f64 } else { 0.0 }]
        });
        let folder =
            Folder::new(&[("house.yaml", HOUSE.to_owned()), ("series.csv", series(NAMES, slots, rows))]);
        folder
            .run("heat-pump house.yaml --series series.csv")
            .expect(3)
            .says("at 2018-05-07 07:00, no schedule was found that keeps `hot_water` from");
    }
}

#[test]
fn the_shipped_year_is_labelled_and_has_the_papers_totals() {
    let generated = Folder::new::<&str>(&[]).run("generate").expect(0).stdout;
    for year in [YEAR, &generated] {
        assert!(year.starts_with("Generated by") && year.lines().count() == 2 + 365 * 96);
        for (place, total) in [(2, 6584.0), (3, 3985.0), (4, 9908.0), (5, 2063.0)] {
            assert_near(
                year.lines()
                    .skip(2)
                    .map(|line| line.split(',').nth(place).unwrap().parse::<f64>().unwrap())
                    .sum(),
                total,
                1.0,
            );
        }
    }
}

#[test]
fn a_mistake_in_a_house_is_on_its_own_line() {
    let house = include_str!("../examples/house.yaml");
    for (good, bad, message) in [
        ("threshold: 3.5", "threshold: 50", "house.yaml:6: `threshold` must be below `capacity`"),
        ("loss_full: 0.0784", "start: 50", "house.yaml:8: `start` must be at most `capacity`"),
        (
            "outside: 30, electrical: 5.23",
            "outside: -20, electrical: 5.23",
            "house.yaml:19: `curve` needs points with rising",
        ),
        ("thermal: 14.5", "thermal: 0", "house.yaml:11: the powers"),
    ] {
        let folder = Folder::new(&[("house.yaml", house.replace(good, bad).as_bytes())]);
        folder.run("heat-pump house.yaml --series year.csv").expect(2).says(message);
    }
}
