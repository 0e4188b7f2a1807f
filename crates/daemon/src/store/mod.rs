//! Where the state is kept: in a file, or in etcd.

mod etcd;
mod file;

pub use etcd::{Cluster, Etcd};
pub use file::StateFile;
use treegate_controller::{Claimed, Snapshot, StoreError};

/// A state file's text, and that of its log of requests.
pub struct Texts {
    pub state: String,
    pub log: String,
}

/// One time of holding the lease. The next has a higher number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tenure(pub u64);

/// Only the controller that has claimed it last can write. Each method but the lease's blocks.
pub trait Store: Send + Sync {
    /// `None` if it has no state yet.
    fn texts(&self) -> Result<Option<Texts>, String>;

    /// The claim's term is at least `least_term`, and above that of the claim before.
    fn claim(&self, least_term: u64) -> Result<Box<Claimed>, String>;

    /// Once this returns, the state survives a power cut. Until then, the old one does.
    fn write(&self, text: &str, last_request: u64) -> Result<(), StoreError>;

    /// Once this returns, the request survives a power cut.
    fn append(&self, number: u64, line: &str) -> Result<(), StoreError>;

    /// `None` if leading takes no lease.
    fn lease(&self) -> Option<&dyn Lease> {
        None
    }
}

/// The right to lead, which runs out by itself.
pub trait Lease {
    /// It is sought and renewed only while this is called every few moments, so a controller that hangs loses it.
    fn pursue(&self);

    /// `None` while it is not known to be ours.
    fn tenure(&self) -> Option<Tenure>;

    /// Lets another have it at once. This blocks.
    fn give_up(&self);
}

impl dyn Store {
    pub fn write_snapshot(&self, snapshot: Snapshot) -> Result<(), StoreError> {
        let last_request = snapshot.last_request;
        self.write(&snapshot.into_json(), last_request)
    }
}
