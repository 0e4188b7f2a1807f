//! Whole days of evenly spaced values, with no gap.

use std::ops::Range;
use std::path::Path;

use chrono::{Datelike, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Timelike, Weekday};

use super::table::{self, Filter, Row, Wanted};
use super::{BadInput, Mistake, workbook};

const HOUR: TimeDelta = TimeDelta::hours(1);
const DAY: TimeDelta = TimeDelta::days(1);

#[derive(clap::Args, Clone, Copy, Default)]
pub struct Dates {
    /// The first day, as 2018-03-03 [default: the file's first whole day]
    #[arg(long, value_name = "DATE")]
    pub from: Option<NaiveDate>,
    /// The last day [default: the file's last whole day]
    #[arg(long, value_name = "DATE")]
    pub to: Option<NaiveDate>,
}

/// The wanted columns of a file, with a value for each slot.
pub struct Series {
    /// Each slot's start, on the file's clock. An hour is missing or there twice where that changes.
    pub times: Vec<NaiveDateTime>,
    pub step: TimeDelta,
    /// In the order in which they were asked for.
    pub columns: Vec<Vec<f64>>,
}

impl Series {
    /// A column may not name another unit of energy than its own of `units`; an empty one allows any.
    pub fn read(
        path: &Path,
        names: &[&str],
        units: &[&str],
        filter: &Filter,
        dates: Dates,
    ) -> Result<Self, BadInput> {
        if dates.to.is_some_and(|to| dates.from > Some(to)) {
            return Err(BadInput("--from is after --to".to_owned()));
        }
        let series = Self::decode(&super::bytes(path)?, Wanted { names, units, filter }, dates);
        series.map_err(|(line, cause)| BadInput::at(path, line, cause))
    }

    /// Of a CSV file or a workbook.
    pub fn decode(bytes: &[u8], wanted: Wanted, dates: Dates) -> Result<Self, Mistake> {
        let text =
            if workbook::is_one(bytes) { workbook::sheet(bytes, wanted.names)? } else { super::text(bytes)? };
        Self::of(table::rows(&text, wanted)?, wanted.names.len(), dates)
    }

    fn of(mut rows: Vec<Row>, columns: usize, dates: Dates) -> Result<Self, Mistake> {
        if rows.first().zip(rows.last()).is_some_and(|(first, last)| first.time > last.time) {
            rows.reverse();
        }
        let is_wanted = |date: NaiveDate| {
            dates.from.is_none_or(|from| from <= date) && dates.to.is_none_or(|to| date <= to)
        };
        let step = usual_step(rows.iter().filter(|row| is_wanted(row.time.date())))
            .or_else(|| usual_step(rows.iter()));
        let step = step.filter(|step| DAY.num_seconds() % step.num_seconds() == 0);
        let step = step.ok_or((0, "its times are not evenly spaced by a part of a day".to_owned()))?;

        let (first, last) = rows.first().zip(rows.last()).ok_or((0, "it has no rows".to_owned()))?;
        let whole = ((first.time + DAY - step).date(), (last.time + step - DAY).date());
        let (from, to) = (dates.from.unwrap_or(whole.0), dates.to.unwrap_or(whole.1));
        if from > to || from < first.time.date() || to > last.time.date() {
            return Err((
                0,
                format!(
                    "it goes from {} to {}, which does not give the days from {from} to {to}",
                    first.time, last.time
                ),
            ));
        }
        rows.retain(|row| row.values.is_some() && (from..=to).contains(&row.time.date()));
        check_steps(&rows, step, (from, to))?;
        let column =
            |place: usize| rows.iter().flat_map(|row| &row.values).map(|values| values[place]).collect();
        Ok(Self {
            times: rows.iter().map(|row| row.time).collect(),
            step,
            columns: (0..columns).map(column).collect(),
        })
    }

    /// A slot's length.
    pub fn hours(&self) -> f64 {
        self.step.as_seconds_f64() / HOUR.as_seconds_f64()
    }

    /// The slots of each day.
    pub fn days(&self) -> Vec<Range<usize>> {
        let mut end = 0;
        let days = self.times.chunk_by(|a, b| a.date() == b.date()).map(|day| {
            end += day.len();
            end - day.len()..end
        });
        days.collect()
    }
}

/// The median.
fn usual_step<'a>(rows: impl Iterator<Item = &'a Row> + Clone) -> Option<TimeDelta> {
    let steps = rows.clone().zip(rows.skip(1)).map(|(a, b)| b.time - a.time);
    let mut steps: Vec<TimeDelta> = steps.filter(|&step| step > TimeDelta::zero()).collect();
    steps.sort_unstable();
    steps.get(steps.len().checked_sub(1)? / 2).copied()
}

/// How far a European clock may jump at this time: in the night of March's or October's last Sunday.
fn clock_change(time: NaiveDateTime) -> Option<TimeDelta> {
    let is_the_night = time.weekday() == Weekday::Sun && time.day() > 24 && time.minute() == 0;
    match (time.month(), time.hour()) {
        (3, 1..=3) if is_the_night => Some(HOUR),
        (10, 2..=4) if is_the_night => Some(-HOUR),
        _ => None,
    }
}

fn check_steps(rows: &[Row], step: TimeDelta, (from, to): (NaiveDate, NaiveDate)) -> Result<(), Mistake> {
    let gap = |line: u64, time: NaiveDateTime| {
        (line, format!("there is a gap: no value for {}", time.format("%F %R")))
    };
    let (mut due, mut offset, mut changed) = (from.and_time(NaiveTime::MIN), None, None);
    for row in rows {
        let jump = match offset.zip(row.offset) {
            Some((old, new)) => Some(TimeDelta::minutes(new - old)),
            None => clock_change(due).filter(|_| changed != Some(due.date())),
        };
        if row.time != due && jump == Some(row.time - due) {
            changed = Some(due.date());
        } else if row.time > due {
            return Err(gap(row.line, due));
        } else if row.time < due {
            return Err((row.line, format!("{} is there twice, or out of step", row.time.format("%F %R"))));
        }
        (due, offset) = (row.time + step, row.offset);
    }
    if due.date() <= to { Err(gap(rows.last().map_or(0, |row| row.line), due)) } else { Ok(()) }
}
