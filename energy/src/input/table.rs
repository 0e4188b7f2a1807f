//! Finds the header, the times and the wanted columns in a CSV file.

use chrono::{NaiveDate, NaiveDateTime};
use csv::StringRecord;

use super::stamp::{self, Clock, Date};
use super::{Mistake, numbers};

const DELIMITERS: [u8; 4] = *b";\t,|";
/// The header is looked for in so many rows.
const MOST_TITLE_ROWS: usize = 100;

pub struct Row {
    pub line: u64,
    /// As the file's clock has it, and that clock's minutes ahead of UTC.
    pub time: NaiveDateTime,
    pub offset: Option<i64>,
    /// Those of the wanted columns, if it has all.
    pub values: Option<Vec<f64>>,
}

/// Each with its line, and without the empty ones.
fn records(text: &str, delimiter: u8) -> impl Iterator<Item = (u64, StringRecord)> {
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).trim(csv::Trim::All);
    let records = builder.from_reader(text.as_bytes()).into_records().flatten();
    records.filter(|record| record.iter().any(|cell| !cell.is_empty())).map(|record| {
        let (line, byte) = record.position().map_or((0, 0), |at| (at.line(), at.byte() as usize));
        let skipped = text.as_bytes()[byte..].iter().take_while(|&&byte| byte == b'\n').count();
        (line + skipped as u64, record)
    })
}

/// The cells that are `name` in any letter case; or else those that add a unit to it, as `DK1 [EUR/MWh]`.
fn places(header: &StringRecord, name: &str) -> Vec<usize> {
    let name = name.to_lowercase();
    let with = |is_rest: fn(&str) -> bool| {
        Vec::from_iter(
            (0..header.len())
                .filter(|&at| header[at].to_lowercase().strip_prefix(&name).is_some_and(is_rest)),
        )
    };
    Some(with(str::is_empty))
        .filter(|exact| !exact.is_empty())
        .unwrap_or_else(|| with(|rest| rest.trim_start().starts_with(['[', '('])))
}

/// The delimiter, the header's line, the header, and the place of each name.
fn layout(text: &str, names: &[&str]) -> Result<(u8, u64, StringRecord, Vec<usize>), Mistake> {
    let titles = DELIMITERS.into_iter().flat_map(|delimiter| {
        let rows = records(text, delimiter)
            .take(MOST_TITLE_ROWS)
            .filter(|(_, row)| row.len() > 1 && time_of(row).is_none());
        rows.map(move |(line, row)| (delimiter, line, row))
    });
    let fit = |(_, line, row): &(u8, u64, StringRecord)| {
        let named = row.iter().filter(|cell| cell.contains(char::is_alphabetic)).count();
        (names.iter().filter(|name| !places(row, name).is_empty()).count(), named, std::cmp::Reverse(*line))
    };
    let (delimiter, line, header) =
        titles.max_by_key(fit).ok_or((0, "it has no row with the names of columns".to_owned()))?;
    let place = |name: &&str| match places(&header, name)[..] {
        [place] => Ok(place),
        [] => Err((
            line,
            format!("no column is named `{name}`; there are {}", Vec::from_iter(&header).join(", ")),
        )),
        _ => Err((line, format!("several columns are named `{name}`"))),
    };
    let places = names.iter().map(place).collect::<Result<_, _>>()?;
    Ok((delimiter, line, header, places))
}

/// Refuses a title such as `pv [W]` or `price (ct/kWh)` that names other watts than `unit`, if there is one.
fn check_unit(title: &str, unit: &str) -> Result<(), String> {
    let stated = title.split_once(['[', '(']).map_or("", |(_, rest)| rest);
    let is_other = stated.contains('W') && !stated.to_lowercase().contains(&unit.to_lowercase());
    if is_other { Err(format!("the column `{title}` must be in terms of {unit}")) } else { Ok(()) }
}

/// The first date in a row, with the time of day in its cell or the next.
fn time_of(record: &StringRecord) -> Option<(Date, Clock)> {
    let (place, (date, rest)) =
        record.iter().enumerate().find_map(|(place, cell)| Some((place, stamp::date(cell)?)))?;
    match rest.is_empty() {
        true => Some((date, record.get(place + 1).and_then(stamp::clock).unwrap_or_default())),
        false => Some((date, stamp::clock(rest)?)),
    }
}

/// Day first or month first: whichever makes dates of all, and of the two the one with smaller jumps.
fn resolve(dates: &[Date], line: u64) -> Result<Vec<NaiveDate>, Mistake> {
    let read = |pick: fn(&Date) -> Option<NaiveDate>| dates.iter().map(pick).collect::<Option<Vec<_>>>();
    let jumps =
        |dates: &[NaiveDate]| dates.array_windows().map(|&[a, b]| (b - a).num_days().abs()).sum::<i64>();
    match (read(|date| date.day_first), read(|date| date.month_first)) {
        (Some(one), Some(other)) if one == other || jumps(&one) != jumps(&other) => {
            Ok(if jumps(&one) <= jumps(&other) { one } else { other })
        }
        (Some(only), None) | (None, Some(only)) => Ok(only),
        _ => Err((
            line,
            "its dates do not tell whether the day or the month comes first; write them as 2018-12-31"
                .to_owned(),
        )),
    }
}

/// Rows without a date may stand before and after the others, as units and totals do.
pub fn rows(text: &str, names: &[&str], units: &[&str]) -> Result<Vec<Row>, Mistake> {
    let (delimiter, header, titles, places) = layout(text, names)?;
    for (&place, unit) in places.iter().zip(units) {
        check_unit(&titles[place], unit).map_err(|cause| (header, cause))?;
    }
    let has_number = |record: &StringRecord| {
        record
            .get(places[0])
            .is_some_and(|cell| cell.trim_start_matches('-').starts_with(|c: char| c.is_ascii_digit()))
    };
    let body = records(text, delimiter).filter(|&(line, _)| line > header);
    let mut body: Vec<_> = body
        .map(|(line, record)| (line, time_of(&record), record))
        .skip_while(|row| row.1.is_none() && !has_number(&row.2))
        .collect();
    body.truncate(body.iter().rposition(|row| row.1.is_some()).map_or(0, |last| last + 1));
    let stamps = body
        .iter()
        .map(|&(line, stamp, _)| stamp.ok_or((line, "this row has no valid date and time".to_owned())));
    let (dates, clocks): (Vec<Date>, Vec<Clock>) = stamps.collect::<Result<_, _>>()?;
    let first =
        body.first().ok_or((header, "no row has a date such as 2018-12-31 or 31.12.2018".to_owned()))?.0;

    let cells = |place: usize| body.iter().filter_map(move |row| row.2.get(place));
    let marks: Vec<char> =
        places.iter().map(|&place| numbers::decimal_mark(cells(place), delimiter)).collect();
    let rows = body.iter().zip(resolve(&dates, first)?).zip(clocks).map(
        |((&(line, _, ref record), date), clock)| {
            if record.iter().skip(titles.len()).any(|cell| !cell.is_empty()) {
                return Err((line, "this row has more cells than the header".to_owned()));
            }
            let values = places
                .iter()
                .zip(&marks)
                .map(|(&place, &mark)| numbers::parse(record.get(place).unwrap_or(""), mark));
            let values = values.collect::<Result<_, _>>().map_err(|cause| (line, cause))?;
            Ok(Row { line, time: date.and_time(clock.time), offset: clock.offset, values })
        },
    );
    rows.collect()
}
