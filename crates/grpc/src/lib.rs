//! A gRPC connection to a switch or an agent, with TLS where the config asks for it.
//!
//! Nothing here is a stable interface.

use std::error::Error as _;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tonic::Status;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use treegate_model::network::{Switch, Tls};

/// A failed write's trailers hold a status for every update, far beyond HTTP/2's usual 16 KiB.
const MOST_TRAILER_BYTES: u32 = 16 << 20;
/// The limit on opening a TCP connection, whose own retries come ever more rarely.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Why there is no connection.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot connect to {address}: {cause}")]
    Unreachable { address: String, cause: String },
    #[error("connecting: no answer within {0:?}")]
    Silent(Duration),
    #[error("cannot read {}: {cause}", path.display())]
    File { path: PathBuf, cause: std::io::Error },
}

/// A status with its root cause, without the transport's layers between.
pub fn describe(status: &Status) -> String {
    match std::iter::successors(status.source(), |&error| error.source()).last() {
        Some(cause) => cause.to_string(),
        None if status.message().is_empty() => format!("{:?}", status.code()),
        None => format!("{} ({:?})", status.message(), status.code()),
    }
}

/// The one that tonic has too.
#[allow(deprecated, reason = "its successor would need more than a C compiler to build")]
pub fn crypto_provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

pub fn read_pem(path: &Path) -> Result<Vec<u8>, Error> {
    let bytes =
        std::fs::read(path).and_then(|bytes| match bytes.windows(10).any(|word| word == b"-----BEGIN") {
            true => Ok(bytes),
            false => Err(std::io::Error::other("it is not in PEM format")),
        });
    bytes.map_err(|cause| Error::File { path: path.to_owned(), cause })
}

pub fn tls_config(tls: &Tls) -> Result<ClientTlsConfig, Error> {
    let mut config = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read_pem(&tls.ca)?));
    if let Some((cert, key)) = &tls.identity {
        config = config.identity(Identity::from_pem(read_pem(cert)?, read_pem(key)?));
    }
    Ok(tls.server_name.iter().fold(config, ClientTlsConfig::domain_name))
}

pub async fn connect(switch: &Switch, timeout: Duration) -> Result<Channel, Error> {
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
    channel.map_err(|_| Error::Silent(timeout))?.map_err(unreachable)
}
