//! A client's connection to one switch.

use std::error::Error as _;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use tonic::{Code, Status};

use super::program::Program;
use super::proto::p4_runtime_client::P4RuntimeClient;
use super::proto::{self, Entity};
use crate::network::{Switch, Tls};

/// A failed write's trailers hold a status for every update, far beyond HTTP/2's usual 16 KiB.
const MOST_TRAILER_BYTES: u32 = 16 << 20;
/// BMv2 answers a read in one message, far beyond gRPC's usual 4 MiB.
const MOST_MESSAGE_BYTES: usize = 1 << 30;
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(1);
/// Also the limit on opening a TCP connection, whose own retries come ever more rarely.
const KEEPALIVE_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot connect to {address}: {cause}")]
    Unreachable { address: String, cause: String },
    #[error("{what}: no answer within {patience:?}")]
    Silent { what: &'static str, patience: Duration },
    #[error("{what}: {}", describe(.status))]
    Refused { what: &'static str, status: Status },
    #[error("another controller is its primary (election id {0}); stop that one, or pass --take-over")]
    NotPrimary(u128),
    #[error("cannot read {}: {cause}", path.display())]
    File { path: PathBuf, cause: std::io::Error },
    #[error("{0}")]
    Pipeline(String),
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
pub(super) async fn within<T>(
    what: &'static str,
    patience: Duration,
    call: impl Future<Output = Result<T, Status>>,
) -> Result<T, Error> {
    let answer = timeout(patience, call).await.map_err(|_| Error::Silent { what, patience })?;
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

/// Enough to read. Writing takes a [`Primary`](super::primary::Primary).
#[derive(Clone)]
pub struct Session {
    pub(super) client: P4RuntimeClient<Channel>,
    pub(super) device_id: u64,
    pub(super) patience: Duration,
    /// What the switch should run.
    pub program: Arc<Program>,
}

impl Session {
    /// `patience` limits each exchange with the switch.
    pub async fn connect(switch: &Switch, patience: Duration) -> Result<Self, Error> {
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
        let endpoint =
            endpoint.http2_max_header_list_size(MOST_TRAILER_BYTES).connect_timeout(KEEPALIVE_TIMEOUT);
        let channel = timeout(patience, endpoint.connect()).await;
        let client = P4RuntimeClient::new(
            channel.map_err(|_| Error::Silent { what: "connecting", patience })?.map_err(unreachable)?,
        );
        Ok(Self {
            client: client.max_decoding_message_size(MOST_MESSAGE_BYTES),
            device_id: switch.device_id,
            patience,
            program: Arc::new(Program::of(switch).map_err(Error::Pipeline)?),
        })
    }

    /// Whether the cookie of the switch's pipeline is the program's.
    pub async fn runs_program(&self) -> Result<bool, Error> {
        let parts = proto::PipelineParts::CookieOnly.into();
        let request = proto::GetForwardingPipelineConfigRequest { device_id: self.device_id, parts };
        within("reading the pipeline's cookie", self.patience, async {
            match self.client.clone().get_pipeline(request).await {
                Ok(response) => {
                    let cookie = response.into_inner().config.and_then(|config| config.cookie);
                    Ok(cookie.is_some_and(|cookie| cookie.cookie == self.program.cookie))
                }
                Err(status) if status.code() == Code::FailedPrecondition => Ok(false),
                Err(status) => Err(status),
            }
        })
        .await
    }

    pub async fn require_program(&self, what: &'static str) -> Result<(), Error> {
        if self.runs_program().await? {
            return Ok(());
        }
        let status = Status::failed_precondition("it does not run this pipeline; run `treegate apply`");
        Err(Error::Refused { what, status })
    }

    pub async fn read(&self, entities: Vec<Entity>) -> Result<Vec<Entity>, Error> {
        let request = proto::ReadRequest { device_id: self.device_id, entities };
        within("reading", self.patience, async {
            let mut responses = self.client.clone().read(request).await?.into_inner();
            let mut entities = Vec::new();
            while let Some(response) = responses.message().await? {
                entities.extend(response.entities);
            }
            Ok(entities)
        })
        .await
    }

    /// Ends only when the switch stops answering. A switch that has lost power sends nothing, so without
    /// this its connection would look open for ever. gRPC's own servers refuse frequent HTTP/2 pings.
    pub async fn keep_alive(&self) -> Error {
        let patience = self.patience.min(KEEPALIVE_TIMEOUT);
        loop {
            tokio::time::sleep(KEEPALIVE_INTERVAL).await;
            // Any answer will do, even a refusal. A broken connection ends the stream channel.
            let mut client = self.client.clone();
            if timeout(patience, client.capabilities(proto::CapabilitiesRequest {})).await.is_err() {
                return Error::Silent { what: "keepalive", patience };
            }
        }
    }
}
