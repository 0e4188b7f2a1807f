//! The software data plane of one plan.

use std::collections::BTreeMap;
use std::sync::Arc;

use pyo3::prelude::*;
use treegate::Compiler;
use treegate::dataplane::Fabric as Pipelines;
use treegate::network::Nanos;

use crate::errors::{InputError, exception};
use crate::plan::{Plan, Planned};
use crate::results;

/// In the year 2116. It leaves room for a frame's delays in 63 bits.
const LAST_TIME_NS: i64 = 1 << 62;

self_cell::self_cell! {
    /// The pipelines borrow their plan.
    struct Owned {
        owner: Arc<Planned>,
        #[not_covariant]
        dependent: Pipelines,
    }
}

/// Switches that forward frames by a plan's entries.
#[pyclass(unsendable, module = "treegate._native")]
pub struct Fabric(Owned);

#[pymethods]
impl Fabric {
    #[new]
    fn new(plan: &Plan, failed: Vec<String>) -> PyResult<Self> {
        let failed = plan.0.links(&failed)?;
        Ok(Self(Owned::new(plan.0.clone(), |planned| {
            let compiler = Compiler::new(&planned.config, &planned.plan);
            let compiler = failed.iter().copied().fold(compiler, Compiler::with_failed);
            let mut pipelines =
                Pipelines::new(planned.config.network(), move |switch| compiler.tables(switch));
            for &link in &failed {
                pipelines.cut(link);
            }
            pipelines
        })))
    }

    /// Returns each copy's host, bytes and time.
    fn send(&mut self, host: &str, frame: &[u8], time_ns: i64) -> PyResult<Vec<(String, Vec<u8>, i64)>> {
        if !(0..LAST_TIME_NS).contains(&time_ns) {
            return Err(InputError::new_err(
                "`time_ns` counts nanoseconds from the Unix epoch, and is below 2**62",
            ));
        }
        self.0.with_dependent_mut(|planned, pipelines| {
            let network = planned.config.network();
            let host = planned.config.host(host).map_err(exception)?;
            let copies = pipelines.send(host, frame, Nanos(time_ns)).into_iter();
            Ok(copies.map(|(host, copy)| (network.name(host).to_owned(), copy.frame, copy.time.0)).collect())
        })
    }

    /// Returns each one's switch, port and bytes.
    fn last_packet_ins(&self) -> Vec<(String, u16, Vec<u8>)> {
        self.0.with_dependent(|planned, pipelines| {
            let network = planned.config.network();
            let packets = pipelines.last_packet_ins().iter();
            packets
                .map(|packet| (network.name(packet.switch).to_owned(), packet.port.0, packet.frame.clone()))
                .collect()
        })
    }

    fn drops(&self) -> BTreeMap<&'static str, u64> {
        self.0.with_dependent(|_, pipelines| results::drops(&pipelines.drops()))
    }
}
