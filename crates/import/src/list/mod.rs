//! A list of streams in CSV or xlsx, with a row for each stream and a column for each key.

mod columns;

use std::cmp::Reverse;
use std::path::Path;

use columns::{Kind, MEANINGS, Meaning, is_unit, read_title};
use treegate_model::config::import::quoted;
use treegate_model::text::first_few;
use treegate_model::{Config, InputError};
use treegate_sheet::{DELIMITERS, Line, Mistake, lines, numbers, workbook};

use crate::{Additions, Mapping, add, list_of};

/// The header is looked for in so many rows.
const MOST_TITLE_ROWS: usize = 100;
/// `export streams` writes what the plan has decided under such titles. Those are no input.
const RESULTS: [&str; 2] = ["Planned ", "Rejected"];

/// A column of this file.
struct Column {
    meaning: &'static Meaning,
    place: usize,
    unit: String,
    decimal_mark: char,
}

/// Adds each row's stream to the config. A row that it could not have is an error.
pub fn read(path: &Path, config: &mut Config) -> Result<Additions, InputError> {
    let text = text(path).map_err(|(_, cause)| InputError::new(path, cause))?;
    add_rows(&text, config).map_err(|(line, cause)| {
        let length = text.lines().nth((line as usize).saturating_sub(1)).map_or(1, |row| row.chars().count());
        InputError::new(path, cause).at(&text, line as usize, 1, length)
    })
}

fn text(path: &Path) -> Result<String, Mistake> {
    let bytes = treegate_sheet::bytes(path)?;
    if workbook::is_one(&bytes) {
        workbook::sheet(&bytes, true, |text| header(text).is_some())
    } else {
        treegate_sheet::text(&bytes)
    }
}

/// The row with the most known titles, among them a talker's and listeners', and its delimiter.
fn header(text: &str) -> Option<(Line, u8)> {
    let keys = |line: &Line| {
        Vec::from_iter(line.cells.iter().filter_map(read_title).map(|(meaning, _)| meaning.key))
    };
    let rows = DELIMITERS.into_iter().flat_map(|delimiter| {
        lines(text, delimiter).take(MOST_TITLE_ROWS).map(move |line| (line, delimiter))
    });
    let headers = rows.filter(|(line, _)| ["talker", "listeners"].iter().all(|key| keys(line).contains(key)));
    headers.max_by_key(|(line, _)| (keys(line).len(), Reverse(line.number)))
}

fn add_rows(text: &str, config: &mut Config) -> Result<Additions, Mistake> {
    let missing = || {
        (
            1,
            "this is neither a capture nor a list of streams: no row has the titles Talker and Listeners"
                .to_owned(),
        )
    };
    let (titles, delimiter) = header(text).ok_or_else(missing)?;
    let mut rows: Vec<Line> = lines(text, delimiter).filter(|line| line.number > titles.number).collect();
    let units = rows.first().is_some_and(has_only_units).then(|| rows.remove(0));
    let mut additions = Additions::default();
    let columns = columns(&titles, units.as_ref(), &rows, delimiter, &mut additions.notes)?;

    for row in &rows {
        let is_filled = |key: &str| {
            columns.iter().any(|column| column.meaning.key == key && !row.cell(column.place).is_empty())
        };
        if !is_filled("talker") && !is_filled("listeners") {
            additions
                .notes
                .push(format!("line {} has neither a talker nor a listener, and is left out", row.number));
        } else if row.cells.iter().skip(titles.cells.len()).any(|cell| !cell.is_empty()) {
            return Err((row.number, "this row has more cells than the header".to_owned()));
        } else {
            let stream =
                stream(config, row, &columns, &mut additions.notes).map_err(|cause| (row.number, cause))?;
            add(config, &stream).map_err(|cause| (row.number, cause))?;
            additions.streams.push(stream);
        }
    }
    if additions.streams.is_empty() {
        return Err((titles.number, "no stream stands below this header".to_owned()));
    }
    Ok(additions)
}

fn bare_unit(cell: &str) -> &str {
    cell.trim_matches(['[', ']', '(', ')'])
}

fn has_only_units(line: &Line) -> bool {
    line.cells.iter().all(|cell| cell.is_empty() || cell == "-" || is_unit(bare_unit(cell)))
}

