//! When something holds: `always`, `22:00-06:00`, `sat-sun`, `mon 06:00-08:00`, `2018-05-07 10:00-12:00`.

use chrono::{Datelike, NaiveDate, NaiveDateTime, Timelike, Weekday};
use serde::Deserialize;

const MINUTES: u32 = 24 * 60;

/// Any of several spans, with commas between them.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(try_from = "String")]
pub struct Times(Vec<Span>);

/// One part of [`Times`]. It holds when all the conditions that it has do.
#[derive(Clone, Copy, Debug, Default)]
struct Span {
    date: Option<NaiveDate>,
    weekdays: Option<(Weekday, Weekday)>,
    /// Minutes of the day. A span that passes midnight belongs to the day on which it begins.
    clock: Option<(u32, u32)>,
}

impl Times {
    pub fn always() -> Self {
        Self(vec![Span::default()])
    }

    pub fn is_never(&self) -> bool {
        self.0.is_empty()
    }

    /// A slot counts if its start does.
    pub fn contains(&self, time: NaiveDateTime) -> bool {
        self.0.iter().any(|span| {
            let (start, end) = span.clock.unwrap_or((0, MINUTES));
            let (minute, end) =
                (time.num_seconds_from_midnight() / 60, if end <= start { end + MINUTES } else { end });
            let readings = [(Some(time.date()), minute), (time.date().pred_opt(), minute + MINUTES)];
            readings.iter().any(|&(date, minute)| {
                (start..end).contains(&minute) && date.is_some_and(|date| span.is_on(date))
            })
        })
    }
}

impl Span {
    fn is_on(&self, date: NaiveDate) -> bool {
        self.date.is_none_or(|own| own == date)
            && self
                .weekdays
                .is_none_or(|(first, last)| date.weekday().days_since(first) <= last.days_since(first))
    }

    fn parse(text: &str) -> Option<Self> {
        let minute = |text: &str| {
            let (hour, minute) = text.split_once(':')?;
            let (hour, minute) =
                (hour.parse::<u8>().ok()?, minute.parse::<u8>().ok().filter(|&minute| minute < 60)?);
            Some(u32::from(hour) * 60 + u32::from(minute)).filter(|&minute| minute <= MINUTES)
        };
        let mut span = Self::default();
        for word in text
            .to_lowercase()
            .replace('–', "-")
            .replace(" - ", "-")
            .split_whitespace()
            .filter(|&word| word != "always")
        {
            let (first, last) = word.split_once('-').unwrap_or((word, word));
            let is_repeated = if let Ok(date) = word.parse() {
                span.date.replace(date).is_some()
            } else if let (Ok(first), Ok(last)) = (first.parse(), last.parse()) {
                span.weekdays.replace((first, last)).is_some()
            } else {
                !word.contains('-') || span.clock.replace((minute(first)?, minute(last)?)).is_some()
            };
            if is_repeated {
                return None;
            }
        }
        (!text.trim().is_empty()).then_some(span)
    }
}

impl TryFrom<String> for Times {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let spans = text.split(',').map(Span::parse).collect::<Option<_>>();
        spans.map(Self).ok_or_else(|| {
            format!("`{text}` is not like `always`, `22:00-06:00`, `sat-sun` or `2018-05-07 10:00-12:00`")
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_night_belongs_to_the_day_on_which_it_begins() {
        let times = Times::try_from("fri-sun 22:00-06:00, 2018-05-09".to_owned()).unwrap();
        let holds = |time: &str| times.contains(format!("2018-05-{time}:00").parse().unwrap());
        assert!(["04T22:00", "07T05:45", "09T12:00"].into_iter().all(holds));
        assert!(!["04T05:00", "07T06:00", "07T22:00", "10T00:00"].into_iter().any(holds));
        assert!(
            ["", "25:00-26:00", "10:00", "mon tue", "noon"]
                .iter()
                .all(|text| Times::try_from(text.to_string()).is_err())
        );
    }
}
