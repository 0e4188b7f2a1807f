//! This machine as one node, for `apply --local`, `doctor --local` and the agent.

use std::path::PathBuf;

use treegate_device::dot1q::doctor::Inspection;
use treegate_device::dot1q::{Bridge, Changes, Failure, Reading, Status, Synchronization};
use treegate_model::network::Linux;

use crate::{Permission, kernel, ptp};

/// Each method blocks, and its error is a sentence for the user.
#[derive(Clone)]
pub struct Machine {
    pub keys: Linux,
    pub ptp_socket: PathBuf,
}

impl Machine {
    pub fn describe() -> String {
        format!("Linux {}", kernel::release())
    }

    /// With no port in `wanted`, it takes away all that treegate has made.
    pub fn configure(&self, wanted: &Bridge, permission: Permission) -> Result<Changes, String> {
        crate::check_names(&self.keys, wanted)?;
        kernel::configure(&self.keys, wanted, permission)
    }

    pub fn status(&self) -> Result<Status, String> {
        kernel::status(&self.keys.node)
    }

    pub fn synchronization(&self) -> Result<Synchronization, String> {
        ptp::ask(&self.ptp_socket)
    }

    pub fn inspect(&self) -> Inspection {
        Inspection {
            description: Self::describe(),
            status: self.status().map_err(Failure::Refused),
            clock: self.synchronization().map_err(Failure::Refused),
        }
    }

    pub fn counters(&self, installed: &Bridge) -> Result<Reading, String> {
        kernel::counters(&self.keys.node, installed)
    }

    /// Differs after an interface has come, gone, flapped or left its bridge.
    pub fn fingerprint(&self) -> Option<Vec<[u32; 3]>> {
        kernel::fingerprint(&self.keys.node).ok()
    }
}
