//! Errors that point into a file.

use std::fmt;
use std::ops::Range;
use std::path::Path;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};

use super::Source;

/// A mistake in a file that the user gave: where it is, and what is wrong.
#[derive(Clone, Debug)]
pub struct InputError(Box<Details>);

/// Boxed, so that a `Result` with the error stays small.
#[derive(Clone, Debug)]
struct Details {
    path: String,
    message: String,
    help: Option<String>,
    excerpt: Option<Excerpt>,
}

/// The line that an error points at.
#[derive(Clone, Debug)]
struct Excerpt {
    line: usize,
    text: String,
    /// Bytes of `text`.
    marked: Range<usize>,
}

impl InputError {
    /// The line and column, counted from 1, if the error has a place.
    pub fn position(&self) -> Option<(usize, usize)> {
        self.0.excerpt.as_ref().map(|at| (at.line, at.text[..at.marked.start].chars().count() + 1))
    }
}

#[doc(hidden)]
impl InputError {
    /// An error in the file as a whole.
    pub fn new(path: &Path, message: impl Into<String>) -> Self {
        let path = path.display().to_string();
        Self(Box::new(Details { path, message: message.into(), help: None, excerpt: None }))
    }

    /// Points at `length` characters of `text`. Lines and columns count from 1.
    pub fn at(mut self, text: &str, line: usize, column: usize, length: usize) -> Self {
        self.0.excerpt = line.checked_sub(1).map(|index| {
            let text = text.lines().nth(index).unwrap_or_default();
            let byte = |chars: usize| text.char_indices().nth(chars).map_or(text.len(), |(byte, _)| byte);
            let start = column.saturating_sub(1);
            Excerpt { line, text: text.to_owned(), marked: byte(start)..byte(start + length.max(1)) }
        });
        self
    }

    pub fn help(mut self, help: impl Into<Option<String>>) -> Self {
        self.0.help = help.into();
        self
    }

    /// In one line, with the text at fault in place of its position.
    pub fn brief(&self) -> String {
        let Details { message, help, excerpt, .. } = &*self.0;
        let text =
            excerpt.as_ref().map(|at| at.text.trim().trim_end_matches(',')).filter(|text| text.len() > 1);
        let text = text.map(|text| format!("{text}: "));
        let help = help.as_ref().map(|help| format!("; {help}"));
        format!("{}{message}{}", text.unwrap_or_default(), help.unwrap_or_default())
    }

    /// An error in a config that was imported from `original`, at the last place where that has the
    /// same value. The config's own lines mean nothing to the user.
    pub(crate) fn traced_to(self, original: &Source) -> Self {
        let Details { message, help, excerpt, .. } = *self.0;
        let value = excerpt.as_ref().map_or("", |at| at.text[at.marked.clone()].trim_matches('"'));
        let message =
            message.split_once(" on line ").map_or(message.clone(), |(start, _)| format!("{start} twice"));
        let error = match original.text.rfind(value).filter(|_| !value.is_empty()) {
            Some(byte) => original.error_at_byte(byte, value.chars().count(), message),
            None => {
                let line = excerpt.as_ref().map_or("", |at| at.text.trim_start_matches([' ', '-']));
                Self::new(original.path(), format!("{message}, in {line}"))
            }
        };
        error.help(help)
    }
}

impl fmt::Display for InputError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Details { path, message, help, excerpt } = &*self.0;
        let mut group = Group::with_title(Level::ERROR.no_name().primary_title(message));
        group = match excerpt {
            Some(Excerpt { line, text, marked }) => group.element(
                Snippet::source(text)
                    .path(path)
                    .line_start(*line)
                    .annotation(AnnotationKind::Primary.span(marked.clone())),
            ),
            None => group.element(Origin::path(path)),
        };
        f.write_str(&Renderer::plain().render(&[group.elements(help.iter().map(|h| Level::HELP.message(h)))]))
    }
}

impl std::error::Error for InputError {}

/// Asks whether the nearest of `known` was meant, if any is near.
#[doc(hidden)]
pub fn suggestion<'a>(given: &str, known: impl IntoIterator<Item = &'a str>) -> Option<String> {
    let given = given.to_lowercase();
    let distance = |name: &str| {
        let name = name.to_lowercase();
        let edits = strsim::osa_distance(&given, &name);
        let is_part = given.len().min(name.len()) >= 3 && (name.contains(&given) || given.contains(&name));
        (edits <= given.len().div_ceil(3) || is_part).then_some(edits)
    };
    let near = known.into_iter().filter_map(|name| Some((distance(name)?, name)));
    near.min_by_key(|&(edits, _)| edits).map(|(_, name)| format!("did you mean `{name}`?"))
}
