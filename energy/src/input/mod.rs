//! Files in, checked values out.

mod numbers;
mod series;
mod stamp;
pub mod table;
mod times;
mod workbook;

use std::fmt::Display;
use std::io::Read;
use std::path::Path;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_saphyr::{MessageFormatter, Spanned, UserMessageFormatter};

pub use series::{Dates, Series};
pub use table::Filter;
pub use times::Times;

const MOST_BYTES: u64 = 256 << 20;

/// Names the file, the line where there is one, and the cause.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct BadInput(pub String);

impl BadInput {
    /// Line 0 stands for the whole file.
    pub fn at(path: &Path, line: u64, cause: impl Display) -> Self {
        Self(format!(
            "{}{}: {cause}",
            path.display(),
            if line > 0 { format!(":{line}") } else { String::new() }
        ))
    }
}

fn bytes(path: &Path) -> Result<Vec<u8>, BadInput> {
    let mut bytes = Vec::new();
    let size = std::fs::File::open(path).and_then(|file| match file.metadata()?.len() {
        ..=MOST_BYTES => file.take(MOST_BYTES + 1).read_to_end(&mut bytes).map(|size| size as u64),
        size => Ok(size),
    });
    if size.map_err(|cause| BadInput::at(path, 0, format!("cannot read it: {cause}")))? > MOST_BYTES {
        return Err(BadInput::at(path, 0, format!("it is over the limit of {} MiB", MOST_BYTES >> 20)));
    }
    Ok(bytes)
}

/// As its byte-order mark says; or else UTF-8; or else Windows-1252, which covers Latin-1.
fn text(bytes: &[u8]) -> Result<String, Mistake> {
    let encoding = if str::from_utf8(bytes).is_ok() { encoding_rs::UTF_8 } else { encoding_rs::WINDOWS_1252 };
    let text = encoding.decode(bytes).0.replace("\r\n", "\n").replace('\r', "\n");
    match text.contains('\0') {
        true => Err((0, "it is not text; save it as UTF-8, and a spreadsheet as CSV or xlsx".to_owned())),
        false => Ok(text),
    }
}

/// What is wrong with a value that has been read, and on which line.
pub type Mistake = (u64, String);

pub fn ensure<T>(holds: bool, item: &Spanned<T>, cause: impl Display) -> Result<(), Mistake> {
    if holds { Ok(()) } else { Err((item.referenced.line(), cause.to_string())) }
}

pub fn ensure_unique<'a>(names: impl IntoIterator<Item = &'a Spanned<String>>) -> Result<(), Mistake> {
    let mut seen = std::collections::HashSet::new();
    names.into_iter().try_for_each(|name| {
        ensure(!name.value.contains(char::is_control), name, "a name may have no control characters")?;
        ensure(seen.insert(&name.value), name, format!("the name `{}` is taken", name.value))
    })
}

pub fn yaml<T: DeserializeOwned>(
    path: &Path,
    check: impl Fn(&T) -> Result<(), Mistake>,
) -> Result<T, BadInput> {
    let options = serde_saphyr::options! { strict_booleans: true, with_snippet: false };
    let text = text(&bytes(path)?).map_err(|(line, cause)| BadInput::at(path, line, cause))?;
    let value = serde_saphyr::from_str_with_options(&text, options).map_err(|error| {
        BadInput::at(
            path,
            error.location().map_or(0, |at| at.line()),
            UserMessageFormatter.format_message(&error),
        )
    })?;
    check(&value).map_err(|(line, cause)| BadInput::at(path, line, cause))?;
    Ok(value)
}

/// A quantity that cannot be negative.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Deserialize)]
#[serde(try_from = "f64")]
pub struct Amount(pub f64);

/// Beyond this, solvers lose the digits that matter.
pub const LARGEST: f64 = 1e9;

impl TryFrom<f64> for Amount {
    type Error = String;

    fn try_from(value: f64) -> Result<Self, String> {
        if (0.0..=LARGEST).contains(&value) {
            Ok(Self(value))
        } else {
            Err(format!("{value:?} is not from 0 to {LARGEST:e}"))
        }
    }
}

impl std::str::FromStr for Amount {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.parse::<f64>().map_err(|_| format!("`{text}` is no number"))?.try_into()
    }
}
