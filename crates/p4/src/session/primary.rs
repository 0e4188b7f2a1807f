//! A session with its stream channel: arbitration, packets, and all that only a primary may do.

use std::time::Duration;

use tokio::sync::{Mutex, mpsc, watch};
use tonic::Status;
use treegate_device::agent::{Standing, Urgency};
use treegate_model::network::Port;

use super::Session;
use super::protocol::{Refusals, StreamChannel, Verdict, Verdicts};
use super::transport::{Error, within};
use crate::p4runtime::packets::PacketIn;
use crate::p4runtime::proto::{Packet, Update};
use crate::p4runtime::schema::Schema;

/// How long a switch may take to notice that its last primary has gone.
const HANDOVER: Duration = Duration::from_millis(500);
/// A take-over bids again if a first verdict has not told the highest id.
const MOST_BIDS: usize = 2;
const ECHO: Duration = Duration::from_secs(2);
/// Packets in each direction of a stream channel.
const MOST_QUEUED: usize = 4096;
/// Of those, so many places are kept for urgent packets.
const RESERVED: usize = 512;

/// It can write while it has the highest bid. Several of its calls may be under way at once.
pub struct Primary {
    pub session: Session,
    election_id: watch::Sender<Option<u128>>,
    packet_outs: mpsc::Sender<Packet>,
    verdicts: Mutex<mpsc::UnboundedReceiver<Result<Verdict, Status>>>,
    echoes: Mutex<mpsc::Receiver<PacketIn>>,
}

impl Session {
    /// Opens the stream channel with a first bid. `divert` sees each packet-in as it comes, treegate's or not, and
    /// returns those that [`Primary::echo`] may be waiting for.
    pub(crate) fn join(
        &self,
        election_id: Option<u128>,
        mut divert: impl FnMut(Result<PacketIn, Packet>) -> Option<PacketIn> + Send + 'static,
    ) -> Primary {
        let (election_id, bids) = watch::channel(election_id);
        let (packet_out_sender, packet_outs) = mpsc::channel(MOST_QUEUED);
        let (verdict_sender, verdicts) = mpsc::unbounded_channel();
        let (echo_sender, echoes) = mpsc::channel(MOST_QUEUED);
        // Unread packet-ins must not stall the connection, which the writes share.
        let schema = self.program.schema;
        let packet_in = Box::new(move |packet| {
            if let Some(echo) = divert(schema.packet_in(packet)) {
                _ = echo_sender.try_send(echo);
            }
        });
        let channel =
            StreamChannel { bids, packet_outs, packet_in, verdicts: Verdicts::new(verdict_sender.clone()) };
        let protocol = self.protocol.clone();
        tokio::spawn(async move {
            tokio::select! {
                result = protocol.serve(channel) => {
                    if let Err(status) = result {
                        _ = verdict_sender.send(Err(status));
                    }
                }
                () = verdict_sender.closed() => {}
            }
        });
        Primary {
            session: self.clone(),
            election_id,
            packet_outs: packet_out_sender,
            verdicts: verdicts.into(),
            echoes: echoes.into(),
        }
    }

    pub async fn become_primary(&self, take_over: bool) -> Result<Primary, Error> {
        self.become_listening_primary(take_over, |_, _| {}).await
    }

    /// Joins as a standby to learn the highest election id so far, then bids one more. A switch may
    /// remember the ids of controllers long gone, so no fixed id would do.
    ///
    /// `listen` gets the port and frame of each packet-in.
    pub async fn become_listening_primary(
        &self,
        take_over: bool,
        mut listen: impl FnMut(Port, &[u8]) + Send + 'static,
    ) -> Result<Primary, Error> {
        let primary = self.join(None, move |packet| {
            let packet = packet.ok()?;
            listen(packet.port, &packet.frame);
            packet.is_clock_probe().then_some(packet)
        });
        let has_elections = self.protocol.has_elections();
        let mut verdict = primary.verdict_that(|_| true).await?;
        if verdict.standing == Standing::Taken && !take_over {
            let vacancy = primary.verdict_that(|verdict| verdict.standing == Standing::Vacant);
            verdict = match tokio::time::timeout(HANDOVER, vacancy).await {
                Ok(Ok(vacancy)) => vacancy,
                _ if has_elections => return Err(Error::NotPrimary(verdict.highest_id)),
                _ => return Err(Error::Occupied),
            };
        }
        for _ in 0..if take_over && has_elections { MOST_BIDS } else { 1 } {
            let bid = verdict.highest_id.saturating_add(1);
            primary.bid(Some(bid));
            verdict = primary.verdict_that(|verdict| verdict.highest_id >= bid).await?;
            if verdict.standing == Standing::Ours {
                return Ok(primary);
            }
        }
        Err(if has_elections { Error::NotPrimary(verdict.highest_id) } else { Error::CannotDepose })
    }
}

