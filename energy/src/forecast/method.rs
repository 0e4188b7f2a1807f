//! The methods, and their names.

use std::fmt;
use std::str::FromStr;

/// A year.
const LONGEST_MEMORY: f64 = 366.0;

/// A way to forecast a day's demand from the days before it.
#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    /// The day that many days back.
    Back(usize),
    /// The mean of that many days.
    Window(usize),
    /// The unbiased exponential moving average with that memory in days.
    Uema(f64),
    Regression(Regression),
}

/// Of the demand on the outside temperature.
#[derive(Clone, Copy, PartialEq)]
pub struct Regression {
    pub is_bounded: bool,
    /// With one line for each six hours.
    pub is_by_daytime: bool,
    /// The memories with which temperatures (x) and demands (y) are smoothed. 1 leaves them as they are.
    pub smoothing: [f64; 2],
}

impl Method {
    /// The days that it needs before its first forecast.
    pub fn history(self) -> usize {
        match self {
            Self::Back(days) | Self::Window(days) => days,
            Self::Uema(_) => 1,
            Self::Regression(_) => 7,
        }
    }

    fn parse(text: &str) -> Option<Self> {
        let memory = |text: &str| text.parse().ok().filter(|days| (1.0..=LONGEST_MEMORY).contains(days));
        let days =
            |text: &str| memory(text).filter(|days: &f64| days.fract() == 0.0).map(|days| days as usize);
        match &Vec::from_iter(text.split(':'))[..] {
            ["back", count] => days(count).map(Self::Back),
            ["window", count] => days(count).map(Self::Window),
            ["uema", count] => memory(count).map(Self::Uema),
            [kind @ ("linear" | "bounded"), options @ ..] => {
                let mut regression =
                    Regression { is_bounded: *kind == "bounded", is_by_daytime: false, smoothing: [1.0; 2] };
                for option in options {
                    match option.split_at_checked(1)? {
                        ("x", count) => regression.smoothing[0] = memory(count)?,
                        ("y", count) => regression.smoothing[1] = memory(count)?,
                        _ => regression.is_by_daytime = (*option == "daytime").then_some(true)?,
                    }
                }
                Some(Self::Regression(regression))
            }
            _ => None,
        }
    }
}

impl FromStr for Method {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::parse(text.trim()).ok_or("expected back:N, window:N, uema:N, or linear or bounded with any of :daytime, :xN and :yN; N is 1 to 366")
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::Back(days) => write!(f, "back:{days}"),
            Self::Window(days) => write!(f, "window:{days}"),
            Self::Uema(memory) => write!(f, "uema:{memory}"),
            Self::Regression(Regression { is_bounded, is_by_daytime, smoothing }) => {
                write!(
                    f,
                    "{}{}",
                    if is_bounded { "bounded" } else { "linear" },
                    if is_by_daytime { ":daytime" } else { "" }
                )?;
                let mut smoothed = ['x', 'y'].into_iter().zip(smoothing).filter(|&(_, memory)| memory > 1.0);
                smoothed.try_for_each(|(axis, memory)| write!(f, ":{axis}{memory}"))
            }
        }
    }
}
