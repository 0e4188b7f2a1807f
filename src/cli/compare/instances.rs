//! Finds and reads the instances to compare on.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::Result;
use rayon::prelude::*;
use sha2::{Digest, Sha256};
use treegate_model::{Config, InputError};

use crate::cli::{BadArgument, output};

/// What a file in a folder must end with to be read.
const ENDINGS: [&str; 5] = [".yaml", ".yml", ".json", ".pat", "task.csv"];

/// One file's network and streams.
pub struct Instance {
    pub path: PathBuf,
    /// Its folder.
    pub set: String,
    pub config: Config,
    /// Of all that a scheduler sees, so that a changed file is run again and a moved one is not.
    pub digest: String,
    /// What its import has left out.
    notes: Vec<String>,
}

/// In the order of `inputs`, and within a folder by name. `skipped` is the folder of the results.
pub fn read(inputs: &[PathBuf], skipped: Option<&Path>) -> Result<Vec<Instance>> {
    let mut files = Vec::new();
    let mut seen = BTreeSet::new();
    inputs.iter().try_for_each(|input| gather(input, skipped, &mut seen, &mut files))?;
    let instances: Vec<_> = files.into_par_iter().map(instance).collect();
    let mut instances = instances.into_iter().collect::<Result<Vec<_>, _>>()?;
    let mut notes: BTreeMap<&str, Vec<&Path>> = BTreeMap::new();
    for instance in &instances {
        for note in instance.notes.iter() {
            notes.entry(note).or_default().push(&instance.path);
        }
    }
    for (note, paths) in notes {
        let others = if paths.len() > 1 { format!(" and {} more", paths.len() - 1) } else { String::new() };
        tracing::warn!("{}{others}: {note}", paths[0].display());
    }
    instances.retain(|Instance { path, config, .. }| {
        let is_empty = config.tas.streams.is_empty();
        is_empty.then(|| tracing::warn!("{} has no streams, and is left out", path.display()));
        !is_empty
    });
    if instances.is_empty() {
        Err(BadArgument(format!(
            "there is no instance with streams; in folders, names end with {}",
            ENDINGS.join(", ")
        )))?;
    }
    Ok(instances)
}

fn gather(
    path: &Path,
    skipped: Option<&Path>,
    seen: &mut BTreeSet<PathBuf>,
    files: &mut Vec<PathBuf>,
) -> Result<(), InputError> {
    if path.canonicalize().is_ok_and(|real| !seen.insert(real)) {
        return Ok(());
    }
    if !path.is_dir() {
        files.push(path.to_owned());
        return Ok(());
    }
    let entries = path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut entries: Vec<PathBuf> =
        entries.map_err(|cause| InputError::new(path, format!("cannot read it: {cause}")))?;
    entries.sort();
    entries.retain(|entry| {
        let name = entry.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let is_wanted = entry.is_dir() || ENDINGS.iter().any(|ending| name.ends_with(ending));
        is_wanted
            && !name.starts_with('.')
            && !skipped.is_some_and(|folder| output::is_same_file(folder, entry))
    });
    entries.iter().try_for_each(|entry| gather(entry, skipped, seen, files))
}

fn instance(path: PathBuf) -> Result<Instance, InputError> {
    let (config, notes) = Config::load_with_notes(&path)?;
    let network = &config.network;
    let switches =
        network.switches().map(|id| (network.switch(id).min_processing, network.switch(id).max_processing));
    let links = network.links().map(|id| network.link(id));
    let seen = format!("{:?}", (Vec::from_iter(switches), Vec::from_iter(links), &config.tas));
    let folder = path.parent().map(|folder| folder.display().to_string()).filter(|folder| !folder.is_empty());
    Ok(Instance {
        set: folder.unwrap_or(".".to_owned()),
        digest: hex::encode(&Sha256::digest(seen)[..12]),
        path,
        config,
        notes,
    })
}
