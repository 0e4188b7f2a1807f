//! Whole days of evenly spaced values, with no gap.

use std::ops::{Range, RangeInclusive};
use std::path::Path;

use chrono::{NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};

use super::clock::{self, DAY};
use super::column::Track;
use super::header::{Likeness, likeness};
use super::notes::Notes;
use super::options::{Dates, Wanted};
use super::slots::Slot;
use super::table::Table;
use super::{BadInput, Mistake, check_slots, workbook};

/// The wanted columns of a file, with a value for each slot.
pub struct Series {
    /// Each slot's start, on the file's clock. An hour is missing or there twice where that changes.
    pub times: Vec<NaiveDateTime>,
    pub step: TimeDelta,
    /// In the order in which they were asked for.
    pub columns: Vec<Vec<f64>>,
    /// Of each column, if it is known.
    pub units: Vec<Option<String>>,
}

impl Series {
    /// Says on standard error what it infers and converts, also before an error, which that may explain.
    pub fn read(path: &Path, wanted: Wanted) -> Result<Self, BadInput> {
        wanted.check().map_err(BadInput)?;
        let mut notes = Notes::default();
        let series = Self::decode(&super::bytes(path)?, wanted, &mut notes);
        notes.print(path);
        series.map_err(|(line, cause)| BadInput::at(path, line, cause))
    }

    /// Of a CSV file or a workbook.
    pub fn decode(bytes: &[u8], wanted: Wanted, notes: &mut Notes) -> Result<Self, Mistake> {
        let text = if workbook::is_one(bytes) {
            workbook::sheet(bytes, Likeness::HasColumns, |text| likeness(text, wanted.columns))?
        } else {
            if let Some(encoding) = treegate_sheet::unmarked_utf16(bytes) {
                notes.note(0, format!("it is read as {}, though it has no byte-order mark", encoding.name()));
            }
            super::text(bytes)?
        };
        let table = Table::parse(&text, wanted)?;
        let mut tracks = Vec::new();
        for index in 0..wanted.columns.len() {
            let mut track = Track::read(&table, wanted, index, notes)?;
            drop_empty_ends(&mut track, notes)?;
            tracks.push(track);
        }

        let days = days(&tracks, wanted.dates, notes)?;
        for track in &mut tracks {
            track.slots.retain(|slot| slot.value.is_some() && days.contains(&slot.start.date()));
            check_steps(&track.slots, &days)?;
        }
        Self::join(tracks, notes)
    }

    /// Splits longer slots, so that all have one length.
    fn join(tracks: Vec<Track>, notes: &mut Notes) -> Result<Self, Mistake> {
        let step = clock::common_step(tracks.iter().flat_map(|track| &track.slots).map(|slot| slot.length));
        let mut series = Self { times: Vec::new(), step, columns: Vec::new(), units: Vec::new() };
        for track in tracks {
            check_slots(
                track.slots.iter().map(|slot| i64::from(parts(slot, step))).sum(),
                track.slots.len(),
            )?;
            tell_of_splitting(&track.slots, step, notes);
            warn_of_longer_slots(&track.slots, notes);
            let mut times = Vec::new();
            let mut values = Vec::new();
            for slot in &track.slots {
                let parts = parts(slot, step);
                let divisor = if track.role.is_amount() { f64::from(parts) } else { 1.0 };
                times.extend((0..parts).map(|part| slot.start + step * part));
                values.extend((0..parts).filter_map(|_| slot.value).map(|value| value / divisor));
            }
            if series.columns.is_empty() {
                series.times = times;
            } else if times.len() != series.times.len() {
                return Err((
                    0,
                    format!("the clock of `{}` does not change with that of the others", track.title),
                ));
            }
            series.columns.push(values);
            series.units.push(track.unit);
        }
        Ok(series)
    }

