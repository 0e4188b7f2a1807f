//! A text file in memory: the one place that decodes input and turns positions into errors.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde_saphyr::budget::BudgetBreach;
use serde_saphyr::{Error, Location, Spanned, UserMessageFormatter};

use super::error::{InputError, suggestion};
use super::schema::Either;

const MOST_BYTES: u64 = 256 << 20;

/// The decoded text, and the path for its errors.
pub struct Source {
    path: PathBuf,
    pub text: String,
}

impl Source {
    pub fn new(path: &Path, text: &str) -> Self {
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
        Self { path: path.to_owned(), text }
    }

    pub fn open(path: &Path) -> Result<Self, InputError> {
        Self::decode(path, &Self::read_bytes(path)?)
    }

    pub fn read_bytes(path: &Path) -> Result<Vec<u8>, InputError> {
        let mut bytes = Vec::new();
        // The size that a file states refuses it at once. A pipe states none.
        let size = File::open(path).and_then(|file| match file.metadata()?.len() {
            ..=MOST_BYTES => file.take(MOST_BYTES + 1).read_to_end(&mut bytes).map(|size| size as u64),
            size => Ok(size),
        });
        if size.map_err(|error| InputError::new(path, format!("cannot read the file: {error}")))? > MOST_BYTES
        {
            return Err(InputError::new(
                path,
                format!("the file is over the limit of {} MiB", MOST_BYTES >> 20),
            ));
        }
        Ok(bytes)
    }

