//! GraphML. It is read as a stream, and entities of the file's own are never expanded.

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};
use rustc_hash::FxHashMap;

use super::draft::Draft;
use super::graph;
use super::record::Record;
use crate::config::{InputError, Source};

const MOST_DEPTH: usize = 64;
const MOST_DEFAULTS: usize = 64;

#[derive(Default)]
struct Graph<'a> {
    /// The elements that are open, each with its attributes and data.
    open: Vec<(String, Record<'a>)>,
    /// The attribute that each key stands for.
    names: FxHashMap<String, String>,
    /// What has it, the attribute, and the value.
    defaults: Vec<[String; 3]>,
    nodes: Vec<Record<'a>>,
    edges: Vec<Record<'a>>,
}

pub fn read(source: &Source, draft: &mut Draft) -> Result<(), InputError> {
    let (mut reader, mut graph) = (Reader::from_str(&source.text), Graph::default());
    reader.config_mut().expand_empty_elements = true;
    let mut text = String::new();
    loop {
        let at = source.text.floor_char_boundary(reader.buffer_position() as usize);
        let invalid = |cause: &dyn std::fmt::Display| {
            source.error_at_byte(at, 1, format!("this is not GraphML: {cause}"))
        };
        match reader.read_event().map_err(|error| invalid(&error))? {
            Event::Start(start) if graph.open.is_empty() && start.local_name().as_ref() != "graphml" => {
                return Err(invalid(&format!("it begins with <{}>", start.local_name().as_ref())));
            }
            Event::Start(_) if graph.open.len() >= MOST_DEPTH => {
                return Err(invalid(&format!("it is nested over {MOST_DEPTH} deep")));
            }
            Event::Start(start) => {
                let record = attributes(&start, Record::new(source, at)).map_err(|error| invalid(&error))?;
                graph.open.push((start.local_name().as_ref().to_owned(), record));
                text.clear();
            }
            Event::Text(part) => text += &part,
            Event::CData(part) => text += &part,
            Event::GeneralRef(name) => {
                text += &quick_xml::escape::unescape(&format!("&{};", &*name))
                    .map_err(|error| invalid(&error))?;
            }
            Event::End(_) => graph.close(std::mem::take(&mut text), draft)?,
            Event::Eof => break,
            _ => {}
        }
    }
    if let Some((name, record)) = graph.open.last() {
        return Err(record.error(format!("the file ends inside this <{name}>")));
    }
    graph::add(graph.nodes, graph.edges, draft)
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

impl<'a> Graph<'a> {
    fn close(&mut self, text: String, draft: &mut Draft) -> Result<(), InputError> {
        let Some((element, mut record)) = self.open.pop() else { return Ok(()) };
        for [_, name, value] in self.defaults.iter().filter(|[owner, ..]| *owner == element) {
            if record.peek(name).is_none() {
                record.add(name.clone(), value.clone());
            }
        }
        match (&*element, self.open.last_mut()) {
            ("node", _) => self.nodes.push(record),
            ("edge", _) => self.edges.push(record),
            ("default", Some((_, key))) => key.add("default", text),
            ("data", Some((_, owner))) => {
                let key = record.need("key")?;
                owner.add(self.names.get(&*key).map_or(&*key, |name| name).to_owned(), text);
            }
            ("key", _) => {
                let id = record.need("id")?;
                let name = record
                    .take_any(&["attr.name", "yfiles.type"], |name| Some(name.to_owned()))
                    .unwrap_or(id.to_string());
                if let Some((owner, value)) = record.take("for").zip(record.take("default")) {
                    self.defaults.push([owner.into_owned(), name.clone(), value.into_owned()]);
                }
                if self.defaults.len() > MOST_DEFAULTS {
                    return Err(record.error(format!("over {MOST_DEFAULTS} keys have a default")));
                }
                self.names.insert(id.into_owned(), name);
            }
            ("graph", _) => {
                draft.is_directed |= record.take("edgedefault").is_some_and(|kind| kind == "directed");
                record.take("id");
                draft.finish("the graph", record);
            }
            ("hyperedge", _) => {
                draft.note("hyperedges are left out", record.take("id").unwrap_or("one".into()).into_owned())
            }
            _ => {}
        }
        Ok(())
    }
}
