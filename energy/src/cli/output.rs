//! What every command gives: a summary, a schedule as CSV, and a chart of it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::Value;

use super::chart;
use crate::input::BadInput;

#[derive(clap::Args)]
pub struct Output {
    /// The folder for the CSV file and the chart
    #[arg(short, long, default_value = "results", value_name = "FOLDER")]
    output: PathBuf,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
}

/// One column of a schedule, with a value for each slot.
pub struct Column {
    pub name: String,
    /// The title of the chart's panel that shows it, if one does.
    pub panel: Option<&'static str>,
    /// NaN stands for no value.
    pub values: Vec<f64>,
}

/// A schedule as a table, with a row for each time.
pub struct Sheet {
    pub times: Vec<String>,
    pub columns: Vec<Column>,
}

impl Sheet {
    pub fn of(times: &[chrono::NaiveDateTime]) -> Self {
        Self {
            times: times.iter().map(|time| time.format("%F %R").to_string()).collect(),
            columns: Vec::new(),
        }
    }

    pub fn add(
        &mut self,
        name: impl Into<String>,
        panel: Option<&'static str>,
        values: impl IntoIterator<Item = f64>,
    ) {
        self.columns.push(Column { name: name.into(), panel, values: values.into_iter().collect() });
    }

    fn to_csv(&self) -> Result<Vec<u8>> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        // A spreadsheet would run a name that begins like a formula.
        let quote = |name: &str| if name.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" };
        let names = self.columns.iter().map(|Column { name, .. }| format!("{}{name}", quote(name)));
        writer.write_record(["time".to_owned()].into_iter().chain(names))?;
        let cell = |value: f64| {
            if value.is_nan() { String::new() } else { ((value * 1e6).round() / 1e6 + 0.0).to_string() }
        };
        for (row, time) in self.times.iter().enumerate() {
            writer.write_record(
                [time.clone()].into_iter().chain(self.columns.iter().map(|column| cell(column.values[row]))),
            )?;
        }
        Ok(writer.into_inner()?)
    }
}

/// The two files of one command.
pub struct Files {
    csv: PathBuf,
    chart: PathBuf,
    is_json: bool,
}

impl Output {
    /// Refuses a file that is one of the `inputs`.
    pub fn files(&self, command: &str, inputs: &[&Path]) -> Result<Files, BadInput> {
        let [csv, chart] = ["csv", "svg"].map(|ending| self.output.join(command).with_extension(ending));
        let outputs: Vec<PathBuf> = [&csv, &chart].iter().flat_map(|path| path.canonicalize()).collect();
        match inputs.iter().find(|input| input.canonicalize().is_ok_and(|input| outputs.contains(&input))) {
            Some(input) => {
                Err(BadInput::at(input, 0, "the result would overwrite it; give another --output"))
            }
            None => Ok(Files { csv, chart, is_json: self.json }),
        }
    }
}

impl Files {
    /// Prints `summary`, or else `title` and `rows`, of which the first is the heading.
    pub fn deliver(&self, sheet: &Sheet, summary: Value, title: &str, rows: &[Vec<String>]) -> Result<()> {
        for (path, bytes) in [(&self.csv, sheet.to_csv()?), (&self.chart, chart::draw(sheet)?.into_bytes())] {
            let written = path
                .parent()
                .map_or(Ok(()), std::fs::create_dir_all)
                .and_then(|()| std::fs::write(path, bytes));
            written.with_context(|| format!("cannot write {}", path.display()))?;
        }
        if self.is_json {
            say!("{summary:#}");
            return Ok(());
        }
        say!("{title}\n");
        let width = |place: usize| rows.iter().map(|row| row[place].chars().count()).max().unwrap_or(0);
        for row in rows {
            let figures =
                row.iter().enumerate().skip(1).map(|(place, cell)| format!("  {cell:>0$}", width(place)));
            say!("  {:1$}{2}", row[0], width(0), String::from_iter(figures));
        }
        say!("\nwrote {} and {}", self.csv.display(), self.chart.display());
        Ok(())
    }
}

/// A change in cost as a share of the `turnover`: all that was paid, and all that was earned in slots with a
/// negative price. The net cost would not do, since it can be near 0 or below.
pub fn percent(change: f64, turnover: f64) -> Option<f64> {
    (turnover > 0.0).then(|| 100.0 * change / turnover)
}

pub fn shown(percent: Option<f64>) -> String {
    percent.map_or("-".to_owned(), |percent| format!("{percent:.2}%"))
}

pub fn heading<const N: usize>(titles: [&str; N]) -> Vec<Vec<String>> {
    vec![titles.map(str::to_owned).to_vec()]
}

/// On standard error, if that is a terminal.
pub fn progress(steps: usize, what: &'static str) -> ProgressBar {
    let style = ProgressStyle::with_template("{elapsed:>4} {bar:30} {pos}/{len} {msg}")
        .expect("the template is valid");
    ProgressBar::new(steps as u64).with_style(style).with_message(what).with_finish(ProgressFinish::AndClear)
}

#[cfg(test)]
mod tests {
    use super::{percent, shown};

    #[test]
    fn a_percentage_is_of_what_was_paid_and_earned() {
        // 30 were paid and 30 earned, so the net cost is 0.
        assert_eq!(shown(percent(6.0, 60.0)), "10.00%");
        assert_eq!(shown(percent(6.0, 0.0)), "-");
    }
}