    /// A slot's length.
    pub fn hours(&self) -> f64 {
        clock::hours(self.step)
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

fn parts(slot: &Slot, step: TimeDelta) -> i32 {
    (slot.length.num_seconds() / step.num_seconds()) as i32
}

fn tell_of_splitting(slots: &[Slot], step: TimeDelta, notes: &mut Notes) {
    let mut changes = slots.array_windows().filter(|[a, b]| a.length != b.length);
    let split = format!("split evenly into slots of {}", clock::spoken(step));
    if let Some([before, slot]) = changes.next() {
        let (old, new) = (clock::spoken(before.length), clock::spoken(slot.length));
        let more = match changes.count() {
            0 => String::new(),
            count => format!(" (later changes: {count})"),
        };
        let time = clock::shown(slot.start);
        notes.note(
            slot.line,
            format!("slots change from {old} to {new} at {time}{more}; longer ones are {split}"),
        );
    } else if let Some(slot) = slots.first().filter(|slot| slot.length != step) {
        notes
            .note(0, format!("slots of {} are {split}, to match another column", clock::spoken(slot.length)));
    }
}

/// Markets and meters go over to shorter slots. Longer ones can also be a logger that keeps only some of its rows.
fn warn_of_longer_slots(slots: &[Slot], notes: &mut Notes) {
    if let Some([_, slot]) = slots.array_windows().find(|[a, b]| a.length < b.length) {
        let length = clock::spoken(slot.length);
        notes.warn(
            slot.line,
            format!("from here, a row is taken to cover {length}; check that no rows are missing"),
        );
    }
}

/// Portals export the whole period that was asked for, with empty cells before the meter was fitted and where its
/// values have yet to come.
fn drop_empty_ends(track: &mut Track, notes: &mut Notes) -> Result<(), Mistake> {
    let Track { title, slots, .. } = track;
    let last = slots.iter().rposition(|slot| slot.value.is_some());
    let last = last.ok_or_else(|| (0, format!("`{title}` has no value for any slot")))?;
    if let Some(empty) = slots.get(last + 1) {
        let time = clock::shown(empty.start);
        notes.note(empty.line, format!("`{title}` has no values from {time} on, so the series ends there"));
    }
    slots.truncate(last + 1);

    // An empty cell on the first day that has values is a gap like any other.
    let first = slots.iter().position(|slot| slot.value.is_some()).unwrap_or(0);
    let day = slots[first].start.date();
    let empty = slots[..first].iter().take_while(|slot| slot.start.date() < day).count();
    if empty > 0 {
        notes
            .note(slots[0].line, format!("`{title}` has no values before {day}, so the series begins there"));
    }
    slots.drain(..empty);
    Ok(())
}

/// Those that were asked for, or else the whole days that all columns have.
fn days(tracks: &[Track], dates: Dates, notes: &mut Notes) -> Result<RangeInclusive<NaiveDate>, Mistake> {
    let start = tracks.iter().filter_map(|track| track.slots.first()).map(|slot| slot.start).max();
    let end = tracks.iter().filter_map(|track| track.slots.last()).map(Slot::end).min();
    let (start, end) = start.zip(end).ok_or((0, "it has no rows".to_owned()))?;
    let second = TimeDelta::seconds(1);
    let from = dates.from.unwrap_or((start + DAY - second).date());
    let to = dates.to.unwrap_or((end - DAY).date());
    let last = (end - second).date();
    let extent = format!("it goes from {} to {}", clock::shown(start), clock::shown(end));
    if from > to && dates.from.is_none() && dates.to.is_none() {
        return Err((0, format!("{extent}, which gives no whole day")));
    }
    if from > to || from < start.date() || to > last {
        return Err((0, format!("{extent}, which does not give the days from {from} to {to}")));
    }
    if dates.from.is_none() && from > start.date() {
        notes.note(0, format!("{} is left out, since it begins at {}", start.date(), start.format("%R")));
    }
    if dates.to.is_none() && to < last {
        notes.note(0, format!("{last} is left out, since it ends at {}", end.format("%R")));
    }
    Ok(from..=to)
}

fn gap(line: u64, time: NaiveDateTime) -> Mistake {
    (line, format!("there is a gap: no value for {}", clock::shown(time)))
}

fn check_steps(slots: &[Slot], days: &RangeInclusive<NaiveDate>) -> Result<(), Mistake> {
    let mut due = days.start().and_time(NaiveTime::MIN);
    let mut offset: Option<i64> = None;
    let mut changed_on = None;
    for slot in slots {
        let jump = match offset.zip(slot.offset) {
            Some((old, new)) => Some(TimeDelta::minutes(new - old)),
            None => clock::change(due).filter(|_| changed_on != Some(due.date())),
        };
        if slot.start != due && jump == Some(slot.start - due) {
            changed_on = Some(due.date());
        } else if slot.start > due {
            return Err(gap(slot.line, due));
        } else if slot.start < due {
            return Err((slot.line, format!("{} is there twice, or out of step", clock::shown(slot.start))));
        }
        due = slot.end();
        offset = slot.offset;
    }
    if due.date() <= *days.end() { Err(gap(slots.last().map_or(0, |slot| slot.line), due)) } else { Ok(()) }
}
