//! `treegate export p4`: the P4 library, and a program to start from for each architecture.

use std::path::Path;

use anyhow::Result;

use super::output;

macro_rules! files {
    ($($folder:literal: [$($name:literal),*]),*) => {
        &[$($((concat!($folder, "/", $name, ".p4"), include_str!(concat!("../../p4/", $folder, "/", $name, ".p4")))),*),*]
    };
}

const LIBRARY: &[(&str, &str)] = files! {
    "common": ["features", "numbers", "wire"],
    "v1model": [
        "bier", "bridging", "bypasses", "clock", "controller", "counters", "dispatch", "frer", "gates", "groups", "headers",
        "hellos", "library", "matches", "metadata", "parser", "policing", "repair", "seet", "sharing", "streams"
    ],
    "tna": [
        "bier", "bridging", "bypasses", "controller", "dispatch", "egress_parser", "gates", "groups", "headers", "hellos",
        "ingress_parser", "library", "matches", "policing", "ports", "seet", "streams"
    ]
};
const STARTS: [(&str, &str); 2] = [
    ("v1model.p4", include_str!("../../p4/start/v1model.p4")),
    ("tna.p4", include_str!("../../p4/start/tna.p4")),
];

/// A starting program that is there already may have become the user's, and stays.
pub fn write(folder: &Path) -> Result<()> {
    let library = folder.join("treegate");
    if library.is_file() {
        anyhow::bail!("{} is a file, and the library needs a folder of that name", library.display());
    }
    for (name, text) in LIBRARY {
        output::write_file(&library.join(name), text)?;
    }
    say!("wrote version {} of the library to {}", treegate_p4info::VERSION, library.display());
    for (path, text) in STARTS.map(|(name, text)| (folder.join(name), text)) {
        if path.exists() {
            say!("kept {}", path.display());
        } else {
            output::write_file(&path, text)?;
            say!("wrote {}, a program to start from", path.display());
        }
    }
    Ok(())
}
