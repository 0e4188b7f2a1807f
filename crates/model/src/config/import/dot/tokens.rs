//! The words of the DOT language.

use std::borrow::Cow;

/// One word or sign of a DOT file.
#[derive(Clone, Debug, PartialEq)]
pub enum Token<'a> {
    /// A name, a number or a keyword.
    Word(&'a str),
    Quoted(Cow<'a, str>),
    /// What stands between `<` and `>`.
    Html(&'a str),
    /// `--` or `->`.
    Edge,
    Mark(char),
    /// A string or a comment that never ends.
    Unclosed,
    End,
}

/// The text, with one token of lookahead.
pub struct Tokens<'a> {
    text: &'a str,
    /// The token at hand, and its first byte.
    pub current: Token<'a>,
    pub start: usize,
    /// The byte after it.
    end: usize,
}

impl<'a> Tokens<'a> {
    pub fn new(text: &'a str) -> Self {
        let mut tokens = Self { text, current: Token::End, start: 0, end: 0 };
        tokens.advance();
        tokens
    }

    /// Returns the token at hand, and moves on to the next.
    pub fn advance(&mut self) -> Token<'a> {
        let rest = without_comments(&self.text[self.end..]);
        self.start = self.text.len() - rest.len();
        let (token, length) = first_token(rest);
        self.end = self.start + length;
        std::mem::replace(&mut self.current, token)
    }

    pub fn skip(&mut self, mark: char) -> bool {
        let is_there = self.current == Token::Mark(mark);
        if is_there {
            self.advance();
        }
        is_there
    }

    /// Keywords may be in any letter case.
    pub fn skip_keyword(&mut self, keyword: &str) -> bool {
        let is_there = matches!(self.current, Token::Word(word) if word.eq_ignore_ascii_case(keyword));
        if is_there {
            self.advance();
        }
        is_there
    }
}

fn without_comments(mut text: &str) -> &str {
    loop {
        text = text.trim_start();
        if text.starts_with("//") || text.starts_with('#') {
            text = text.split_once('\n').map_or("", |(_, rest)| rest);
        } else if let Some((_, rest)) = text.strip_prefix("/*").and_then(|comment| comment.split_once("*/")) {
            text = rest;
        } else {
            return text;
        }
    }
}

/// With its length in bytes.
fn first_token(text: &str) -> (Token<'_>, usize) {
    let is_of_word =
        |c: char| c.is_ascii_alphanumeric() || "_.".contains(c) || !c.is_ascii() && !c.is_whitespace();
    let Some(first) = text.chars().next() else { return (Token::End, 0) };
    let unclosed = (Token::Unclosed, text.len());
    match first {
        '-' if text[1..].starts_with(['-', '>']) => (Token::Edge, 2),
        '/' if text.starts_with("/*") => unclosed,
        '"' => quoted(text).unwrap_or(unclosed),
        '<' => html(text).unwrap_or(unclosed),
        _ if first == '-' || is_of_word(first) => {
            let after_first = &text[first.len_utf8()..];
            let length = first.len_utf8() + after_first.find(|c| !is_of_word(c)).unwrap_or(after_first.len());
            (Token::Word(&text[..length]), length)
        }
        _ => (Token::Mark(first), first.len_utf8()),
    }
}

/// A backslash escapes a quote or a line's end. Any other stays.
fn quoted(text: &str) -> Option<(Token<'_>, usize)> {
    let mut is_escaped = false;
    let length = text[1..].find(|c| {
        let ends = c == '"' && !is_escaped;
        is_escaped = c == '\\' && !is_escaped;
        ends
    })?;
    let inner = &text[1..=length];
    let value = if inner.contains('\\') {
        inner.replace("\\\"", "\"").replace("\\\n", "").into()
    } else {
        inner.into()
    };
    Some((Token::Quoted(value), length + 2))
}

fn html(text: &str) -> Option<(Token<'_>, usize)> {
    let mut depth = 0_usize;
    let end = text.find(|c| {
        match c {
            '<' => depth += 1,
            '>' => depth -= 1,
            _ => {}
        }
        depth == 0
    })?;
    Some((Token::Html(&text[1..end]), end + 1))
}