impl Primary {
    pub(crate) fn bid(&self, election_id: Option<u128>) {
        self.election_id.send_replace(election_id);
    }

    async fn verdict_that(&self, is_wanted: impl Fn(Verdict) -> bool) -> Result<Verdict, Error> {
        within("arbitration", self.session.timeout, async {
            loop {
                let verdict = self.next_verdict().await?;
                if is_wanted(verdict) {
                    return Ok(verdict);
                }
            }
        })
        .await
    }

    /// The next change in who is primary, however long it takes.
    pub(crate) async fn next_verdict(&self) -> Result<Verdict, Status> {
        self.verdicts.lock().await.recv().await.ok_or_else(stream_ended)?
    }

    pub fn election_id(&self) -> Option<u128> {
        *self.election_id.borrow()
    }

    /// It closes when this is dropped.
    pub(crate) fn bids(&self) -> watch::Receiver<Option<u128>> {
        self.election_id.subscribe()
    }

    pub fn outlet(&self) -> Outlet {
        Outlet { packets: self.packet_outs.downgrade(), schema: self.schema() }
    }

    /// Replaces the pipeline, which empties all tables.
    pub(crate) async fn push_program(&self) -> Result<(), Error> {
        let session = &self.session;
        let push = session.protocol.push(self.election_id(), &session.program);
        within("pushing the pipeline", session.push_timeout, push).await
    }

    /// Makes ports, queues and packet generators match the config, where the protocol reaches them.
    /// Returns a line for each change.
    pub(crate) async fn set_up(&self) -> Result<Vec<String>, Error> {
        within("setting up its ports and queues", self.session.push_timeout, self.session.protocol.set_up())
            .await
    }

    pub(crate) fn schema(&self) -> &'static Schema {
        self.session.program.schema
    }

    /// Writes one batch.
    pub async fn write(&self, updates: Vec<Update>) -> Result<Refusals, Error> {
        within("writing", self.session.timeout, self.session.protocol.write(self.election_id(), updates))
            .await
    }

    /// Sends a frame to a port, and waits for a packet-in that begins with it.
    pub(crate) async fn echo(
        &self,
        what: &'static str,
        port: Port,
        frame: Vec<u8>,
    ) -> Result<PacketIn, Error> {
        let mut echoes = self.echoes.lock().await;
        self.outlet().send(port, frame.clone(), Urgency::Urgent);
        within(what, ECHO, async {
            loop {
                let echo = echoes.recv().await.ok_or_else(stream_ended)?;
                if echo.frame.starts_with(&frame) {
                    return Ok(echo);
                }
            }
        })
        .await
    }

    /// Ends the stream and waits for the switch to notice, so that the next client finds no primary.
    pub async fn resign(self) {
        drop(self.election_id);
        let mut verdicts = self.verdicts.into_inner();
        _ = tokio::time::timeout(HANDOVER, async { while verdicts.recv().await.is_some() {} }).await;
    }
}

fn stream_ended() -> Status {
    Status::aborted("the stream ended")
}

/// Sends packet-outs for as long as the stream is open.
#[derive(Clone)]
pub struct Outlet {
    packets: mpsc::WeakSender<Packet>,
    schema: &'static Schema,
}

impl Outlet {
    /// A switch that falls behind loses packets, the ordinary ones first.
    pub fn send(&self, port: Port, frame: Vec<u8>, urgency: Urgency) {
        if let Some(packets) = self.packets.upgrade()
            && (urgency == Urgency::Urgent || packets.capacity() > RESERVED)
            && let Ok(packet) = self.schema.packet_out(port, frame)
        {
            _ = packets.try_send(packet);
        }
    }

    /// For a packet-out of the user's controller.
    pub(crate) fn pass_on(&self, packet: Packet) {
        if let Some(packets) = self.packets.upgrade().filter(|packets| packets.capacity() > RESERVED) {
            _ = packets.try_send(packet);
        }
    }
}
