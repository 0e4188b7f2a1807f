//! Printing and writing that several commands share.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use treegate_device::counters::{Conformance, PolicerCounts};
use treegate_device::drops::Drops;
use treegate_model::Config;
use treegate_model::network::Nanos;
pub use treegate_model::paths::is_same_file;
pub use treegate_model::text::counted;

use super::BadArgument;
use crate::testing::Latency;

/// Prints rows in aligned columns, under a heading.
pub fn table<Row: AsRef<[String]>>(
    heading: impl IntoIterator<Item: Into<String>>,
    rows: impl IntoIterator<Item = Row>,
) {
    let (heading, rows): (Vec<String>, Vec<Row>) =
        (heading.into_iter().map(Into::into).collect(), rows.into_iter().collect());
    let rows = || std::iter::once(&heading[..]).chain(rows.iter().map(Row::as_ref));
    let widths: Vec<usize> =
        (0..heading.len()).map(|i| rows().map(|row| row[i].chars().count()).max().unwrap_or(0)).collect();
    for row in rows() {
        let line: String = row.iter().zip(&widths).map(|(cell, width)| format!("  {cell:width$}")).collect();
        say!("{}", line.trim_end());
    }
}

#[derive(clap::Args)]
pub struct Rows {
    /// Print every row of each table, not just the first 20
    #[arg(long)]
    all: bool,
}

impl Rows {
    pub fn most(&self) -> usize {
        if self.all { usize::MAX } else { 20 }
    }
}

/// A table after an empty line, if there are any rows, and cut off after `most`.
pub fn section(heading: impl IntoIterator<Item: Into<String>>, rows: Vec<impl AsRef<[String]>>, most: usize) {
    let count = rows.len();
    if count > 0 {
        say!();
        table(heading, rows.into_iter().take(most));
    }
    if count > most {
        say!("  and {} more; --all shows them", count - most);
    }
}

pub fn drops(drops: &Drops) {
    for (reason, count) in drops.iter() {
        say!("  dropped {count}: {reason} ({})", reason.name());
    }
}

/// The table of what policers have counted. Each row has a stream's name, where it is policed, and the counts.
pub fn policers(rows: impl IntoIterator<Item = (String, String, PolicerCounts)>) {
    let rows = rows.into_iter().map(|(name, place, counts)| {
        let cells = Conformance::ALL.map(|verdict| counts.get(verdict).to_string());
        [name, place].into_iter().chain(cells).collect::<Vec<String>>()
    });
    section(
        ["stream", "at", "conforming", "wrong size", "outside window", "too many"],
        rows.collect(),
        usize::MAX,
    );
}

/// What to add to a sentence about frames on the wire.
pub fn stretch(config: &Config) -> String {
    match config.tas.time_scale.factor {
        1 => String::new(),
        factor => format!(", {factor} times slower than planned"),
    }
}

pub fn json(value: &serde_json::Value) {
    say!("{value:#}");
}

/// Refuses an output that is one of the inputs.
pub fn spare_inputs<'a>(
    output: Option<&Path>,
    mut inputs: impl Iterator<Item = &'a PathBuf>,
) -> Result<(), BadArgument> {
    let clash = inputs.find(|input| output.is_some_and(|output| is_same_file(output, input)));
    clash.map_or(Ok(()), |input| Err(BadArgument(format!("--output would overwrite {}", input.display()))))
}

/// To the file, or else to standard output.
pub fn deliver(path: Option<&Path>, text: &str) -> Result<()> {
    match path {
        Some(path) => write_file(path, text)?,
        None => say!("{}", text.trim_end()),
    }
    Ok(())
}

/// Replaces a file in one step, so that a failure leaves the old one whole.
pub fn write_file(path: &Path, text: &str) -> Result<()> {
    let replace = || -> std::io::Result<()> {
        if path.metadata().is_ok_and(|existing| !existing.is_file()) {
            return std::fs::write(path, text); // a device or a pipe
        }
        let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let folder = path.parent().unwrap_or(&path);
        std::fs::create_dir_all(folder)?;
        let mut file = tempfile::Builder::new().make_in(folder, |name| std::fs::File::create_new(name))?;
        file.write_all(text.as_bytes())?;
        file.as_file().sync_all()?;
        Ok(file.persist(&path).map(drop)?)
    };
    replace().with_context(|| format!("cannot write {}", path.display()))
}

/// For a command whose switches stand in for the config's.
pub fn warn_of_pipelines(config: &Config, command: &str) {
    if config.network.has_pipelines() {
        tracing::warn!(
            "`{command}` runs treegate's own pipeline, and not the config's `pipeline`: its tables and entries play no part"
        );
    }
}

pub fn warn(warnings: impl IntoIterator<Item = String>) {
    for warning in warnings {
        tracing::warn!("{warning}");
    }
}

/// The least, mean and most, and the jitter.
pub fn latencies(latency: Option<Latency>) -> [Option<Nanos>; 4] {
    latency.map_or([None; 4], |latency| [latency.min, latency.mean, latency.max, latency.jitter()].map(Some))
}

pub fn time_or_dash(time: Option<Nanos>) -> String {
    time.map_or("-".to_owned(), |time| time.to_string())
}
