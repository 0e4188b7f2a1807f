//! The JSON Schema and the shell completions.

use std::collections::BTreeSet;
use std::process::Command;

use serde_json::{Value, json};
use treegate::Config;

use crate::common::{Folder, tools};

/// For each mapping that the schema has: its keys, and a document with an unknown key in that place.
fn mappings(schema: &Value, wrap: &dyn Fn(Value) -> Value, found: &mut Vec<(BTreeSet<String>, Value)>) {
    schema["anyOf"].as_array().into_iter().flatten().for_each(|choice| mappings(choice, wrap, found));
    if schema["items"].is_object() {
        mappings(&schema["items"], &|item| wrap(json!([item])), found);
    }
    if let Some(properties) = schema["properties"].as_object() {
        found.push((properties.keys().cloned().collect(), wrap(json!({"?????????": 0}))));
        properties
            .iter()
            .for_each(|(key, schema)| mappings(schema, &|value| wrap(json!({key: value})), found));
    }
}

#[test]
fn the_schema_has_exactly_the_keys_that_the_reader_takes() {
    let (schema, mut found) = (Folder::new("").run("schema").expect(0).json(), Vec::new());
    mappings(&schema["anyOf"][0], &|document| document, &mut found);
    assert!(found.len() >= 17);
    // A file with none of our keys would not be taken for a config.
    found[0].1["streams"] = json!([]);
    for (keys, document) in found {
        let error = Config::parse(&document.to_string()).unwrap_err().to_string();
        let expected = error.split_once("expected one of: ").unwrap_or_else(|| panic!("{error}")).1;
        assert_eq!(
            expected.trim().split(", ").map(str::to_owned).collect::<BTreeSet<_>>(),
            keys,
            "{document}"
        );
    }
}

#[test]
fn the_examples_are_valid_and_a_typo_is_not() {
    if !tools::have("check-jsonschema", &["check-jsonschema", "--version"]) {
        return;
    }
    let folder = Folder::new("topology: {switches: [{name: s1, adress: x}]}");
    folder.write("schema.json", folder.run("schema").expect(0).stdout);
    let is_valid = |files: &[std::path::PathBuf]| {
        Command::new("check-jsonschema")
            .arg("--schemafile")
            .arg(folder.path("schema.json"))
            .args(files)
            .output()
            .unwrap()
            .status
            .success()
    };
    let examples = ["configs", "topologies"]
        .iter()
        .flat_map(|name| std::fs::read_dir(name).unwrap())
        .map(|entry| entry.unwrap().path());
    assert!(is_valid(&Vec::from_iter(
        examples.filter(|path| path.extension().is_some_and(|ending| ending == "yaml"))
    )));
    assert!(!is_valid(&[folder.path("net.yaml")]));
}

#[test]
fn bash_completes_commands() {
    let script = Folder::new("").run("completions bash").expect(0).stdout;
    let ask = format!(
        "{script}\nCOMP_WORDS=(treegate rep); COMP_CWORD=1; _treegate treegate rep treegate; echo ${{COMPREPLY[@]}}"
    );
    let folder = Folder::new(&ask);
    assert_eq!(
        Command::new("bash").arg(folder.path("net.yaml")).output().unwrap().stdout,
        b"report replay\n"
    );
}
