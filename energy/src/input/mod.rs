//! Files in, checked values out.

mod clock;
mod column;
mod header;
pub mod notes;
mod options;
mod readings;
mod series;
mod slots;
mod stamp;
mod table;
mod time_column;
mod times;
mod units;

use std::fmt::Display;
use std::path::Path;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_saphyr::{MessageFormatter, Spanned, UserMessageFormatter};
pub use treegate_sheet::{LARGEST, Mistake};
use treegate_sheet::{numbers, text, workbook};

pub use options::{Column, Dates, Format, MeterFormat, Role, Wanted};
pub use series::Series;
pub use times::Times;

/// Splitting and spreading may make so many slots more than a file has rows.
const MOST_ADDED_SLOTS: i64 = 2_000_000;

/// Names the file, the line where there is one, and the cause.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct BadInput(pub String);

impl BadInput {
    /// Line 0 stands for the whole file.
    pub fn at(path: &Path, line: u64, cause: impl Display) -> Self {
        Self(located(path, line, cause))
    }
}

fn located(path: &Path, line: u64, text: impl Display) -> String {
    match line {
        0 => format!("{}: {text}", path.display()),
        _ => format!("{}:{line}: {text}", path.display()),
    }
}

fn check_slots(slots: i64, rows: usize) -> Result<(), Mistake> {
    if slots - rows as i64 > MOST_ADDED_SLOTS {
        return Err((
            0,
            format!("its {rows} rows would make {slots} slots; the limit is {MOST_ADDED_SLOTS} more"),
        ));
    }
    Ok(())
}

fn bytes(path: &Path) -> Result<Vec<u8>, BadInput> {
    treegate_sheet::bytes(path).map_err(|(line, cause)| BadInput::at(path, line, cause))
}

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