/// In the order of `MEANINGS`.
fn columns(
    titles: &Line,
    units: Option<&Line>,
    rows: &[Line],
    delimiter: u8,
    notes: &mut Vec<String>,
) -> Result<Vec<Column>, Mistake> {
    let mut columns: Vec<Column> = Vec::new();
    let mut unknown = Vec::new();
    for (place, title) in titles.cells.iter().enumerate() {
        let Some((meaning, unit)) = read_title(title) else {
            let has_cells = rows.iter().any(|row| !row.cell(place).is_empty());
            if has_cells && !RESULTS.iter().any(|start| title.starts_with(start)) {
                unknown.push(if title.is_empty() {
                    format!("number {}", place + 1)
                } else {
                    format!("`{title}`")
                });
            }
            continue;
        };
        if let Some(other) = columns.iter().find(|column| column.meaning.key == meaning.key) {
            return Err((
                titles.number,
                format!("the columns `{}` and `{title}` mean the same", titles.cell(other.place)),
            ));
        }
        let unit =
            units.map(|units| bare_unit(units.cell(place))).filter(|below| is_unit(below)).unwrap_or(unit);
        let numbers = rows.iter().map(|row| row.cell(place)).filter(|cell| is_number(cell));
        columns.push(Column {
            meaning,
            place,
            unit: unit.to_owned(),
            decimal_mark: numbers::decimal_mark(numbers, delimiter),
        });
    }
    if !unknown.is_empty() {
        notes.push(format!("these columns are left out: {}", first_few(&unknown, 10)));
    }
    columns.sort_by_key(|column| MEANINGS.iter().position(|meaning| meaning.key == column.meaning.key));
    Ok(columns)
}

/// Whether it has no unit of its own.
fn is_number(cell: &str) -> bool {
    let is_exponent =
        |(mantissa, exponent): (&str, &str)| is_number(mantissa) && exponent.parse::<i8>().is_ok();
    let is_plain = cell.chars().all(|c| c.is_ascii_digit() || c.is_whitespace() || ".,'’".contains(c));
    cell.starts_with(|c: char| c.is_ascii_digit() || c == '.')
        && (is_plain || cell.split_once(['e', 'E']).is_some_and(is_exponent))
}

/// As YAML.
fn stream(
    config: &Config,
    row: &Line,
    columns: &[Column],
    notes: &mut Vec<String>,
) -> Result<String, String> {
    let mut values = Vec::new();
    for column in columns {
        let cell = without_apostrophe(row.cell(column.place));
        let value = match column.meaning.kind {
            _ if cell.is_empty() || cell == "-" => continue,
            Kind::Names => list_of(names(config, cell)),
            Kind::Quantity | Kind::Number if is_number(cell) => quantity(cell, column, row, notes)?,
            Kind::Text if column.meaning.key == "shaper" => quoted(&cell.to_lowercase()),
            _ => quoted(cell),
        };
        values.push((column.meaning.key, value));
    }

    let mut stream = Mapping::default();
    if values.iter().all(|&(key, _)| key != "name") {
        stream.add("name", format!("line{}", row.number));
    }
    let parent = |key: &'static str| key.split_once('.').map_or(key, |(parent, _)| parent);
    for group in values.chunk_by(|a, b| parent(a.0) == parent(b.0)) {
        match group {
            [(key, value)] if !key.contains('.') || *key == "size.max" => stream.add(parent(key), value),
            _ => {
                let children =
                    group.iter().filter_map(|(key, value)| Some((key.split_once('.')?.1, value.clone())));
                stream.add(parent(group[0].0), Mapping(children.collect()).to_yaml());
            }
        }
    }
    Ok(stream.to_yaml())
}

/// An export puts one before a text that a spreadsheet would take for a formula.
fn without_apostrophe(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|rest| rest.trim_start().starts_with(['=', '+', '-', '@'])).unwrap_or(cell)
}

/// Commas, semicolons or arrows part them, or else spaces. A name of the config stays whole.
fn names<'a>(config: &Config, cell: &'a str) -> Vec<&'a str> {
    let is_name = |text: &str| config.network.node(text).is_some();
    if is_name(cell) {
        return vec![cell];
    }
    let parts = cell.split([',', ';', '>', '|', '\n']).map(|part| part.trim().trim_end_matches(" -"));
    let words =
        parts.flat_map(|part| if is_name(part) { vec![part] } else { part.split_whitespace().collect() });
    words.collect()
}

fn quantity(cell: &str, column: &Column, row: &Line, notes: &mut Vec<String>) -> Result<String, String> {
    let number = numbers::parse(cell, column.decimal_mark)?.unwrap_or_default();
    if cell.contains(['.', ',']) && !numbers::proves_mark(cell) {
        notes.push(format!("on line {}, `{cell}` is read as {number}", row.number));
    }
    // A spreadsheet's arithmetic leaves errors in the last digits.
    let number = (number * 1e9).round() / 1e9;
    Ok(match column.unit.chars().all(char::is_alphabetic) {
        true => format!("{number}{}", column.unit),
        false => quoted(&format!("{number}{}", column.unit)),
    })
}
