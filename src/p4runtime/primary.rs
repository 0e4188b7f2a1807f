//! A session with its stream channel: arbitration, packets, and all that only a primary may do.

use std::time::Duration;

use prost::Message;
use tokio::sync::{Mutex, mpsc, watch};
use tokio::time::timeout;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Status};

use super::clock;
use super::proto::{self, Arbitration, Packet, StreamMessageRequest};
use super::schema::Schema;
use super::session::{Error, Session, within};

/// How long a switch may take to notice that its last primary has gone.
const HANDOVER: Duration = Duration::from_millis(500);
const ECHO: Duration = Duration::from_secs(2);
/// Messages in each direction of a stream channel.
const MOST_QUEUED: usize = 4096;
/// Of those, so many places are kept for urgent packets.
const RESERVED: usize = 512;

/// It can write while it has the highest bid. Several of its calls may be under way at once.
pub struct Primary {
    pub session: Session,
    election_id: watch::Sender<Option<u128>>,
    requests: mpsc::Sender<StreamMessageRequest>,
    verdicts: Mutex<mpsc::Receiver<Result<Arbitration, Status>>>,
    echoes: Mutex<mpsc::Receiver<Packet>>,
}

impl Session {
    /// Opens the stream channel with a first bid. `divert` sees each packet-in as it comes, and
    /// returns those that [`Primary::echo`] may be waiting for.
    pub async fn join(
        &self,
        election_id: Option<u128>,
        mut divert: impl FnMut(Packet) -> Option<Packet> + Send + 'static,
    ) -> Result<Primary, Error> {
        let (requests, outgoing) = mpsc::channel(MOST_QUEUED);
        let (verdict_sender, verdicts) = mpsc::channel(MOST_QUEUED);
        let (echo_sender, echoes) = mpsc::channel(MOST_QUEUED);
        let primary = Primary {
            session: self.clone(),
            election_id: watch::Sender::new(None),
            requests,
            verdicts: verdicts.into(),
            echoes: echoes.into(),
        };
        primary.bid(election_id).await;
        let mut client = self.client.clone();
        let opening = client.stream_channel(ReceiverStream::new(outgoing));
        let mut stream = within("arbitration", self.patience, opening).await?.into_inner();
        tokio::spawn(async move {
            let forward = async {
                while let Some(message) = stream.message().await.transpose() {
                    let verdict = message.map(|message| {
                        // Unread packet-ins must not stall the connection, which the writes share.
                        if let Some(echo) = message.packet.and_then(&mut divert) {
                            _ = echo_sender.try_send(echo);
                        }
                        message.arbitration
                    });
                    if let Some(verdict) = verdict.transpose() {
                        _ = verdict_sender.send(verdict).await;
                    }
                }
            };
            tokio::select! { () = forward => {}, () = verdict_sender.closed() => {} }
        });
        Ok(primary)
    }

    /// Joins with no election id to learn the highest so far, then bids one more. A switch may
    /// remember the ids of controllers long gone, so no fixed id would do.
    pub async fn become_primary(&self, take_over: bool) -> Result<Primary, Error> {
        let primary = self.join(None, |packet| clock::is_probe(&packet).then_some(packet)).await?;
        let (mut code, mut highest) = primary.verdict().await?;
        if code == Code::AlreadyExists && !take_over {
            match timeout(HANDOVER, primary.verdict()).await {
                Ok(Ok((Code::Ok | Code::NotFound, _))) => {}
                _ => return Err(Error::NotPrimary(highest)),
            }
        }
        let bid = highest.saturating_add(1);
        primary.bid(Some(bid)).await;
        while highest < bid {
            (code, highest) = primary.verdict().await?;
        }
        if code == Code::Ok { Ok(primary) } else { Err(Error::NotPrimary(highest)) }
    }
}

impl Primary {
    pub async fn bid(&self, election_id: Option<u128>) {
        self.election_id.send_replace(election_id);
        let bid = Arbitration {
            device_id: self.session.device_id,
            election_id: election_id.map(Into::into),
            ..Arbitration::default()
        };
        // If the stream has ended, the next response says why.
        _ = self.requests.send(StreamMessageRequest { arbitration: Some(bid), packet: None }).await;
    }

    /// The next arbitration update: our standing, and the highest election id.
    async fn verdict(&self) -> Result<(Code, u128), Error> {
        within("arbitration", self.session.patience, self.next_verdict()).await
    }

    /// The same, however long it takes.
    pub async fn next_verdict(&self) -> Result<(Code, u128), Status> {
        let update = self.verdicts.lock().await.recv().await.ok_or_else(stream_ended)??;
        let code = Code::from(update.status.map_or(0, |status| status.code));
        Ok((code, update.election_id.map_or(0, u128::from)))
    }

    pub fn election_id(&self) -> Option<u128> {
        *self.election_id.borrow()
    }

    pub fn outlet(&self) -> Outlet {
        Outlet(self.requests.downgrade())
    }

    /// Replaces the pipeline, which empties all tables.
    pub async fn push_program(&self) -> Result<(), Error> {
        let request = proto::SetForwardingPipelineConfigRequest {
            device_id: self.session.device_id,
            election_id: self.election_id().map(Into::into),
            action: proto::PipelineAction::VerifyAndCommit.into(),
            config: Some(self.session.program.config()),
            ..Default::default()
        };
        let mut client = self.session.client.clone();
        within("pushing the pipeline", self.session.patience, client.set_pipeline(request)).await.map(drop)
    }

    pub fn schema(&self) -> &'static Schema {
        self.session.program.schema
    }

    /// Writes one batch. Returns the index and cause of each update that the switch refused.
    pub async fn write(&self, updates: Vec<proto::Update>) -> Result<Vec<(usize, Status)>, Error> {
        let request = proto::WriteRequest {
            device_id: self.session.device_id,
            election_id: self.election_id().map(Into::into),
            updates,
            ..Default::default()
        };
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
    pub async fn echo(&self, what: &'static str, packet: Packet) -> Result<Packet, Error> {
        let mut echoes = self.echoes.lock().await;
        let payload = packet.payload.clone();
        self.outlet().send(packet, Urgency::Urgent);
        within(what, ECHO, async {
            loop {
                let echo = echoes.recv().await.ok_or_else(stream_ended)?;
                if echo.payload == payload {
                    return Ok(echo);
                }
            }
        })
        .await
    }

    /// Ends the stream and waits for the switch to notice, so that the next client finds no primary.
    pub async fn resign(self) {
        drop(self.requests);
        let mut verdicts = self.verdicts.into_inner();
        _ = timeout(HANDOVER, async { while verdicts.recv().await.is_some() {} }).await;
    }
}

fn stream_ended() -> Status {
    Status::aborted("the stream ended")
}

/// Probes are urgent, because a lost one counts against its link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgency {
    Urgent,
    Ordinary,
}

/// Sends packet-outs for as long as the stream is open.
#[derive(Clone)]
pub struct Outlet(mpsc::WeakSender<StreamMessageRequest>);

impl Outlet {
    /// A switch that falls behind loses packets, the ordinary ones first.
    pub fn send(&self, packet: Packet, urgency: Urgency) {
        if let Some(requests) = self.0.upgrade()
            && (urgency == Urgency::Urgent || requests.capacity() > RESERVED)
        {
            _ = requests.try_send(StreamMessageRequest { arbitration: None, packet: Some(packet) });
        }
    }
}
