//! The gRPC connection to a switch, and what can go wrong on it.

use std::error::Error as _;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tonic::Status;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use treegate_model::network::{Switch, Tls};

/// A failed write's trailers hold a status for every update, far beyond HTTP/2's usual 16 KiB.
const MOST_TRAILER_BYTES: u32 = 16 << 20;
/// BMv2 answers a read in one message, far beyond gRPC's usual 4 MiB.
pub(crate) const MOST_MESSAGE_BYTES: usize = 1 << 30;
/// The limit on opening a TCP connection, whose own retries come ever more rarely.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// A failed exchange with a switch.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot connect to {address}: {cause}")]
    Unreachable { address: String, cause: String },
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
    #[error("cannot read {}: {cause}", path.display())]
    File { path: PathBuf, cause: std::io::Error },
    /// Something is missing on this machine, such as the compiled pipeline.
    #[error("{0}")]
    Local(String),
}

/// A status with its root cause, without the transport's layers between.
pub fn describe(status: &Status) -> String {
    match std::iter::successors(status.source(), |&error| error.source()).last() {
        Some(cause) => cause.to_string(),
        None if status.message().is_empty() => format!("{:?}", status.code()),
        None => format!("{} ({:?})", status.message(), status.code()),
    }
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

pub fn read_pem(path: &Path) -> Result<Vec<u8>, Error> {
    let bytes =
        std::fs::read(path).and_then(|bytes| match bytes.windows(10).any(|word| word == b"-----BEGIN") {
            true => Ok(bytes),
            false => Err(std::io::Error::other("it is not in PEM format")),
        });
    bytes.map_err(|cause| Error::File { path: path.to_owned(), cause })
}

fn tls_config(tls: &Tls) -> Result<ClientTlsConfig, Error> {
    let mut config = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read_pem(&tls.ca)?));
    if let Some((cert, key)) = &tls.identity {
        config = config.identity(Identity::from_pem(read_pem(cert)?, read_pem(key)?));
    }
    Ok(tls.server_name.iter().fold(config, ClientTlsConfig::domain_name))
}

pub(crate) async fn connect(switch: &Switch, timeout: Duration) -> Result<Channel, Error> {
    let unreachable = |error: tonic::transport::Error| Error::Unreachable {
        address: switch.address.clone(),
        cause: describe(&Status::from_error(error.into())),
    };
    let scheme = if switch.tls.is_some() { "https" } else { "http" };
    let mut endpoint =
        Endpoint::from_shared(format!("{scheme}://{}", switch.address)).map_err(unreachable)?;
    if let Some(tls) = &switch.tls {
        endpoint = endpoint.tls_config(tls_config(tls)?).map_err(unreachable)?;
    }
    let endpoint = endpoint.http2_max_header_list_size(MOST_TRAILER_BYTES).connect_timeout(CONNECT_TIMEOUT);
    let channel = tokio::time::timeout(timeout, endpoint.connect()).await;
    channel.map_err(|_| Error::Silent { what: "connecting", timeout })?.map_err(unreachable)
}
