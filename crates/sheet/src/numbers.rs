//! Numbers as spreadsheets write them.

use std::borrow::Cow;

use super::LARGEST;

const MISSING: [&str; 11] =
    ["", "-", "n/a", "na", "n/e", "nan", "null", "#n/a", "none", "unavailable", "unknown"];

const CURRENCIES: [&str; 12] = ["€", "$", "£", "EUR", "USD", "GBP", "CHF", "DKK", "NOK", "SEK", "kr.", "kr"];

/// `-€5.20`, `5,20 EUR` and `5.20 €/MWh` without their currency.
pub fn bare(cell: &str) -> Cow<'_, str> {
    match CURRENCIES.iter().find_map(|currency| cell.split_once(currency)) {
        Some((before, after)) => format!("{}{}", before.trim(), after.trim().trim_end_matches("/MWh")).into(),
        None => cell.into(),
    }
}

/// The decimal mark that a cell proves. `1,234` proves none.
fn mark_of(cell: &str) -> Option<char> {
    let cell = bare(cell);
    let (place, mark) = cell.char_indices().rfind(|&(_, c)| c == '.' || c == ',')?;
    let (whole, rest) = (cell[..place].trim_start_matches(['-', '−', '+']), &cell[place + 1..]);
    let other = if mark == '.' { ',' } else { '.' };
    if whole.contains(mark) {
        return Some(other);
    }
    let could_be_thousands = rest.len() == 3 && (1..=3).contains(&whole.len()) && !whole.starts_with('0');
    (whole.contains(other) || !could_be_thousands).then_some(mark)
}

pub fn proves_mark(cell: &str) -> bool {
    mark_of(cell).is_some()
}

/// Of the first cell that proves one. If none does, a comma is one unless it also parts the cells.
pub fn decimal_mark<'a>(mut cells: impl Iterator<Item = &'a str> + Clone, delimiter: u8) -> char {
    let proven = cells.clone().find_map(mark_of);
    proven.unwrap_or(if delimiter != b',' && cells.any(|cell| cell.contains(',')) { ',' } else { '.' })
}

/// `None` for a cell that says that there is no value.
pub fn parse(cell: &str, mark: char) -> Result<Option<f64>, String> {
    if MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word)) {
        return Ok(None);
    }
    if mark_of(cell).is_some_and(|own| own != mark) {
        return Err(format!("`{cell}` does not have the decimal mark `{mark}` of the rest of its column"));
    }
    let bare = bare(cell);
    let plain = bare.chars().filter_map(|c| match c {
        '−' => Some('-'),
        _ if c == mark => Some('.'),
        '.' | ',' | '\'' | '’' => None,
        _ => Some(c).filter(|c| !c.is_whitespace()),
    });
    let number = String::from_iter(plain).parse::<f64>().ok().filter(|number| number.abs() <= LARGEST);
    number.map(Some).ok_or_else(|| format!("`{cell}` is no number up to {LARGEST:e}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_column_decides_what_its_marks_mean() {
        for (cells, delimiter, first) in [
            (["1,234", "7"], b';', 1.234),
            (["1,234", "0.5"], b';', 1234.0),
            (["1.234", "0,5"], b';', 1234.0),
            (["−1.234,5", "7"], b';', -1234.5),
            (["1 234,5", "7"], b'\t', 1234.5),
            (["1.234", "7"], b',', 1.234),
            (["-€1,234.50", "€7"], b';', -1234.5),
            (["1.234 kr.", "0,5 kr."], b';', 1234.0),
            (["54,71 EUR/MWh", "7"], b';', 54.71),
        ] {
            assert_eq!(
                parse(cells[0], decimal_mark(cells.into_iter(), delimiter)),
                Ok(Some(first)),
                "{cells:?}"
            );
        }
        assert!(parse("1.5", ',').is_err() && parse("inf", '.').is_err() && parse("N/A", '.') == Ok(None));
    }
}
