//! What can go wrong on the connection to a switch.

use std::time::Duration;

use tonic::Status;
pub use treegate_grpc::describe;

/// BMv2 answers a read in one message, far beyond gRPC's usual 4 MiB.
pub(crate) const MOST_MESSAGE_BYTES: usize = 1 << 30;

/// A failed exchange with a switch.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Connection(#[from] treegate_grpc::Error),
    #[error("{what}: no answer within {timeout:?}")]
    Silent { what: &'static str, timeout: Duration },
    #[error("{what}: {}", describe(.status))]
    Refused { what: &'static str, status: Status },
    #[error("another controller is its primary (election id {0}); stop that one, or pass --take-over")]
    NotPrimary(u128),
    /// These two are for BF Runtime, which has no election ids.
    #[error("another controller is connected to it; stop that one, or pass --take-over")]
    Occupied,
    #[error("another treegate is connected to it, and BF Runtime cannot depose one; stop that one")]
    CannotDepose,
    /// Something is missing on this machine, such as the compiled pipeline.
    #[error("{0}")]
    Local(String),
}

/// Runs one exchange with a time limit.
pub(crate) async fn within<T>(
    what: &'static str,
    timeout: Duration,
    call: impl Future<Output = Result<T, Status>>,
) -> Result<T, Error> {
    let answer = tokio::time::timeout(timeout, call).await.map_err(|_| Error::Silent { what, timeout })?;
    answer.map_err(|status| Error::Refused { what, status })
}
