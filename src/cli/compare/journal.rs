//! The finished runs, a line of JSON each, so that a comparison can go on where it stopped.

use std::collections::HashMap;
use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::comparison::Outcome;

const FILE: &str = "runs.jsonl";

/// All that a run's outcome depends on.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Key {
    pub version: String,
    pub instance: String,
    pub algorithm: String,
    pub time_limit_ns: i64,
    pub seed: u64,
}

/// The runs that the file has, and the file to add more to.
#[derive(Default)]
pub struct Journal {
    pub runs: HashMap<Key, Outcome>,
    file: Option<File>,
}

impl Journal {
    /// A line that cannot be read, as one that was cut off, stays in the file and is passed over.
    pub fn open(folder: &Path) -> Result<Self> {
        let open = || -> std::io::Result<Self> {
            std::fs::create_dir_all(folder)?;
            let mut file = File::options().read(true).append(true).create(true).open(folder.join(FILE))?;
            let mut bytes = Vec::new();
            file.read_to_end(&mut bytes)?;
            if bytes.last().is_some_and(|&last| last != b'\n') {
                file.write_all(b"\n")?;
            }
            let runs =
                bytes.split(|&byte| byte == b'\n').filter_map(|line| serde_json::from_slice(line).ok());
            Ok(Self { runs: runs.collect(), file: Some(file) })
        };
        open().with_context(|| format!("cannot open {}", folder.join(FILE).display()))
    }

    pub fn add(&mut self, key: Key, outcome: Outcome) -> Result<()> {
        if let Some(file) = &mut self.file {
            let line = serde_json::to_string(&(&key, &outcome))? + "\n";
            file.write_all(line.as_bytes()).with_context(|| format!("cannot write {FILE}"))?;
        }
        self.runs.insert(key, outcome);
        Ok(())
    }
}
