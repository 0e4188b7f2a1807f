//! CSV and xlsx as spreadsheets save them: in any encoding, with any delimiter, and with either decimal mark.
//!
//! `treegate import` reads its stream lists with this, and `treegate-energy` its time series.

pub mod numbers;
pub mod workbook;

use std::io::Read;
use std::path::Path;

use csv::StringRecord;
use encoding_rs::Encoding;

const MOST_BYTES: u64 = 256 << 20;
/// Beyond this, solvers lose the digits that matter.
pub const LARGEST: f64 = 1e9;
pub const DELIMITERS: [u8; 4] = *b";\t,|";

/// What is wrong, and on which line. Line 0 stands for the whole file.
pub type Mistake = (u64, String);

/// A row of the file.
#[derive(Clone)]
pub struct Line {
    pub number: u64,
    pub cells: StringRecord,
}

impl Line {
    /// Empty if the row is too short.
    pub fn cell(&self, place: usize) -> &str {
        self.cells.get(place).unwrap_or_default()
    }
}

pub fn bytes(path: &Path) -> Result<Vec<u8>, Mistake> {
    let mut bytes = Vec::new();
    let size = std::fs::File::open(path).and_then(|file| match file.metadata()?.len() {
        ..=MOST_BYTES => file.take(MOST_BYTES + 1).read_to_end(&mut bytes).map(|size| size as u64),
        size => Ok(size),
    });
    if size.map_err(|cause| (0, format!("cannot read it: {cause}")))? > MOST_BYTES {
        return Err((0, format!("it is over the limit of {} MiB", MOST_BYTES >> 20)));
    }
    Ok(bytes)
}

/// In UTF-16, every other byte of digits and Latin letters is 0.
pub fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    if Encoding::for_bom(bytes).is_some() {
        return None;
    }
    let (pairs, _) = bytes[..bytes.len().min(4096)].as_chunks::<2>();
    let little = pairs.iter().filter(|pair| matches!(pair, [1..=255, 0])).count();
    let big = pairs.iter().filter(|pair| matches!(pair, [0, 1..=255])).count();
    if 2 * little.max(big) <= pairs.len() {
        return None;
    }
    Some(if little > big { encoding_rs::UTF_16LE } else { encoding_rs::UTF_16BE })
}

/// As its byte-order mark says; or else UTF-16 if it looks so; or else UTF-8; or else Windows-1252, which
/// covers Latin-1.
pub fn text(bytes: &[u8]) -> Result<String, Mistake> {
    let encoding = match unmarked_utf16(bytes) {
        Some(encoding) => encoding,
        None if str::from_utf8(bytes).is_ok() => encoding_rs::UTF_8,
        None => encoding_rs::WINDOWS_1252,
    };
    let text = encoding.decode(bytes).0.replace("\r\n", "\n").replace('\r', "\n");
    match text.contains('\0') {
        true => Err((0, "it is not text; save it as UTF-8, and a spreadsheet as CSV or xlsx".to_owned())),
        false => Ok(text),
    }
}

/// Without the empty ones.
pub fn lines(text: &str, delimiter: u8) -> impl Iterator<Item = Line> {
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).trim(csv::Trim::All);
    let records = builder.from_reader(text.as_bytes()).into_records().flatten();
    records.filter(|record| record.iter().any(|cell| !cell.is_empty())).map(|cells| {
        let (line, byte) = cells.position().map_or((0, 0), |at| (at.line(), at.byte() as usize));
        let skipped = text.as_bytes()[byte..].iter().take_while(|&&byte| byte == b'\n').count();
        Line { number: line + skipped as u64, cells }
    })
}
