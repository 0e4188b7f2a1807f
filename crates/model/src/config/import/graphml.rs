//! GraphML.

use rustc_hash::FxHashMap;

use super::draft::Draft;
use super::record::Record;
use super::xml::Element;
use super::{graph, xml};
use crate::config::{InputError, Source};

const MOST_DEFAULTS: usize = 64;

/// The declared attributes, and the nodes and edges so far.
#[derive(Default)]
struct Graph<'a> {
    /// The attribute that each key stands for.
    names: FxHashMap<String, String>,
    /// What has it, the attribute, and the value.
    defaults: Vec<[String; 3]>,
    nodes: Vec<Record<'a>>,
    edges: Vec<Record<'a>>,
}

pub fn read(source: &Source, draft: &mut Draft) -> Result<(), InputError> {
    let mut graph = Graph::default();
    xml::walk(source, "GraphML", |element, text, parent| graph.close(element, text, parent, draft))?;
    graph::add(graph.nodes, graph.edges, draft)
}

impl<'a> Graph<'a> {
    fn close(
        &mut self,
        Element { name: element, mut record }: Element<'a>,
        text: String,
        parent: Option<&mut Element<'a>>,
        draft: &mut Draft,
    ) -> Result<(), InputError> {
        for [_, name, value] in self.defaults.iter().filter(|[owner, ..]| *owner == element) {
            if record.peek(name).is_none() {
                record.add(name.clone(), value.clone());
            }
        }
        match (&*element, parent.map(|parent| &mut parent.record)) {
            ("node", _) => self.nodes.push(record),
            ("edge", _) => self.edges.push(record),
            ("default", Some(key)) => key.add("default", text),
            ("data", Some(owner)) => {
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
