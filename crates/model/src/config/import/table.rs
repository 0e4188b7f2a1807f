//! A CSV file with a header, as a spreadsheet may have saved it.

use super::record::Record;
use crate::config::{InputError, Source};

/// A spreadsheet may have put a title above the header.
const HEADER_WITHIN: usize = 10;

/// The line that has these columns, and its delimiter.
pub fn header<'a>(text: &'a str, columns: &[&str]) -> Option<(&'a str, u8)> {
    let lines = text[..text.floor_char_boundary(4096)].lines().take(HEADER_WITHIN);
    let mut candidates =
        lines.flat_map(|line| [b',', b';', b'\t', b'|', b' '].map(|delimiter| (line, delimiter)));
    candidates.find(|&(line, delimiter)| {
        let cells = || line.split(char::from(delimiter)).map(|cell| cell.trim().trim_matches('"').trim());
        columns.iter().all(|column| cells().any(|cell| cell.eq_ignore_ascii_case(column)))
    })
}

/// Each row under the header that has these columns.
pub fn rows<'a>(source: &'a Source, columns: &[&str]) -> Result<Vec<Record<'a>>, InputError> {
    let missing =
        || source.error_at_byte(0, 1, format!("expected a header with the columns {}", columns.join(", ")));
    let (line, delimiter) = header(&source.text, columns).ok_or_else(missing)?;
    let start = source.offset_of(line);
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).trim(csv::Trim::All);
    let mut lines = builder.from_reader(&source.text.as_bytes()[start..]).into_records().flatten();
    let names = lines.next().unwrap_or_default();
    let mut records = Vec::new();
    for cells in lines.filter(|cells| cells.iter().any(|cell| !cell.is_empty())) {
        let at = source
            .text
            .floor_char_boundary(start + cells.position().map_or(0, |position| position.byte() as usize));
        let mut record = Record::new(source, source.offset_of(source.text[at..].trim_start()));
        if cells.iter().skip(names.len()).any(|cell| !cell.is_empty()) {
            return Err(record.error(format!(
                "this row has {} cells, and the header {}",
                cells.len(),
                names.len()
            )));
        }
        let fields = names.iter().zip(&cells).filter(|(name, cell)| !name.is_empty() && !cell.is_empty());
        for (name, cell) in fields {
            if let Some(mark) = doubtful_mark(cell) {
                return Err(record
                    .error(format!("the {mark} in `{cell}` is ambiguous; write numbers with no separator")));
            }
            record.add(name.replace([' ', '-'], "_"), cell.to_owned());
        }
        records.push(record);
    }
    Ok(records)
}

/// The name of a mark that may split thousands or start decimals: spreadsheets write two thousand as `2.000` or `2,000`.
fn doubtful_mark(cell: &str) -> Option<&'static str> {
    let (whole, rest) = cell.split_once(['.', ','])?;
    let is_split = (1..=3).contains(&whole.len()) && !whole.starts_with('0') && rest.len() == 3;
    let are_digits = whole.bytes().chain(rest.bytes()).all(|byte| byte.is_ascii_digit());
    (is_split && are_digits).then(|| if cell.contains('.') { "point" } else { "comma" })
}
