//! A plan in other tools' formats (`docs/exporting.md`), and as an HTML page. Each is a pure function that returns text.

pub mod dot;
pub mod report;
pub mod send_times;
pub mod stream_list;
pub mod tsnkit;

/// CSV from rows of cells. Names should have gone through [`as_text`].
pub fn csv(header: &[&str], rows: impl IntoIterator<Item: IntoIterator<Item = String>>) -> String {
    let mut writer = ::csv::WriterBuilder::new().flexible(true).from_writer(Vec::new());
    // Writing to memory cannot fail.
    _ = writer.write_record(header);
    for row in rows {
        _ = writer.write_record(row);
    }
    String::from_utf8_lossy(&writer.into_inner().unwrap_or_default()).into_owned()
}

/// A name that a spreadsheet will not run as a formula.
pub fn as_text(name: &str) -> String {
    if name.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{name}") } else { name.to_owned() }
}

/// A name with whatever a file system could misread as `%XX`.
pub fn file_name(name: &str) -> String {
    let escaped = name.char_indices().map(|(at, c)| match c {
        '/' | '\\' | '%' | ':' | '*' | '?' | '"' | '<' | '>' | '|' => format!("%{:02X}", u32::from(c)),
        '.' if at == 0 => "%2E".to_owned(),
        _ => c.to_string(),
    });
    escaped.collect()
}
