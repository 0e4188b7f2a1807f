//! Finds the header, the times and the wanted columns in a CSV file.

use chrono::{NaiveDate, NaiveDateTime};
use csv::StringRecord;

use super::stamp::{self, Clock, Date};
use super::{Mistake, numbers};

const DELIMITERS: [u8; 4] = *b";\t,|";
/// The header is looked for in so many rows.
const MOST_TITLE_ROWS: usize = 100;

/// So many of a column's values are shown.
const MOST_SHOWN: usize = 8;

#[derive(clap::Args, Clone, Default)]
pub struct Filter {
    /// Read only the rows with this value, as in PriceArea=DK1
    #[arg(long = "where", value_name = "COLUMN=VALUE", value_parser = condition)]
    pub conditions: Vec<(String, String)>,
}

fn condition(text: &str) -> Result<(String, String), &'static str> {
    let (column, value) = text.split_once('=').ok_or("expected a column and a value, as in PriceArea=DK1")?;
    Ok((column.trim().to_owned(), value.trim().to_owned()))
}

/// What to read of a file.
#[derive(Clone, Copy)]
pub struct Wanted<'a> {
    pub names: &'a [&'a str],
    /// Of each column; an empty one allows any.
    pub units: &'a [&'a str],
    pub filter: &'a Filter,
}

/// A row below the header, with its line.
type Line = (u64, StringRecord);

/// One line of the file that has a time.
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
    let places = names
        .iter()
        .map(|name| place(&header, name).map_err(|cause| (line, cause)))
        .collect::<Result<_, _>>()?;
    Ok((delimiter, line, header, places))
}

fn place(header: &StringRecord, name: &str) -> Result<usize, String> {
    match places(header, name)[..] {
        [place] => Ok(place),
        [] => Err(format!("no column is named `{name}`; there are {}", Vec::from_iter(header).join(", "))),
        _ => Err(format!("several columns are named `{name}`")),
    }
}

pub fn has_columns(text: &str, names: &[&str]) -> bool {
    layout(text, names).is_ok()
}

/// The first few values of a column, each once.
fn values_of(body: &[Line], place: usize) -> Vec<&str> {
    let mut values = Vec::new();
    for cell in body.iter().filter_map(|(_, record)| record.get(place)) {
        if values.len() < MOST_SHOWN && !cell.is_empty() && !values.contains(&cell) {
            values.push(cell);
        }
    }
    values
}

fn keep_matching(body: &mut Vec<Line>, titles: &StringRecord, filter: &Filter) -> Result<(), String> {
    for (column, value) in &filter.conditions {
        let place = place(titles, column)?;
        let matches =
            |(_, record): &Line| record.get(place).is_some_and(|cell| cell.eq_ignore_ascii_case(value));
        if !body.iter().any(matches) {
            return Err(format!(
                "no row has `{value}` as its {column}; there are {}",
                values_of(body, place).join(", ")
            ));
        }
        body.retain(matches);
    }
    Ok(())
}

/// Refuses a file with several series one below the other, as a market's with a column for the price area. Such a
/// column has names, and the same time comes again with another.
fn check_one_series(body: &[Line], rows: &[Row], titles: &StringRecord) -> Result<(), Mistake> {
    let Some(((_, first), first_row)) = body.iter().zip(rows).next() else { return Ok(()) };
    let Some(((line, again), _)) = body.iter().zip(rows).skip(1).find(|(_, row)| row.time == first_row.time)
    else {
        return Ok(());
    };
    let is_name = |cell: &str| cell.starts_with(char::is_alphabetic) && stamp::date(cell).is_none();
    match first.iter().zip(again).position(|(one, other)| one != other && is_name(one) && is_name(other)) {
        None => Ok(()),
        Some(place) => {
            let (title, values) = (titles.get(place).unwrap_or_default(), values_of(body, place));
            Err((
                *line,
                format!(
                    "it has a series for each {title}: {}; pick one, as with --where {title}={}",
                    values.join(", "),
                    values[0]
                ),
            ))
        }
    }
}

