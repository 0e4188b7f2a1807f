//! The `<config>` of an `<edit-config>` that turns what a device has into what is wanted (RFC 6241, 7.2).

use std::collections::HashMap;
use std::fmt::Write;

use quick_xml::escape::escape;

use crate::tree::{Kind, Node, Rule, Value, local, start_tag};
use crate::xml::Element;

/// The prefix is declared in the `<rpc>`.
const REPLACE: &str = " nc:operation=\"replace\"";
const REMOVE: &str = " nc:operation=\"remove\"";

/// The difference, for the device and for the user.
#[derive(Debug, Default, PartialEq)]
pub struct Edit {
    pub xml: String,
    /// The path of each setting that changes.
    pub lines: Vec<String>,
}

impl Edit {
    pub fn between(installed: &Element, wanted: &Node) -> Self {
        let mut edit = Self::default();
        edit.children(Some(installed), wanted, "");
        edit
    }

    fn children(&mut self, installed: Option<&Element>, wanted: &Node, path: &str) {
        let before = self.lines.len();
        let present = installed.map_or(&[][..], |element| &element.children);
        let partners = partners(present, &wanted.children);
        let keys = if let Kind::Entry(count) = wanted.kind { count } else { 0 };
        for (child, partner) in wanted.children.iter().zip(&partners).skip(keys) {
            self.node(partner.map(|index| &present[index]), child, path);
        }
        let mut is_kept = vec![false; present.len()];
        for &index in partners.iter().flatten() {
            is_kept[index] = true;
        }
        for (other, _) in present.iter().zip(is_kept).filter(|&(_, is_kept)| !is_kept) {
            let Some(list) =
                wanted.owned.iter().find(|list| local(list.name) == other.name && (list.is_ours)(other))
            else {
                continue;
            };
            let values: Vec<&str> = list.keys.iter().map(|key| &*other.at(key).text).collect();
            self.lines.push(format!("no {path}{}[{}]", other.name, values.join(",")));
            let keys =
                list.keys.iter().zip(values).map(|(key, value)| format!("<{key}>{}</{key}>", escape(value)));
            _ = writeln!(
                self.xml,
                "<{}{REMOVE}>{}</{}>",
                start_tag(list.name),
                String::from_iter(keys),
                other.name
            );
        }
        if self.lines.len() > before {
            for trigger in wanted.children.iter().filter(|child| child.rule == Rule::Trigger) {
                trigger.write_xml(&mut self.xml, 0, "");
            }
        }
    }

    fn node(&mut self, installed: Option<&Element>, wanted: &Node, parent: &str) {
        let path = format!("{parent}{}", label(wanted));
        let is_as_wanted = match (wanted.rule, installed) {
            (Rule::Trigger, _) | (Rule::Initial, Some(_)) | (Rule::Default, None) => true,
            (Rule::Merge, _) if wanted.value.is_none() => return self.branch(installed, wanted, &path),
            (_, installed) => installed.is_some_and(|installed| is_same(installed, wanted)),
        };
        if !is_as_wanted {
            wanted.write_xml(&mut self.xml, 0, if wanted.rule == Rule::Replace { REPLACE } else { "" });
            self.lines.push(
                wanted.value.as_ref().map_or(path.clone(), |value| format!("{path} = {}", value.text())),
            );
        }
    }

    /// A container or an entry is in the edit only for what changes in it.
    fn branch(&mut self, installed: Option<&Element>, wanted: &Node, path: &str) {
        let (length, lines) = (self.xml.len(), self.lines.len());
        _ = writeln!(self.xml, "<{}>", start_tag(wanted.name));
        for key in keys(wanted) {
            key.write_xml(&mut self.xml, 0, "");
        }
        // The entries of the outer lists say enough of where a setting is.
        let is_worth_naming =
            wanted.kind != Kind::Single || !path.ends_with('s') && !path.ends_with("bridge-port");
        let inner = if is_worth_naming {
            format!("{path}/")
        } else {
            path[..path.len() - local(wanted.name).len()].to_owned()
        };
        self.children(installed, wanted, &inner);
        if self.lines.len() == lines {
            self.xml.truncate(length);
        } else {
            _ = writeln!(self.xml, "</{}>", local(wanted.name));
        }
    }
}

