//! A sheet of an xlsx workbook as CSV text, with each row on the line of its number.

use std::io::{self, Cursor, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};

use calamine::{DataRef, Reader, Xlsx, XlsxError};
use zip::ZipArchive;

use super::{MOST_BYTES, Mistake};

/// Those of Excel.
const MOST_ROWS: u32 = 1 << 20;
const MOST_COLUMNS: u32 = 1 << 14;

/// An xlsx file that is read from memory.
type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

/// It is a zip archive.
pub fn is_one(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04")
}

fn unreadable(cause: impl std::fmt::Display) -> Mistake {
    (0, format!("it cannot be read as an xlsx workbook ({cause}); save it as CSV"))
}

fn too_large() -> Mistake {
    (0, format!("unpacked, it is over the limit of {} MiB", MOST_BYTES >> 20))
}

/// The first sheet whose `rank` is `enough`, or else the first of the highest rank.
pub fn sheet<R: PartialOrd>(bytes: &[u8], enough: R, rank: impl Fn(&str) -> R) -> Result<String, Mistake> {
    check_size(bytes)?;
    // The reader trusts some numbers in the file, and panics if they are wrong.
    let hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(|_| {}));
    let result = catch_unwind(AssertUnwindSafe(|| choose_sheet(bytes, enough, rank)));
    std::panic::set_hook(hook);
    result.unwrap_or_else(|_| Err(unreadable("it is damaged")))
}

/// The sizes that an archive states may be false, so each part is unpacked to nowhere.
fn check_size(bytes: &[u8]) -> Result<(), Mistake> {
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(unreadable)?;
    let mut left = MOST_BYTES;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(unreadable)?;
        let size = io::copy(&mut part.take(left + 1), &mut io::sink()).map_err(unreadable)?;
        left = left.checked_sub(size).ok_or_else(too_large)?;
    }
    Ok(())
}

fn choose_sheet<R: PartialOrd>(bytes: &[u8], enough: R, rank: impl Fn(&str) -> R) -> Result<String, Mistake> {
    let mut workbook: Workbook = Xlsx::new(Cursor::new(bytes)).map_err(unreadable)?;
    let mut best: Option<(R, String)> = None;
    let mut left = MOST_BYTES as usize;
    for name in workbook.sheet_names() {
        let text = as_csv(&mut workbook, &name, left)?;
        let own = rank(&text);
        if own >= enough {
            return Ok(text);
        }
        left = left.saturating_sub(text.len());
        if best.as_ref().is_none_or(|(other, _)| own > *other) {
            best = Some((own, text));
        }
    }
    best.map(|(_, text)| text).ok_or_else(|| unreadable("it has no sheet"))
}

/// With tabs between the cells.
fn as_csv(workbook: &mut Workbook, sheet: &str, most_bytes: usize) -> Result<String, Mistake> {
    let mut cells = match workbook.worksheet_cells_reader(sheet) {
        Err(XlsxError::NotAWorksheet(_)) => return Ok(String::new()),
        cells => cells.map_err(unreadable)?,
    };
    let mut text = String::new();
    let (mut row, mut column) = (0, 0);
    while let Some(cell) = cells.next_cell().map_err(unreadable)? {
        let (own_row, own_column) = cell.get_position();
        if own_row >= MOST_ROWS || own_column >= MOST_COLUMNS || (own_row, own_column) < (row, column) {
            return Err(unreadable("a cell is out of its place"));
        }
        if own_row > row {
            text += &"\n".repeat((own_row - row) as usize);
            (row, column) = (own_row, 0);
        }
        text += &"\t".repeat((own_column - column) as usize);
        column = own_column;
        text += &spelled(cell.get_value()).replace(['\t', '\n', '\r', '"'], " ");
        if text.len() > most_bytes {
            return Err(too_large());
        }
    }
    Ok(text)
}

fn spelled(value: &DataRef) -> String {
    match value {
        DataRef::Int(number) => number.to_string(),
        // A fourth decimal tells the point of 1.234 from a mark for thousands.
        DataRef::Float(number) if number.fract() != 0.0 => format!("{number}0000"),
        DataRef::Float(number) => number.to_string(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::Bool(flag) => flag.to_string(),
        DataRef::DateTime(time) => {
            let (year, month, day, hour, minute, second, millisecond) = time.to_ymd_hms_milli();
            let date = format!("{year:04}-{month:02}-{day:02}");
            let clock = format!("{hour:02}:{minute:02}:{second:02}.{millisecond:03}");
            match time.as_f64() {
                ..1.0 => clock,
                serial if serial.fract() == 0.0 => date,
                _ => format!("{date} {clock}"),
            }
        }
        DataRef::Error(_) => "n/a".to_owned(),
        DataRef::Empty => String::new(),
    }
}