    /// As a byte-order mark or an XML declaration says; or else UTF-8; or else Windows-1252, which covers Latin-1.
    pub fn decode(path: &Path, bytes: &[u8]) -> Result<Self, InputError> {
        // One that also has letters in UTF-8 is damaged, and not in another encoding.
        let is_utf8 =
            str::from_utf8(bytes).is_ok() || bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
        let usual = if is_utf8 { encoding_rs::UTF_8 } else { encoding_rs::WINDOWS_1252 };
        let (mut text, _, _) = declared_encoding(bytes).unwrap_or(usual).decode(bytes);
        if super::import::may_have_nul(bytes) {
            text = text.replace('\0', "").into();
        }
        let source = Self::new(path, &text);
        let advice = "save the file as UTF-8, or as UTF-16 with a byte-order mark";
        if source.text.contains('\0') {
            let help = format!("{advice}, and a spreadsheet as CSV; {}", super::import::formats());
            return Err(InputError::new(path, "this is not text: it has NUL bytes").help(help));
        }
        match source.text.find(char::REPLACEMENT_CHARACTER) {
            None => Ok(source),
            Some(byte) => {
                Err(source.error_at_byte(byte, 1, "this is not UTF-8 text").help(advice.to_owned()))
            }
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Where a slice of the text begins. Any other text is taken to be at the start.
    pub fn offset_of(&self, part: &str) -> usize {
        part.as_ptr()
            .addr()
            .checked_sub(self.text.as_ptr().addr())
            .filter(|&at| at <= self.text.len())
            .unwrap_or(0)
    }

    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }

    pub fn yaml<T: DeserializeOwned>(&self) -> Result<T, InputError> {
        let options = serde_saphyr::options! {
            // Names such as `no` and `010` are names.
            strict_booleans: true,
            leading_zero_numbers_as_strings: true,
            with_snippet: false,
            budget: serde_saphyr::budget! {
                max_events: 40_000_000,
                max_nodes: 20_000_000,
                max_aliases: 1_000_000,
                max_merge_keys: 1_000_000,
                enforce_alias_anchor_ratio: false,
            },
        };
        serde_saphyr::from_str_with_options(&self.text, options).map_err(|error| self.yaml_error(&error))
    }

    /// A JSON file of treegate's own, such as a plan, in this version of its format.
    pub fn stored<T: DeserializeOwned>(&self, what: &str, version: u32) -> Result<T, InputError> {
        #[derive(serde::Deserialize)]
        struct Version {
            format: u32,
        }
        let malformed = |error| self.json_error(0, &error, &format!("a {what}"));
        let Version { format } = serde_json::from_str(&self.text).map_err(malformed)?;
        if format != version {
            let message = format!("{what} format {format} is unknown; this treegate reads {version}");
            return Err(self.error_at_string("format", message));
        }
        serde_json::from_str(&self.text).map_err(malformed)
    }

    /// Says that the JSON which begins at byte `start` is not `what`.
    pub fn json_error(&self, start: usize, error: &serde_json::Error, what: &str) -> InputError {
        let line = self.text[..start].matches('\n').count() + error.line();
        let message = error.to_string();
        let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
        self.error_at_line(line, error.column(), 1, format!("this is not {what}: {cause}"))
    }

    /// An error at the first place where a JSON file has the string `word`.
    pub fn error_at_string(&self, word: &str, message: String) -> InputError {
        let quoted = serde_json::Value::from(word).to_string();
        self.error_at_byte(self.text.find(&quoted).unwrap_or(0), quoted.chars().count(), message)
    }

    fn yaml_error(&self, error: &Error) -> InputError {
        let unknown = |what: &str, given: &str, known: &[&str]| {
            let listed = || Some(format!("expected one of: {}", known.join(", ")));
            (format!("unknown {what} `{given}`"), suggestion(given, known.iter().copied()).or_else(listed))
        };
        let (message, help) = match error.original_error() {
            Error::SerdeUnknownField { field, expected, .. } => unknown("key", field, expected),
            Error::SerdeUnknownVariant { variant, expected, .. } => unknown("value", variant, expected),
            Error::SerdeMissingField { field, .. } => (format!("the key `{field}` is missing"), None),
            Error::Unexpected { expected: "sequence start", .. } => {
                ("expected a list, as in [a, b]".to_owned(), None)
            }
            Error::Unexpected { expected: "mapping start", .. } => {
                ("expected a mapping, as in {key: value}".to_owned(), None)
            }
            Error::Unexpected { expected: "string scalar", .. } => {
                ("expected a single value".to_owned(), None)
            }
            Error::Budget { breach: BudgetBreach::RecordedAnchorEvents { .. }, .. } => {
                ("the aliases expand to over the limit of a million items".to_owned(), None)
            }
            Error::Eof { .. } => ("the file has no content".to_owned(), None),
            other => (
                serde_saphyr::MessageFormatter::format_message(&UserMessageFormatter, other).into_owned(),
                None,
            ),
        };
        let location = error.location().unwrap_or(Location::UNKNOWN);
        self.error_at(location, message).help(self.no_break_space(location).or(help))
    }

    /// Text that was copied from a web page has these, and they look like any space.
    fn no_break_space(&self, at: Location) -> Option<String> {
        let line = self.text.lines().nth((at.line() as usize).checked_sub(1)?)?;
        let column = line.chars().position(|c| c == '\u{a0}')? + 1;
        Some(format!("column {column} has a no-break space, which YAML takes for a letter"))
    }

    /// A scalar as it is spelled, even where YAML takes it for a number or a boolean.
    pub fn scalar<'a, T>(&'a self, item: &'a Spanned<Either<T>>) -> &'a str {
        if let Either::Scalar(Some(text)) = &item.value {
            return text;
        }
        let span = item.defined.span();
        let start = span.byte_offset().unwrap_or_default() as usize;
        self.text.get(start..start + span.byte_len().unwrap_or_default() as usize).unwrap_or_default()
    }

    pub fn error<T>(&self, item: &Spanned<T>, message: impl Into<String>) -> InputError {
        self.error_at(item.referenced, message)
    }

    pub fn error_at(&self, at: Location, message: impl Into<String>) -> InputError {
        self.error_at_line(at.line() as usize, at.column() as usize, at.span().len() as usize, message)
    }

    pub fn error_at_line(
        &self,
        line: usize,
        column: usize,
        length: usize,
        message: impl Into<String>,
    ) -> InputError {
        InputError::new(&self.path, message).at(&self.text, line, column, length)
    }

    pub fn error_at_byte(&self, byte: usize, length: usize, message: impl Into<String>) -> InputError {
        let before = &self.text[..byte];
        let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
        self.error_at_line(before.matches('\n').count() + 1, column, length, message)
    }
}

fn declared_encoding(bytes: &[u8]) -> Option<&'static encoding_rs::Encoding> {
    let declaration = bytes.strip_prefix(b"<?xml")?.split(|&byte| byte == b'>').next()?;
    let label = str::from_utf8(declaration).ok()?.split_once("encoding")?.1.split(['"', '\'']).nth(1)?;
    encoding_rs::Encoding::for_label(label.as_bytes()).filter(|encoding| encoding.is_ascii_compatible())
}
