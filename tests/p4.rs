//! The committed pipeline is what the P4 source compiles to.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

use sha2::{Digest, Sha256};

const ADVICE: &str = "crates/p4/build is stale; run scripts/compile-p4, with TOFINO=FOLDER for p4/tna";

#[test]
fn nothing_has_changed_since_the_pipelines_were_compiled() {
    let mut sums = BTreeSet::new();
    for folder in ["common", "v1model", "tna", "../crates/p4/build"] {
        for entry in Path::new("p4").join(folder).read_dir().unwrap().map(Result::unwrap) {
            let digest = hex::encode(Sha256::digest(std::fs::read(entry.path()).unwrap()));
            sums.insert(format!("{digest}  {folder}/{}", entry.file_name().display()));
        }
    }
    sums.retain(|line| !line.ends_with(".sha256"));
    let recorded =
        [include_str!("../crates/p4/build/v1model.sha256"), include_str!("../crates/p4/build/tofino.sha256")];
    assert_eq!(sums, recorded.iter().flat_map(|text| text.lines()).map(str::to_owned).collect(), "{ADVICE}");
}

#[test]
fn nor_since_the_examples_were() {
    for line in include_str!("../p4/examples/compiled.sha256").lines() {
        let (digest, name) = line.split_once("  ").unwrap();
        let now = hex::encode(Sha256::digest(std::fs::read(Path::new("p4").join(name)).unwrap()));
        assert_eq!(now, digest, "{name} has changed; run scripts/compile-examples");
    }
}

/// Unless it has already, for these sources.
#[test]
fn p4c_gives_the_committed_p4info() {
    if !crate::common::tools::have("p4c", &["p4c-bm2-ss", "--version"]) {
        return;
    }
    let sums = include_str!("../crates/p4/build/v1model.sha256");
    let last_checked = Path::new(env!("CARGO_TARGET_TMPDIR")).join("v1model.sha256");
    if std::fs::read_to_string(&last_checked).is_ok_and(|last| last == sums) {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    assert!(Command::new("scripts/compile-p4").arg(folder.path()).status().unwrap().success());
    let read = |folder: &Path| std::fs::read_to_string(folder.join("v1model.p4info.txtpb")).unwrap();
    assert!(read(folder.path()) == read(Path::new("crates/p4/build")), "{ADVICE}");
    std::fs::write(last_checked, sums).unwrap();
}
