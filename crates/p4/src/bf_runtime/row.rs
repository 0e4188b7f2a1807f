//! An entry of any BF Runtime table, with names in the place of ids.

use super::proto::UpdateType;

/// That of a key or a data field.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// Big-endian, without leading zeros.
    Number(Vec<u8>),
    /// Both ends, in that form.
    Range(Vec<u8>, Vec<u8>),
    /// A value and its mask, in that form.
    Ternary(Vec<u8>, Vec<u8>),
    Bool(bool),
    Text(String),
    Numbers(Vec<u32>),
    Bools(Vec<bool>),
}

fn trimmed(bytes: &[u8]) -> Vec<u8> {
    bytes.iter().copied().skip_while(|&byte| byte == 0).collect()
}

impl Value {
    pub fn bytes(bytes: &[u8]) -> Self {
        Self::Number(trimmed(bytes))
    }

    pub fn range(low: &[u8], high: &[u8]) -> Self {
        Self::Range(trimmed(low), trimmed(high))
    }

    pub fn ternary(value: &[u8], mask: &[u8]) -> Self {
        Self::Ternary(trimmed(value), trimmed(mask))
    }

    pub fn number(number: impl Into<u64>) -> Self {
        Self::bytes(&number.into().to_be_bytes())
    }

    pub fn text(text: impl Into<String>) -> Self {
        Self::Text(text.into())
    }
}

/// With no key it stands for all entries of its table, or for the only one of a table that has no key.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Row {
    /// Without the pipeline's or the chip's prefix, as in `tm.port.cfg`.
    pub table: String,
    /// For a table that each pipe has on its own.
    pub pipe: Option<u16>,
    pub key: Vec<(String, Value)>,
    pub action: Option<String>,
    pub data: Vec<(String, Value)>,
}

/// One update of a write.
pub type Change = (UpdateType, Row);

impl Row {
    pub fn of(table: &str) -> Self {
        Self { table: table.to_owned(), ..Self::default() }
    }

    pub fn in_pipe(self, pipe: u16) -> Self {
        Self { pipe: Some(pipe), ..self }
    }

    pub fn key(mut self, name: &str, value: Value) -> Self {
        self.key.push((name.to_owned(), value));
        self
    }

    pub fn action(self, name: &str) -> Self {
        Self { action: Some(name.to_owned()), ..self }
    }

    pub fn data(mut self, name: &str, value: Value) -> Self {
        self.data.push((name.to_owned(), value));
        self
    }

    /// What names this entry in a read or a deletion.
    pub fn without_data(&self) -> Self {
        Self { action: None, data: Vec::new(), ..self.clone() }
    }

    /// A field of the key or of the data.
    pub fn get(&self, name: &str) -> Option<&Value> {
        self.key.iter().chain(&self.data).find(|field| field.0 == name).map(|field| &field.1)
    }

    pub fn number(&self, name: &str) -> Option<u64> {
        match self.get(name)? {
            Value::Number(bytes) if bytes.len() <= size_of::<u64>() => {
                Some(bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
            }
            _ => None,
        }
    }

    pub fn numbers(&self, name: &str) -> &[u32] {
        match self.get(name) {
            Some(Value::Numbers(numbers)) => numbers,
            _ => &[],
        }
    }

    pub fn is_true(&self, name: &str) -> bool {
        self.get(name) == Some(&Value::Bool(true))
    }
}
