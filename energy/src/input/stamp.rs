//! Dates and times of day as files spell them.

use chrono::{NaiveDate, NaiveTime};

/// `01/02/2018` is two dates, until the rest of its file decides.
#[derive(Clone, Copy)]
pub struct Date {
    pub day_first: Option<NaiveDate>,
    pub month_first: Option<NaiveDate>,
}

#[derive(Clone, Copy, Default)]
pub struct Clock {
    pub time: NaiveTime,
    /// Minutes ahead of UTC, if the text says.
    pub offset: Option<i64>,
}

fn number(text: &str) -> Option<(u32, &str)> {
    let (digits, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    Some((digits.parse().ok()?, rest))
}

/// The date that a text begins with, and the rest.
pub fn date(text: &str) -> Option<(Date, &str)> {
    let (first, rest) = number(text)?;
    let separator = rest.chars().next().filter(|c| "-./".contains(*c))?;
    let (second, rest) = number(&rest[1..])?;
    let (third, rest) = number(rest.strip_prefix(separator)?)?;
    let make = |year: u32, month: u32, day: u32| {
        NaiveDate::from_ymd_opt(if year < 100 { year + 2000 } else { year.min(9999) } as i32, month, day)
    };
    let day_first = if first > 31 { make(first, second, third) } else { make(third, second, first) };
    let month_first = if first <= 31 && separator == '/' { make(third, first, second) } else { day_first };
    day_first.or(month_first).map(|_| (Date { day_first, month_first }, rest))
}

/// Of `13:15`, `1:15:00 PM`, `T13:15+01:00`, or the start of `13 - 14` and `13:15 - 13:30`.
pub fn clock(text: &str) -> Option<Clock> {
    let (mut hour, mut rest) =
        number(text.trim_start_matches(|c: char| c.is_whitespace() || c == 'T' || c == ','))?;
    let mut parts = Vec::new();
    while let Some((part, after)) = rest.strip_prefix(':').and_then(number) {
        parts.push(part);
        rest = after;
    }
    if parts.is_empty() && !rest.trim_start().starts_with(['-', '–']) {
        return None;
    }
    rest = rest.strip_prefix('.').and_then(number).map_or(rest, |(_, after)| after);
    let half = rest.trim_start().get(..2).map(str::to_lowercase);
    if let Some(half @ ("am" | "pm")) = half.as_deref() {
        hour = hour % 12 + if half == "pm" { 12 } else { 0 };
    }
    if rest.starts_with(|c: char| c.is_alphabetic() && !"ZAPap".contains(c)) {
        return None;
    }
    // `13:00-14:00` is a span, and `T13:00-04:00` has an offset.
    let is_iso = text.starts_with('T') || parts.len() > 1;
    let offset = match rest.chars().next() {
        Some('Z') => Some(0),
        Some('+') => minutes(&rest[1..]),
        Some('-') if is_iso && rest.len() <= "-04:00".len() => minutes(&rest[1..]).map(|minutes| -minutes),
        _ => None,
    };
    let part = |index: usize| parts.get(index).copied().unwrap_or(0);
    Some(Clock { time: NaiveTime::from_hms_opt(hour, part(0), part(1))?, offset })
}

/// Of `01`, `0100` or `01:00`.
fn minutes(text: &str) -> Option<i64> {
    let digits = text.replace(':', "");
    let value = i64::from(number(&digits)?.0);
    Some(if digits.len() <= 2 { 60 * value } else { value / 100 * 60 + value % 100 })
}
