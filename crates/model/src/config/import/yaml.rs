//! A draft as a config file, with one line for each thing.

use std::fmt::Write;

use super::draft::{Draft, Keys, Node};

/// Plain where YAML cannot take it for anything but text.
pub fn quoted(text: &str) -> String {
    let is_word = text.starts_with(|c: char| c.is_ascii_alphabetic())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "_-.".contains(c));
    let is_special = ["null", "true", "false", "yes", "no", "on", "off", "y", "n", "inf", "nan"];
    if is_word && !is_special.iter().any(|word| word.eq_ignore_ascii_case(text)) {
        return text.to_owned();
    }
    let escaped = text.chars().map(|c| match c {
        '"' | '\\' => format!("\\{c}"),
        _ if c.is_control()
            || matches!(c, '\u{2028}' | '\u{2029}' | '\u{feff}' | '\u{fffd}'..='\u{ffff}') =>
        {
            format!("\\u{:04x}", u32::from(c))
        }
        _ => c.to_string(),
    });
    format!("\"{}\"", escaped.collect::<String>())
}

pub fn write(draft: Draft, format: &str, notes: &[String]) -> String {
    let nodes = |is_host: bool| -> Vec<Keys> {
        let keys = |node: &Node| [vec![("name", quoted(&node.name))], node.keys.clone()].concat();
        draft.nodes.iter().filter(|node| node.is_host == is_host).map(keys).collect()
    };
    let links = draft.links.into_iter().map(|link| {
        let [a, b] = [0, 1].map(|end| {
            let port = link.ports[end].map(|port| format!(":{port}")).unwrap_or_default();
            quoted(&format!("{}{port}", draft.nodes[link.ends[end]].name))
        });
        let mut keys = vec![("between", format!("[{a}, {b}]"))];
        keys.extend(link.rate.map(|rate| ("rate", rate.to_string())));
        keys.extend(link.propagation.map(|time| ("propagation", time.to_string())));
        [keys, link.keys].concat()
    });
    let mut switches = nodes(false);
    let mut links = links.collect::<Vec<Keys>>();
    let mut defaults = Keys::new();
    defaults
        .extend(["rate", "propagation", "gcl_entries"].into_iter().filter_map(|key| hoist(&mut links, key)));
    defaults.extend(["processing", "cut_through"].into_iter().filter_map(|key| hoist(&mut switches, key)));

    let mut text = format!("# Imported from {} file.\n", with_article(format));
    for note in notes.iter() {
        _ = writeln!(text, "# - {note}");
    }
    text += "topology:\n";
    mapping(&mut text, "  defaults", &defaults);
    list(&mut text, "  ", "switches", &switches);
    list(&mut text, "  ", "hosts", &nodes(true));
    list(&mut text, "  ", "links", &links);
    mapping(&mut text, "tas", &draft.tas);
    list(&mut text, "", "streams", &draft.streams);
    text
}

/// Takes out a key that all items have alike.
fn hoist(items: &mut [Keys], key: &'static str) -> Option<(&'static str, String)> {
    let shared = items.first()?.iter().find(|(name, _)| *name == key)?.clone();
    items.iter().all(|item| item.contains(&shared)).then(|| {
        for item in items.iter_mut() {
            item.retain(|(name, _)| *name != key);
        }
        shared
    })
}

fn flow(keys: &Keys) -> String {
    format!(
        "{{{}}}",
        keys.iter().map(|(key, value)| format!("{key}: {value}")).collect::<Vec<_>>().join(", ")
    )
}

fn mapping(text: &mut String, key: &str, keys: &Keys) {
    if !keys.is_empty() {
        _ = writeln!(text, "{key}: {}", flow(keys));
    }
}

/// An item with one key takes its short form.
fn list(text: &mut String, indent: &str, key: &str, items: &[Keys]) {
    if !items.is_empty() {
        _ = writeln!(text, "{indent}{key}:");
    }
    for item in items {
        _ = writeln!(
            text,
            "{indent}  - {}",
            if let [(_, only)] = &item[..] { only.clone() } else { flow(item) }
        );
    }
}

pub fn with_article(format: &str) -> String {
    format!("{} {format}", if ["edge list", "SNDlib"].contains(&format) { "an" } else { "a" })
}
