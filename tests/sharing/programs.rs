//! The exported library, and the examples.

use std::path::{Path, PathBuf};

use crate::common::Folder;

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let mut paths = Vec::from_iter(folder.read_dir().unwrap().map(|entry| entry.unwrap().path()));
    paths.sort();
    paths.into_iter().flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}

pub fn example(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("p4/examples").join(name)
}

/// An example's config, with absolute paths.
pub fn config_in(folder: &Path) -> String {
    let text = std::fs::read_to_string(folder.join("net.yaml")).unwrap();
    ["p4info: ", "binary: ", "entries: "]
        .iter()
        .fold(text, |text, key| text.replace(key, &format!("{key}{}/", folder.display())))
}

#[test]
fn the_export_has_the_whole_library_and_spares_a_program_that_is_there() {
    let folder = Folder::new("");
    folder.write("v1model.p4", "mine");
    assert!(folder.run("export p4 --output .").expect(0).stdout.contains("kept ./v1model.p4"));
    assert_eq!(
        [folder.read("v1model.p4"), folder.read("tna.p4")],
        ["mine", include_str!("../../p4/start/tna.p4")]
    );
    let sources = ["common", "tna", "v1model"].iter().flat_map(|part| files_in(&Path::new("p4").join(part)));
    for path in sources.filter(|path| !path.ends_with("treegate.p4")) {
        let copy = format!("treegate/{}", path.strip_prefix("p4").unwrap().display());
        assert!(folder.read(&copy) == std::fs::read_to_string(&path).unwrap(), "{copy}");
    }
    folder.run("export p4").expect(2);
    assert!(folder.run("export dot").expect(2).stderr.contains("config"));
}

#[test]
fn each_example_adds_under_30_lines_and_needs_no_other() {
    for source in
        [include_str!("../../p4/examples/router/router.p4"), include_str!("../../p4/examples/flows/flows.p4")]
    {
        let (added, own): (Vec<&str>, Vec<&str>) =
            source.lines().partition(|line| line.ends_with("// treegate"));
        assert!((1..30).contains(&added.len()), "{added:?}");
        assert!(!own.concat().to_lowercase().contains("tg"));
    }
}

#[test]
fn a_p4info_as_text_becomes_the_compilers_binary() {
    for stem in ["v1model", "tofino", "tofino2"].map(|name| Path::new("crates/p4/build").join(name)) {
        let text = std::fs::read_to_string(stem.with_extension("p4info.txtpb")).unwrap();
        let binary = std::fs::read(stem.with_extension("p4info.bin")).unwrap();
        assert!(treegate_p4info::text::to_binary(&text).unwrap() == binary, "{}", stem.display());
    }
}