fn keys(node: &Node) -> &[Node] {
    match node.kind {
        Kind::Entry(count) => &node.children[..count],
        Kind::Item => std::slice::from_ref(node),
        Kind::Single => &[],
    }
}

fn key_values(node: &Node) -> Vec<String> {
    keys(node).iter().filter_map(|key| key.value.as_ref().map(Value::text)).collect()
}

/// As in `interface[swp1]`.
fn label(node: &Node) -> String {
    match node.kind {
        Kind::Entry(_) => format!("{}[{}]", local(node.name), key_values(node).join(",")),
        _ => local(node.name).to_owned(),
    }
}

/// For each wanted node, the place of the element with its name and its keys. A device may spell an address in either case.
fn partners(present: &[Element], wanted: &[Node]) -> Vec<Option<usize>> {
    let spelling = |key: &Node, text: &str| match key.value {
        Some(Value::Mac(_)) => text.to_uppercase(),
        _ => text.to_owned(),
    };
    let models: HashMap<&str, &Node> = wanted.iter().map(|node| (local(node.name), node)).collect();
    let mut places = HashMap::new();
    for (index, element) in present.iter().enumerate() {
        let Some(model) = models.get(&*element.name) else { continue };
        let holder = |key: &Node| if model.kind == Kind::Item { element } else { element.at(key.name) };
        let values: Vec<String> = keys(model).iter().map(|key| spelling(key, &holder(key).text)).collect();
        places.insert((&*element.name, values), index);
    }
    wanted.iter().map(|node| places.get(&(local(node.name), key_values(node))).copied()).collect()
}

/// The device may have further leaves, such as defaults, but no further entries in a list.
fn is_same(installed: &Element, wanted: &Node) -> bool {
    if let Some(value) = &wanted.value {
        return value.is_that_of(installed);
    }
    let partners = partners(&installed.children, &wanted.children);
    let has_all = wanted.children.iter().zip(&partners).all(|(child, partner)| match (partner, child.rule) {
        (_, Rule::Trigger) => true,
        (Some(index), _) => is_same(&installed.children[*index], child),
        (None, rule) => rule == Rule::Default,
    });
    let is_in_a_list = |element: &&Element| {
        wanted.children.iter().any(|child| child.kind != Kind::Single && local(child.name) == element.name)
    };
    let entries = wanted.children.iter().filter(|child| child.kind != Kind::Single).count();
    has_all && installed.children.iter().filter(is_in_a_list).count() == entries
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tree::{container, entry, leaf};

    fn lines(installed: &str) -> Vec<String> {
        let step = |index: u32| entry("step", [leaf("index", index)]).with([leaf("time", 10 * index)]);
        let table = container(
            "m:table",
            [
                leaf("enabled", false).ruled(Rule::Default),
                leaf("type", "new").ruled(Rule::Initial),
                container("list", [step(1), step(2)]).ruled(Rule::Replace),
                entry("row", [leaf("id", 1u8)]).with([leaf("value", "a")]),
                leaf("go", true).ruled(Rule::Trigger),
            ],
        );
        let wanted = container("", [table.owning("row", &["id"], |row| !row.at("foreign").exists())]);
        let edit = Edit::between(
            &Element::parse(&format!("<data><table>{installed}</table></data>")).unwrap(),
            &wanted,
        );
        assert_eq!(edit.xml.contains("<go>true</go>"), !edit.lines.is_empty());
        edit.lines
    }

    #[test]
    fn only_what_differs_is_written_and_only_our_own_is_removed() {
        let steps =
            "<step><index>2</index><time>20</time><more/></step><step><index>1</index><time>10</time></step>";
        let rest = "<type>old</type><row><id>1</id><value>a</value></row><row><id>7</id><foreign/></row>";
        assert_eq!(lines(&format!("<list>{steps}</list>{rest}")), [""; 0]);
        let longer = format!(
            "<list>{steps}<step><index>3</index></step></list>{rest}<row><id>2</id></row><enabled>true</enabled>"
        );
        assert_eq!(lines(&longer), ["table/enabled = false", "table/list", "no table/row[2]"]);
        assert_eq!(lines(""), ["table/type = new", "table/list", "table/row[1]/value = a"]);
    }
}
