//! A P4 program of the user's, with treegate's library in it.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use treegate_p4info::{Feature, Library};

use super::{Capabilities, Gates, Network, TableSizes};

/// A switch's `pipeline` in the config.
#[derive(Clone, Debug, PartialEq)]
pub struct Pipeline {
    pub p4info: Arc<P4InfoFile>,
    /// BMv2's JSON, or the Tofino compiler's folder. It is read only when a switch is programmed.
    pub binary: PathBuf,
    /// The user's own entries, as the P4 tutorials' runtime JSON.
    pub entries: Option<PathBuf>,
    /// Where `run` serves P4Runtime to the user's controller.
    pub relay: Option<SocketAddr>,
}

/// A P4Info that has been read.
#[derive(Debug, PartialEq)]
pub struct P4InfoFile {
    pub path: PathBuf,
    /// All of it, in protobuf's binary format.
    pub encoded: Vec<u8>,
    pub library: Library,
    sizes: TableSizes,
}

impl P4InfoFile {
    pub fn new(path: PathBuf, encoded: Vec<u8>, library: Library) -> Self {
        let sizes = TableSizes {
            encapsulation: library.size("encapsulation"),
            receivers: library.size("receivers"),
            source_receivers: library.size("source_receivers"),
            streams: library.size("streams"),
            matches: library.size("matches"),
            policers: library.size("policers"),
            arrivals: library.size("arrivals"),
            stations: library.size("stations"),
            // Each recovery has an entry for both copies.
            frer_functions: library.size("stream_recoveries") / 2,
        };
        Self { path, encoded, library, sizes }
    }
}

impl Pipeline {
    pub fn has(&self, feature: Feature) -> bool {
        self.p4info.library.has(feature)
    }

    /// What is left of a device's capabilities when it runs this.
    pub(super) fn limit(&self, can: Capabilities) -> Capabilities {
        let sizes = self.p4info.sizes;
        Capabilities {
            tables: TableSizes {
                frer_functions: sizes.frer_functions.min(can.tables.frer_functions),
                ..sizes
            },
            has_fast_reroute: can.has_fast_reroute && sizes.receivers > 0,
            gates: if sizes.streams > 0 { can.gates } else { Gates::Missing { model: "its `pipeline`" } },
            ..can
        }
    }
}

#[doc(hidden)]
impl Network {
    /// Any path may come to lead through any switch, so all need each feature that the config uses.
    pub fn require(&self, feature: Feature) -> Result<(), String> {
        match self
            .switches
            .iter()
            .find(|switch| switch.pipeline.as_ref().is_some_and(|own| !own.has(feature)))
        {
            Some(switch) => {
                Err(format!("this needs {}, which the `pipeline` of {} lacks", feature.define(), switch.name))
            }
            None => Ok(()),
        }
    }

    pub fn has_pipelines(&self) -> bool {
        self.switches.iter().any(|switch| switch.pipeline.is_some())
    }
}
