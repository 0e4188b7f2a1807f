//! A client's connection to one switch.

use std::error::Error as _;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use prost::Message;
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use tonic::{Code, Status};

use super::clock;
use super::program::Program;
use super::proto::p4_runtime_client::P4RuntimeClient;
use super::proto::{self, Arbitration, Entity, Packet, StreamMessageRequest, StreamMessageResponse};
use super::schema::Schema;
use crate::network::{Switch, Tls};

/// A failed write's trailers hold a status for every update, far beyond HTTP/2's usual 16 KiB.
const MOST_TRAILER_BYTES: u32 = 16 << 20;
/// BMv2 answers a read in one message, far beyond gRPC's usual 4 MiB.
const MOST_MESSAGE_BYTES: usize = 1 << 30;
/// How long a switch may take to notice that its last primary has gone.
const HANDOVER: Duration = Duration::from_millis(500);

const ECHO: Duration = Duration::from_secs(2);
/// Messages in each direction of a stream channel.
const MOST_QUEUED: usize = 4096;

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
async fn within<T>(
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

/// Enough to read. Writing takes a [`Primary`].
#[derive(Clone)]
pub struct Session {
    client: P4RuntimeClient<Channel>,
    device_id: u64,
    patience: Duration,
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
        let endpoint = endpoint.http2_max_header_list_size(MOST_TRAILER_BYTES);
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

    /// Opens the stream channel with a first bid. `divert` sees each packet-in as it comes, and
    /// returns those that [`Primary::echo`] may be waiting for.
    pub async fn join(
        &self,
        election_id: Option<u128>,
        mut divert: impl FnMut(Packet) -> Option<Packet> + Send + 'static,
    ) -> Result<Primary, Error> {
        let (requests, outgoing) = mpsc::channel(MOST_QUEUED);
        let (incoming, responses) = mpsc::channel(MOST_QUEUED);
        let mut primary = Primary { session: self.clone(), election_id: None, requests, responses };
        primary.bid(election_id).await;
        let mut client = self.client.clone();
        let stream =
            within("arbitration", self.patience, client.stream_channel(ReceiverStream::new(outgoing)));
        let mut stream = stream.await?.into_inner();
        tokio::spawn(async move {
            let forward = async {
                while let Some(message) = stream.message().await.transpose() {
                    match message {
                        // Unread packet-ins must not stall the connection, which the writes share.
                        Ok(StreamMessageResponse { packet: Some(packet), .. }) => {
                            let kept = divert(packet)
                                .map(|p| StreamMessageResponse { arbitration: None, packet: Some(p) });
                            kept.into_iter().for_each(|message| _ = incoming.try_send(Ok(message)));
                        }
                        other => _ = incoming.send(other).await,
                    }
                }
            };
            tokio::select! { () = forward => {}, () = incoming.closed() => {} }
        });
        Ok(primary)
    }

    /// Joins with no election id to learn the highest so far, then bids one more. A switch may
    /// remember the ids of controllers long gone, so no fixed id would do.
    pub async fn become_primary(&self, take_over: bool) -> Result<Primary, Error> {
        let mut primary = self.join(None, |packet| clock::is_probe(&packet).then_some(packet)).await?;
        let (code, mut highest) = primary.verdict().await?;
        if code == Code::AlreadyExists && !take_over {
            match timeout(HANDOVER, primary.verdict()).await {
                Ok(Ok((Code::Ok | Code::NotFound, _))) => {}
                _ => return Err(Error::NotPrimary(highest)),
            }
        }
        let bid = highest.saturating_add(1);
        primary.bid(Some(bid)).await;
        let mut code = code;
        while highest < bid {
            (code, highest) = primary.verdict().await?;
        }
        if code == Code::Ok { Ok(primary) } else { Err(Error::NotPrimary(highest)) }
    }
}

/// A session with its stream channel. It can write while it has the highest bid.
pub struct Primary {
    session: Session,
    election_id: Option<proto::Uint128>,
    requests: mpsc::Sender<StreamMessageRequest>,
    responses: mpsc::Receiver<Result<StreamMessageResponse, Status>>,
}

impl Primary {
    pub async fn bid(&mut self, election_id: Option<u128>) {
        self.election_id = election_id.map(Into::into);
        let bid = Arbitration {
            device_id: self.session.device_id,
            election_id: self.election_id.clone(),
            status: None,
        };
        // If the stream has ended, the next response says why.
        _ = self.requests.send(StreamMessageRequest { arbitration: Some(bid), packet: None }).await;
    }

    /// The next arbitration update: our standing, and the highest election id.
    async fn verdict(&mut self) -> Result<(Code, u128), Error> {
        within("arbitration", self.session.patience, self.next_verdict()).await
    }

    /// The same, however long it takes.
    pub async fn next_verdict(&mut self) -> Result<(Code, u128), Status> {
        let update = self.next(|message| message.arbitration).await?;
        Ok((
            Code::from(update.status.map_or(0, |status| status.code)),
            update.election_id.map_or(0, u128::from),
        ))
    }

    pub fn election_id(&self) -> Option<u128> {
        self.election_id.clone().map(u128::from)
    }

    pub fn outlet(&self) -> Outlet {
        Outlet(self.requests.downgrade())
    }

    /// The next stream message that `pick` takes.
    async fn next<T>(&mut self, pick: impl Fn(StreamMessageResponse) -> Option<T>) -> Result<T, Status> {
        loop {
            let message =
                self.responses.recv().await.ok_or_else(|| Status::aborted("the stream ended"))??;
            if let Some(picked) = pick(message) {
                return Ok(picked);
            }
        }
    }

    /// Replaces the pipeline, which empties all tables.
    pub async fn push_program(&self) -> Result<(), Error> {
        let request = proto::SetForwardingPipelineConfigRequest {
            device_id: self.session.device_id,
            election_id: self.election_id.clone(),
            action: proto::PipelineAction::VerifyAndCommit.into(),
            config: Some(self.session.program.config()),
        };
        let mut client = self.session.client.clone();
        within("pushing the pipeline", self.session.patience, client.set_pipeline(request)).await.map(drop)
    }

    pub fn schema(&self) -> &'static Schema {
        self.session.program.schema
    }

    /// Writes one batch. Returns the index and cause of each update that the switch refused.
    pub async fn write(&self, updates: Vec<proto::Update>) -> Result<Vec<(usize, Status)>, Error> {
        let (device_id, election_id) = (self.session.device_id, self.election_id.clone());
        let request = proto::WriteRequest { device_id, election_id, updates, atomicity: 0 };
        within("writing", self.session.patience, async {
            let Err(status) = self.session.client.clone().write(request).await else { return Ok(Vec::new()) };
            let details = proto::RpcStatus::decode(status.details()).unwrap_or_default().details;
            let errors =
                details.iter().map(|any| proto::UpdateError::decode(&*any.value).unwrap_or_default());
            let errors = errors.map(|error| Status::new(error.canonical_code.into(), error.message));
            let refused: Vec<_> = errors.enumerate().filter(|(_, error)| error.code() != Code::Ok).collect();
            if refused.is_empty() { Err(status) } else { Ok(refused) }
        })
        .await
    }

    /// Sends a packet-out, and waits for a packet-in with the same payload.
    pub async fn echo(&mut self, what: &'static str, packet: Packet) -> Result<Packet, Error> {
        let payload = packet.payload.clone();
        self.outlet().send(packet);
        let answer = self.next(|message| message.packet.filter(|packet| packet.payload == payload));
        within(what, ECHO, answer).await
    }

    /// Ends the stream and waits for the switch to notice, so that the next client finds no primary.
    pub async fn resign(self) {
        let Self { requests, mut responses, .. } = self;
        drop(requests);
        _ = timeout(HANDOVER, async { while responses.recv().await.is_some() {} }).await;
    }
}

/// Sends packet-outs for as long as the stream is open.
#[derive(Clone)]
pub struct Outlet(mpsc::WeakSender<StreamMessageRequest>);

impl Outlet {
    /// A switch that falls behind loses packets.
    pub fn send(&self, packet: Packet) {
        if let Some(requests) = self.0.upgrade() {
            _ = requests.try_send(StreamMessageRequest { arbitration: None, packet: Some(packet) });
        }
    }
}
