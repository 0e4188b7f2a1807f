//! Turns a P4Info in protobuf's text format, as p4c writes it, into the binary one that a switch takes.
//!
//! Crates that read the format need the compiled `.proto` files, which would take `protoc`.

use std::collections::HashMap;
use std::sync::LazyLock;

use prost::encoding::{WireType, encode_key, encode_varint};

const DEEPEST: usize = 64;

/// A field's number and type, or the number of an enum's value.
type Member = (u32, &'static str);

/// By the name of the type and of its member.
static MEMBERS: LazyLock<HashMap<(&str, &str), Member>> = LazyLock::new(|| {
    let mut members = HashMap::new();
    for line in include_str!("fields.txt").lines().filter(|line| !line.starts_with('#')) {
        let (kind, fields) = line.split_once(' ').unwrap_or_default();
        for (name, rest) in fields.split(' ').filter_map(|field| field.split_once('=')) {
            let (number, inner) = rest.split_once(':').unwrap_or((rest, ""));
            members.insert((kind, name), (number.parse().expect("a test reads this file"), inner));
        }
    }
    members
});

/// Why a text is no P4Info.
#[derive(Debug)]
pub struct Error {
    pub byte: usize,
    pub message: String,
}

pub fn to_binary(text: &str) -> Result<Vec<u8>, Error> {
    let mut reader = Reader { rest: text, length: text.len() };
    let binary = reader.fields("P4Info", 0)?;
    if reader.rest.is_empty() { Ok(binary) } else { Err(reader.error("this `}` closes nothing")) }
}

/// The text that is still to be read.
struct Reader<'a> {
    rest: &'a str,
    length: usize,
}

impl<'a> Reader<'a> {
    /// Up to a closing brace, or the end.
    fn fields(&mut self, kind: &str, depth: usize) -> Result<Vec<u8>, Error> {
        let mut binary = Vec::new();
        self.skip_space();
        while !self.rest.is_empty() && !self.rest.starts_with('}') {
            let (number, inner) = self.member(kind, "field")?;
            self.take(':');
            if self.rest.starts_with('{') {
                put_bytes(number, &self.message(inner, depth + 1)?, &mut binary);
            } else if self.rest.starts_with('"') {
                put_bytes(number, &self.string()?, &mut binary);
            } else {
                encode_key(number, WireType::Varint, &mut binary);
                encode_varint(self.number(inner)?, &mut binary);
            }
            _ = self.take(',') || self.take(';');
        }
        Ok(binary)
    }

    fn message(&mut self, kind: &str, depth: usize) -> Result<Vec<u8>, Error> {
        if kind.is_empty() || depth > DEEPEST {
            return Err(self.error("expected a single value"));
        }
        self.take('{');
        let binary = self.fields(kind, depth)?;
        if self.take('}') { Ok(binary) } else { Err(self.error("the file ends before its last `}`")) }
    }

    fn member(&mut self, kind: &str, what: &str) -> Result<Member, Error> {
        let name = self.peek_word();
        let member = MEMBERS.get(&(kind, name)).copied().ok_or_else(|| match name {
            "" => self.error(&format!("expected a {what} of a P4Info")),
            _ => self.error(&format!("a P4Info has no {what} `{name}` here")),
        })?;
        self.advance(name.len());
        Ok(member)
    }

    fn number(&mut self, kind: &str) -> Result<u64, Error> {
        let word = self.peek_word();
        let number = match (word, word.parse::<i64>()) {
            (_, Ok(number)) => number as u64,
            ("true" | "false", _) => (word == "true").into(),
            _ => return Ok(self.member(kind, "value")?.0.into()),
        };
        self.advance(word.len());
        Ok(number)
    }

    fn string(&mut self) -> Result<Vec<u8>, Error> {
        let mut bytes = Vec::new();
        let mut rest = &self.rest.as_bytes()[1..];
        loop {
            let (byte, length) = match *rest {
                [b'"', ..] => break,
                [] | [b'\n', ..] => return Err(self.error("this string does not end")),
                [b'\\', a @ b'0'..=b'3', b @ b'0'..=b'7', c @ b'0'..=b'7', ..] => {
                    ((a - b'0') << 6 | (b - b'0') << 3 | (c - b'0'), 4)
                }
                [b'\\', b'n', ..] => (b'\n', 2),
                [b'\\', b'r', ..] => (b'\r', 2),
                [b'\\', b't', ..] => (b'\t', 2),
                [b'\\', quoted @ (b'"' | b'\'' | b'\\'), ..] => (quoted, 2),
                [b'\\', ..] => return Err(self.error("this string has an unknown escape")),
                [byte, ..] => (byte, 1),
            };
            bytes.push(byte);
            rest = &rest[length..];
        }
        self.advance(self.rest.len() - rest.len() + 1);
        Ok(bytes)
    }

    fn peek_word(&self) -> &'a str {
        self.rest
            .split(|c: char| !c.is_ascii_alphanumeric() && c != '_' && c != '-')
            .next()
            .unwrap_or_default()
    }

    fn take(&mut self, sign: char) -> bool {
        let is_there = self.rest.starts_with(sign);
        self.advance(is_there.into());
        is_there
    }

    fn advance(&mut self, bytes: usize) {
        self.rest = &self.rest[bytes..];
        self.skip_space();
    }

    fn skip_space(&mut self) {
        self.rest = self.rest.trim_start();
        while self.rest.starts_with('#') {
            self.rest = self.rest.split_once('\n').unwrap_or_default().1.trim_start();
        }
    }

    fn error(&self, message: &str) -> Error {
        Error { byte: self.length - self.rest.len(), message: message.to_owned() }
    }
}

fn put_bytes(number: u32, bytes: &[u8], binary: &mut Vec<u8>) {
    encode_key(number, WireType::LengthDelimited, binary);
    encode_varint(bytes.len() as u64, binary);
    binary.extend_from_slice(bytes);
}
