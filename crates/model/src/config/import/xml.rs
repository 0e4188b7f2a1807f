//! XML, read as a stream. Entities of the file's own are never expanded.

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::record::Record;
use crate::config::{InputError, Source};

const MOST_DEPTH: usize = 64;

/// An element with its attributes, to which its children may add.
pub struct Element<'a> {
    pub name: String,
    pub record: Record<'a>,
}

/// The name of the first element, if the text gets that far.
pub fn root(text: &str) -> Option<String> {
    let mut reader = Reader::from_str(text);
    loop {
        match reader.read_event().ok()? {
            Event::Start(start) | Event::Empty(start) => return Some(start.local_name().as_ref().to_owned()),
            Event::Eof => return None,
            _ => {}
        }
    }
}

/// Calls `close` at the end of each element, with its text and its parent.
pub fn walk<'a>(
    source: &'a Source,
    format: &str,
    mut close: impl FnMut(Element<'a>, String, Option<&mut Element<'a>>) -> Result<(), InputError>,
) -> Result<(), InputError> {
    let mut reader = Reader::from_str(&source.text);
    reader.config_mut().expand_empty_elements = true;
    let mut open: Vec<Element> = Vec::new();
    let mut text = String::new();
    loop {
        let at = source.text.floor_char_boundary(reader.buffer_position() as usize);
        let invalid = |cause: &dyn std::fmt::Display| {
            source.error_at_byte(at, 1, format!("this is not {format}: {cause}"))
        };
        match reader.read_event().map_err(|error| invalid(&error))? {
            Event::Start(_) if open.len() >= MOST_DEPTH => {
                return Err(invalid(&format!("it is nested over {MOST_DEPTH} deep")));
            }
            Event::Start(start) => {
                let record = attributes(&start, Record::new(source, at)).map_err(|error| invalid(&error))?;
                open.push(Element { name: start.local_name().as_ref().to_owned(), record });
                text.clear();
            }
            Event::Text(part) => text += &part,
            Event::CData(part) => text += &part,
            Event::GeneralRef(name) => {
                text += &quick_xml::escape::unescape(&format!("&{};", &*name))
                    .map_err(|error| invalid(&error))?;
            }
            Event::End(_) => {
                if let Some(element) = open.pop() {
                    close(element, std::mem::take(&mut text), open.last_mut())?;
                }
            }
            Event::Eof => break,
            _ => {}
        }
    }
    match open.last() {
        Some(Element { name, record }) => Err(record.error(format!("the file ends inside this <{name}>"))),
        None => Ok(()),
    }
}

fn attributes<'a>(start: &BytesStart, mut record: Record<'a>) -> quick_xml::Result<Record<'a>> {
    for attribute in start.attributes().with_checks(false) {
        let attribute = attribute?;
        record.add(
            attribute.key.as_ref().to_owned(),
            attribute.normalized_value(XmlVersion::Explicit1_0)?.into_owned(),
        );
    }
    Ok(record)
}