/// Refuses a title such as `pv [W]` or `price (ct/kWh)` that names other watts than `unit`, if there is one.
fn check_unit(title: &str, unit: &str) -> Result<(), String> {
    let stated = title.split_once(['[', '(']).map_or("", |(_, rest)| rest);
    let is_other = stated.contains('W') && !stated.to_lowercase().contains(&unit.to_lowercase());
    if is_other { Err(format!("the column `{title}` must be in terms of {unit}")) } else { Ok(()) }
}

/// The first date in a row, with the time of day in its cell or the next.
fn time_of(record: &StringRecord) -> Option<(Date, Clock)> {
    time_at(record, record.iter().position(|cell| stamp::date(cell).is_some())?)
}

fn time_at(record: &StringRecord, place: usize) -> Option<(Date, Clock)> {
    let cell = record.get(place)?;
    let (date, clock) = match stamp::date(cell) {
        Some((date, "")) => (date, None),
        Some((date, rest)) => (date, Some(stamp::clock(rest)?)),
        None => stamp::counted(cell)?,
    };
    Some((date, clock.or_else(|| stamp::clock(record.get(place + 1)?)).unwrap_or_default()))
}

/// The first column with dates. Days are those of the place, so one in UTC gives way to any other. Where there is
/// none, it is the first that is not `wanted` and has numbers that can be times.
fn time_column(body: &[Line], titles: &StringRecord, wanted: &[usize]) -> Option<usize> {
    let columns = |is_time: &dyn Fn(usize, &str) -> bool| {
        body.iter().find_map(|(_, record)| {
            let places = (0..record.len()).filter(|&place| is_time(place, &record[place]));
            places.min_by_key(|&place| {
                titles.get(place).is_some_and(|title| title.to_lowercase().contains("utc"))
            })
        })
    };
    columns(&|_, cell| stamp::date(cell).is_some())
        .or_else(|| columns(&|place, cell| !wanted.contains(&place) && stamp::counted(cell).is_some()))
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
pub fn rows(text: &str, Wanted { names, units, filter }: Wanted) -> Result<Vec<Row>, Mistake> {
    let (delimiter, header, titles, places) = layout(text, names)?;
    for (&place, unit) in places.iter().zip(units) {
        check_unit(&titles[place], unit).map_err(|cause| (header, cause))?;
    }
    let mut body: Vec<Line> = records(text, delimiter).filter(|&(line, _)| line > header).collect();
    keep_matching(&mut body, &titles, filter).map_err(|cause| (header, cause))?;

    let no_dates = || (header, "no row has a date such as 2018-12-31 or 31.12.2018".to_owned());
    let column = time_column(&body, &titles, &places).ok_or_else(no_dates)?;
    let has_time = |(_, record): &Line| time_at(record, column).is_some();
    let has_number = |(_, record): &Line| {
        let cell = numbers::bare(record.get(places[0]).unwrap_or_default());
        cell.trim_start_matches('-').starts_with(|c: char| c.is_ascii_digit())
    };
    let last = body.iter().rposition(has_time).ok_or_else(no_dates)?;
    let first = body.iter().position(|line| has_time(line) || has_number(line)).unwrap_or(last);
    let body = &body[first..=last];

    let stamps = body.iter().map(|(line, record)| {
        time_at(record, column).ok_or_else(|| (*line, "this row has no valid date and time".to_owned()))
    });
    let (dates, clocks): (Vec<Date>, Vec<Clock>) = stamps.collect::<Result<_, _>>()?;
    let cells = |place: usize| body.iter().filter_map(move |(_, record)| record.get(place));
    let marks: Vec<char> =
        places.iter().map(|&place| numbers::decimal_mark(cells(place), delimiter)).collect();
    let mut rows = Vec::new();
    for ((&(line, ref record), date), clock) in body.iter().zip(resolve(&dates, body[0].0)?).zip(clocks) {
        if record.iter().skip(titles.len()).any(|cell| !cell.is_empty()) {
            return Err((line, "this row has more cells than the header".to_owned()));
        }
        let values = places
            .iter()
            .zip(&marks)
            .map(|(&place, &mark)| numbers::parse(record.get(place).unwrap_or(""), mark));
        let values = values.collect::<Result<_, _>>().map_err(|cause| (line, cause))?;
        rows.push(Row { line, time: date.and_time(clock.time), offset: clock.offset, values });
    }
    check_one_series(body, &rows, &titles)?;
    Ok(rows)
}
