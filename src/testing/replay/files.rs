//! The captures that a replay writes.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use treegate_timed::Crossing;

use treegate_export::file_name;
use treegate_model::Error;
use treegate_model::network::{LinkId, Nanos, Network, NodeId};
use treegate_model::paths::is_same_file;
use treegate_switch::dataplane::capture::{Record, Writer};

/// Where the frames of one file are seen.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Tap {
    Host(NodeId),
    Link(LinkId),
}

/// What the files are to have.
#[derive(Clone, Copy)]
pub struct Contents {
    pub with_links: bool,
    pub has_true_times: bool,
}

/// The output files. Gates reorder frames, so each is held until the capture's time has passed its own.
#[derive(Default)]
pub struct Files {
    writers: BTreeMap<Tap, (PathBuf, Writer)>,
    held: BTreeMap<Nanos, Vec<(Tap, Record)>>,
}

impl Files {
    pub fn create(
        network: &Network,
        folder: &Path,
        contents: Contents,
        inputs: &[&Path],
    ) -> Result<Self, Error> {
        let Contents { with_links, has_true_times } = contents;
        let mut paths = Vec::new();
        for host in network.hosts() {
            paths.push((Tap::Host(host), folder.join(file_name(network.name(host)) + ".pcap")));
        }
        for link in network.links().filter(|_| with_links) {
            // Of parallel links, the first part has the port too.
            let from = folder.join("links").join(file_name(&network.end_name(link)));
            paths
                .push((Tap::Link(link), from.join(file_name(network.name(network.link(link).to)) + ".pcap")));
        }
        if paths.iter().any(|(_, path)| inputs.iter().any(|input| is_same_file(path, input))) {
            return Err(Error::Argument(
                "the capture would be overwritten; choose another --output".to_owned(),
            ));
        }
        let mut files = Self::default();
        for (tap, path) in paths {
            let writer =
                Writer::create(path.clone(), has_true_times).map_err(|cause| unwritable(&path, cause))?;
            files.writers.insert(tap, (path, writer));
        }
        Ok(files)
    }

    pub fn hold(&mut self, network: &Network, link: LinkId, record: Record) {
        for tap in [Tap::Host(network.link(link).to), Tap::Link(link)] {
            if self.writers.contains_key(&tap) {
                self.held.entry(record.time).or_default().push((tap, record.clone()));
            }
        }
    }

    pub fn write_until(&mut self, time: Nanos) -> Result<(), Error> {
        while let Some(due) = self.held.first_entry().filter(|due| *due.key() <= time) {
            for (tap, record) in due.remove() {
                self.write(tap, record.time, &record.frame, record.missing)?;
            }
        }
        Ok(())
    }

    /// A timed network's crossings come in order, so none is held. A link's file has the times of its sending end.
    pub fn write_crossing(&mut self, crossing: &Crossing) -> Result<(), Error> {
        let Crossing { link, host, departed, arrived, frame, missing, .. } = *crossing;
        if let Some(host) = host {
            self.write(Tap::Host(host), arrived, frame, missing)?;
        }
        self.write(Tap::Link(link), departed, frame, missing)
    }

    fn write(&mut self, tap: Tap, time: Nanos, frame: &[u8], missing: u32) -> Result<(), Error> {
        let Some((path, writer)) = self.writers.get_mut(&tap) else { return Ok(()) };
        writer.write(time, frame, missing).map_err(|cause| unwritable(path, cause))
    }

    pub fn finish(mut self) -> Result<(), Error> {
        self.write_until(Nanos(i64::MAX))?;
        for (path, writer) in self.writers.into_values() {
            writer.finish().map_err(|cause| unwritable(&path, cause))?;
        }
        Ok(())
    }
}

fn unwritable(path: &Path, cause: anyhow::Error) -> Error {
    Error::Failed(format!("cannot write {}: {cause:#}", path.display()))
}
