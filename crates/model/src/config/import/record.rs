//! A node, link or stream as a file has it: named values, and a place for errors.
//!
//! Reading a value takes it out, so what remains is what was not carried over.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde_json::value::RawValue;

use crate::config::{InputError, Source};

/// A reader takes the values that it knows, so that the rest can be reported as left out.
pub struct Record<'a> {
    source: &'a Source,
    /// Its first byte.
    at: usize,
    /// A JSON list or mapping is kept as its text.
    pub fields: Vec<(Cow<'a, str>, Cow<'a, str>)>,
}

impl<'a> Record<'a> {
    pub fn new(source: &'a Source, at: usize) -> Self {
        Self { source, at, fields: Vec::new() }
    }

    pub fn add(&mut self, key: impl Into<Cow<'a, str>>, value: impl Into<Cow<'a, str>>) {
        self.fields.push((key.into(), value.into()));
    }

    pub fn with(mut self, key: &'a str, value: impl Into<Cow<'a, str>>) -> Self {
        self.add(key, value);
        self
    }

    /// Takes out what is of no use here, and no loss either.
    pub fn discard(&mut self, keys: &[&str]) {
        self.fields.retain(|(name, _)| !keys.iter().any(|key| name.eq_ignore_ascii_case(key)));
    }

    pub fn offset(&self) -> usize {
        self.at
    }

    pub fn line(&self) -> usize {
        self.source.text[..self.at].matches('\n').count() + 1
    }

    /// Keys match in any letter case.
    pub fn peek(&self, key: &str) -> Option<&str> {
        self.position(key).map(|index| &*self.fields[index].1)
    }

    pub fn take(&mut self, key: &str) -> Option<Cow<'a, str>> {
        self.position(key).map(|index| self.fields.remove(index).1)
    }

    /// The first of `keys` whose value `read` understands. Others stay.
    pub fn take_any<T>(&mut self, keys: &[&str], read: impl Fn(&str) -> Option<T>) -> Option<T> {
        let (key, value) = keys.iter().find_map(|key| Some((key, read(self.peek(key)?.trim())?)))?;
        self.take(key);
        Some(value)
    }

    pub fn need(&mut self, key: &str) -> Result<Cow<'a, str>, InputError> {
        self.take(key).ok_or_else(|| self.error(format!("`{key}` is missing here")))
    }

    /// A value that must be a number from 0 up, if it is there.
    pub fn number(&mut self, key: &str) -> Result<Option<f64>, InputError> {
        let text = self.take(key);
        let read = |text: Cow<str>| {
            number(&text)
                .ok_or_else(|| self.error(format!("`{key}` is `{text}`, which is not a number from 0 up")))
        };
        text.map(read).transpose()
    }

    pub fn whole(&mut self, key: &str) -> Result<u64, InputError> {
        let value = self.number(key)?.ok_or_else(|| self.error(format!("`{key}` is missing here")))?;
        Ok(value as u64)
    }

    pub fn error(&self, message: impl Into<String>) -> InputError {
        self.source.error_at_byte(self.at, 1, message)
    }

    fn position(&self, key: &str) -> Option<usize> {
        self.fields.iter().position(|(name, _)| name.eq_ignore_ascii_case(key))
    }

    /// A JSON mapping. Nulls are left out.
    pub fn object(source: &'a Source, text: &'a str) -> Result<Self, InputError> {
        let mut record = Self::new(source, source.offset_of(text));
        let fields: BTreeMap<String, &RawValue> = record.json(text, "a mapping")?;
        let fields = fields.into_iter().filter(|(_, value)| value.get() != "null");
        record.fields = fields.map(|(key, value)| (key.into(), scalar(value.get()))).collect();
        Ok(record)
    }

    /// A JSON list, with these names for its first items.
    pub fn tuple(&self, text: &'a str, names: &[&'static str]) -> Result<Self, InputError> {
        let mut record = Self::new(self.source, self.source.offset_of(text));
        let items: Vec<&RawValue> = record.json(text, "a list")?;
        let names = names.iter().copied().chain(std::iter::repeat("further items"));
        let items = names.zip(items).filter(|(_, item)| item.get() != "null");
        for (name, item) in items {
            record.add(name, scalar(item.get()));
        }
        Ok(record)
    }

    /// The texts of a JSON list's items. A missing list is empty.
    pub fn list(&mut self, key: &str) -> Result<Vec<&'a str>, InputError> {
        match self.take(key) {
            None => Ok(Vec::new()),
            Some(Cow::Borrowed(text)) => {
                Ok(self.json::<Vec<&RawValue>>(text, "a list")?.into_iter().map(RawValue::get).collect())
            }
            Some(_) => Err(self.error(format!("`{key}` must be a list"))),
        }
    }

    pub fn records(
        &mut self,
        key: &str,
    ) -> Result<impl Iterator<Item = Result<Self, InputError>> + use<'a>, InputError> {
        let source = self.source;
        Ok(self.list(key)?.into_iter().map(move |text| Self::object(source, text)))
    }

    /// A JSON list of names, as a mapping from each to an empty one.
    pub fn names(&mut self, key: &str) -> Result<Self, InputError> {
        let fields = self.list(key)?.into_iter().map(|name| (scalar(name), "{}".into())).collect();
        Ok(Self { fields, ..*self })
    }

    /// A missing mapping is empty.
    pub fn mapping(&mut self, key: &str) -> Result<Self, InputError> {
        let value = self.take(key);
        self.nested(key, value)
    }

    pub fn nested(&self, key: &str, value: Option<Cow<'a, str>>) -> Result<Self, InputError> {
        match value {
            None => Ok(Self::new(self.source, self.at)),
            Some(Cow::Borrowed(text)) => Self::object(self.source, text),
            Some(_) => Err(self.error(format!("`{key}` must be a mapping"))),
        }
    }

    fn json<T: serde::Deserialize<'a>>(&self, text: &'a str, expected: &str) -> Result<T, InputError> {
        serde_json::from_str(text).map_err(|error| {
            let start = self.source.offset_of(text);
            if error.is_data() {
                return self.source.error_at_byte(start, 1, format!("expected {expected}"));
            }
            self.source.json_error(start, &error, "JSON")
        })
    }
}

/// A JSON string without its quotes, and anything else as it stands.
pub fn scalar(json: &str) -> Cow<'_, str> {
    if json.starts_with('"') {
        serde_json::from_str::<String>(json).unwrap_or_default().into()
    } else {
        json.into()
    }
}

/// Also one that is written as `3.0`.
pub fn integer<T: std::str::FromStr>(text: &str) -> Option<T> {
    text.strip_suffix(".0").unwrap_or(text).parse().ok()
}

pub fn number(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|number: &f64| number.is_finite() && *number >= 0.0)
}
