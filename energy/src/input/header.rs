//! Finds the delimiter and the header of a CSV file, and the wanted columns in it.

use std::cmp::Reverse;

use treegate_sheet::DELIMITERS;
pub use treegate_sheet::{Line, lines};

use super::options::Column;
use super::units::Unit;
use super::{Mistake, stamp};

/// The header is looked for in so many rows.
const MOST_TITLE_ROWS: usize = 100;

/// The first cell that has a date.
fn stamp_of(line: &Line) -> Option<&str> {
    let (cell, (_, rest)) = line.cells.iter().find_map(|cell| Some((cell, stamp::date(cell)?)))?;
    (rest.is_empty() || stamp::clock(rest).is_some()).then_some(cell)
}

pub struct Header {
    pub delimiter: u8,
    pub titles: Line,
    fit: Fit,
}

/// How much a row looks like the header. Earlier fields count more.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Fit {
    wanted_names: usize,
    /// Its delimiter also sets off the data's times, which commas within titles and numbers do not.
    parts_the_data: bool,
    words: usize,
    /// Where no name helps, this tells the header from a title such as `Customer;Smith`.
    is_next_to_data: bool,
    earliness: Reverse<u64>,
}

impl Header {
    pub fn find(text: &str, columns: &[Column]) -> Result<Self, Mistake> {
        let candidates = DELIMITERS.into_iter().flat_map(|delimiter| candidates(text, delimiter, columns));
        let best = candidates.max_by_key(|header| header.fit);
        best.ok_or((0, "it has no row with the names of columns".to_owned()))
    }

    /// Of a column's name, or else of its number.
    pub fn place(&self, name: &str) -> Result<usize, Mistake> {
        let all = 0..self.titles.cells.len();
        let cause = match (&places(&self.titles, name)[..], name.parse::<usize>()) {
            (&[place], _) => return Ok(place),
            ([], Ok(number)) if (1..=all.end).contains(&number) => return Ok(number - 1),
            ([], Ok(number)) => format!("there is no column {number}; there are {}", self.list(all)),
            ([], Err(_)) => format!("no column is named `{name}`; there are {}", self.list(all)),
            (several, _) => format!(
                "several columns are named `{name}`; give the number of one in the place of the name: {}",
                self.list(several.iter().copied())
            ),
        };
        Err((self.titles.number, cause))
    }

    fn list(&self, places: impl Iterator<Item = usize>) -> String {
        let titled = places.filter(|&place| !self.titles.cell(place).is_empty());
        Vec::from_iter(titled.map(|place| format!("{} `{}`", place + 1, self.titles.cell(place)))).join(", ")
    }
}

/// How much a workbook's sheet looks like the one to read.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Likeness {
    None,
    HasTimes,
    HasColumns,
}

pub fn likeness(text: &str, columns: &[Column]) -> Likeness {
    let Ok(header) = Header::find(text, columns) else { return Likeness::None };
    let has_all = columns.iter().all(|column| header.place(column.name).is_ok());
    // Any sheet has a second column, so one that is wanted by its number must stand beside times.
    if has_all && (header.fit.wanted_names > 0 || header.fit.parts_the_data) {
        Likeness::HasColumns
    } else if header.fit.parts_the_data {
        Likeness::HasTimes
    } else {
        Likeness::None
    }
}

fn candidates(text: &str, delimiter: u8, columns: &[Column]) -> Vec<Header> {
    let rows = lines(text, delimiter).take(MOST_TITLE_ROWS + 1).filter(|line| line.cells.len() > 1);
    let (data, titles): (Vec<Line>, Vec<Line>) = rows.partition(|line| stamp_of(line).is_some());
    let parts_the_data = data.last().and_then(stamp_of).is_some_and(|cell| !cell.contains([';', '\t', '|']));
    let next_to_data = titles.iter().rfind(|line| {
        let has_units = line.cells.iter().any(|cell| Unit::parse(cell).is_some());
        !has_units && data.last().is_some_and(|last| line.number < last.number)
    });
    let next_to_data = next_to_data.map(|line| line.number);
    let headers = titles.into_iter().map(|titles| {
        // A number that is found in a row of data is no name.
        let words = titles.cells.iter().filter(|cell| cell.contains(char::is_alphabetic)).count();
        let named = columns.iter().filter(|column| words > 0 && !places(&titles, column.name).is_empty());
        let wanted_names = named.count();
        let fit = Fit {
            wanted_names,
            parts_the_data,
            words,
            is_next_to_data: wanted_names == 0 && next_to_data == Some(titles.number),
            earliness: Reverse(titles.number),
        };
        Header { delimiter, titles, fit }
    });
    headers.collect()
}

/// The cells that are `name` in any letter case; or else those that add a unit to it, as `DK1 [EUR/MWh]`.
fn places(titles: &Line, name: &str) -> Vec<usize> {
    let name = name.to_lowercase();
    let mut exact = Vec::new();
    let mut with_unit = Vec::new();
    for (place, title) in titles.cells.iter().enumerate() {
        match title.to_lowercase().strip_prefix(&name) {
            Some("") => exact.push(place),
            Some(rest) if is_unit(rest) => with_unit.push(place),
            _ => {}
        }
    }
    if exact.is_empty() { with_unit } else { exact }
}

fn is_unit(rest: &str) -> bool {
    let spelled_out = rest.strip_prefix(" in ").or(rest.strip_prefix([' ', '_']));
    rest.trim_start().starts_with(['[', '(']) || spelled_out.and_then(Unit::parse).is_some()
}

/// Whether a title has one of these words, which are in lower case with spaces between them. `DATE_TO` and
/// `EndTime` are two words each.
pub fn has_word(title: &str, words: &str) -> bool {
    let mut spaced = String::new();
    let mut is_after_lower = false;
    for letter in title.chars() {
        if is_after_lower && letter.is_uppercase() {
            spaced.push(' ');
        }
        spaced.extend(letter.to_lowercase());
        is_after_lower = letter.is_lowercase();
    }
    spaced.split(|c: char| !c.is_alphabetic()).any(|own| words.split_whitespace().any(|word| word == own))
}
