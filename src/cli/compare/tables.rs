//! A comparison as text, CSV and JSON.

use serde_json::{Value, json};
use treegate_export::{as_text, csv};

use super::Job;
use crate::cli::output;
use crate::comparison::{MEASURES, Outcome, Row};

fn cell(value: Option<f64>) -> String {
    value.map(|value| format!("{value:.4}")).unwrap_or_default()
}

pub fn print(rows: &[Row]) {
    for set in rows.chunk_by(|a, b| a.set == b.set) {
        let lines = set.iter().map(|row| {
            let cells = MEASURES.iter().zip(row.comparable).map(|(measure, estimate)| {
                let Some(estimate) = estimate else { return "-".to_owned() };
                let figure = |value: f64| format!("{value:.*}", measure.decimals);
                figure(estimate.mean)
                    + &estimate.margin.map(|margin| format!(" ±{}", figure(margin))).unwrap_or_default()
            });
            Vec::from_iter([row.algorithm.clone(), row.instances.to_string()].into_iter().chain(cells))
        });
        let common = set.iter().map(|row| row.common_instances).max().unwrap_or(0);
        say!("{}; all have solved {}", set[0].set, output::counted(common, "instance"));
        output::table(
            ["algorithm", "instances"].into_iter().chain(MEASURES.map(|measure| measure.title)),
            lines,
        );
        say!();
    }
    say!(
        "Means with 95% confidence intervals. The last five are of the instances that all have solved, but for any that has solved none."
    );
}

pub fn summary_csv(rows: &[Row]) -> String {
    let names = MEASURES.map(|measure| [measure.key.to_owned(), format!("{}_margin", measure.key)]);
    let header = Vec::from_iter(
        ["set", "algorithm", "instances"].into_iter().chain(names.iter().flatten().map(String::as_str)),
    );
    let line = |row: &Row| {
        let figures =
            row.estimates.map(|estimate| [estimate.map(|e| e.mean), estimate.and_then(|e| e.margin)]);
        let names = [as_text(&row.set), row.algorithm.clone(), row.instances.to_string()];
        names.into_iter().chain(figures.into_iter().flatten().map(cell))
    };
    csv(&header, rows.iter().map(line))
}

pub fn runs_csv(runs: &[(&Job, &Outcome)]) -> String {
    let keys = MEASURES.map(|measure| measure.key);
    let line = |&(job, outcome): &(&Job, &Outcome)| {
        let set = as_text(&job.instance.set);
        let path = as_text(&job.instance.path.to_string_lossy());
        let note = as_text(outcome.fault.as_ref().or(outcome.refusal.as_ref()).map_or("", String::as_str));
        let figures = MEASURES.map(|measure| cell((measure.of)(outcome)));
        [set, path, job.contender.to_string(), outcome.streams.to_string()]
            .into_iter()
            .chain(figures)
            .chain([note])
    };
    csv(&[&["set", "instance", "algorithm", "streams"], &keys[..], &["note"]].concat(), runs.iter().map(line))
}

pub fn to_json(rows: &[Row]) -> Value {
    let row = |row: &Row| {
        let mut object = json!({"set": row.set, "algorithm": row.algorithm, "instances": row.instances});
        for (measure, estimate) in MEASURES.iter().zip(row.estimates) {
            object[measure.key] = json!(estimate);
        }
        let comparable =
            MEASURES.iter().zip(row.comparable).map(|(measure, estimate)| (measure.key, json!(estimate)));
        object["comparable"] = comparable.collect();
        object["common_instances"] = row.common_instances.into();
        object
    };
    json!({"measures": MEASURES, "rows": Value::from_iter(rows.iter().map(row))})
}
