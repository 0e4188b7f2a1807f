//! Serves P4Runtime to the user's controller, on a switch whose server has only one primary.
//!
//! That controller is told that it is the primary. Its writes go out under treegate's election id, it gets the packet-ins
//! that are not treegate's, and its reads leave out treegate's entries, so that a "delete all" spares them.

mod raw;

use std::net::SocketAddr;
use std::sync::Arc;

use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use prost::Message;
use raw::Raw;
use raw::p4_runtime_client::P4RuntimeClient;
use raw::p4_runtime_server::{P4Runtime, P4RuntimeServer};
use tokio::net::TcpListener;
use tokio::sync::{broadcast, mpsc, watch};
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, Server};
use tonic::{Request, Response, Status, Streaming};

use crate::p4runtime::client::Election;
use crate::p4runtime::proto::{
    Arbitration, Entity, Packet, RpcStatus, SetForwardingPipelineConfigRequest, StreamMessageRequest,
    StreamMessageResponse, WriteRequest,
};
use crate::program::Program;
use crate::session::primary::{Outlet, Primary};
use crate::session::transport::MOST_MESSAGE_BYTES;

/// For each client. One that falls behind loses packets.
pub const MOST_QUEUED: usize = 1024;

type Answer<T> = Result<Response<T>, Status>;
type Answers = BoxStream<'static, Result<Raw, Status>>;

/// A `ReadResponse` whose entities stay encoded.
#[derive(Message)]
struct Entities {
    #[prost(bytes, repeated, tag = "1")]
    entities: Vec<Raw>,
}

/// What the service needs of treegate's own connection.
struct Relay {
    switch: P4RuntimeClient<Channel>,
    program: Arc<Program>,
    /// It closes when treegate stops being the primary.
    election_id: watch::Receiver<Option<u128>>,
    outlet: Outlet,
    packet_ins: broadcast::Sender<Packet>,
}

/// Serves for as long as `primary` lasts.
pub async fn start(
    address: SocketAddr,
    primary: &Primary,
    packet_ins: broadcast::Sender<Packet>,
) -> std::io::Result<()> {
    let incoming = TcpIncoming::from(TcpListener::bind(address).await?).with_nodelay(Some(true));
    let relay = Relay {
        switch: P4RuntimeClient::new(primary.session.channel.clone())
            .max_decoding_message_size(MOST_MESSAGE_BYTES),
        program: primary.session.program.clone(),
        election_id: primary.bids(),
        outlet: primary.outlet(),
        packet_ins,
    };
    let service = P4RuntimeServer::new(relay).max_decoding_message_size(MOST_MESSAGE_BYTES);
    tokio::spawn(Server::builder().serve_with_incoming_shutdown(service, incoming, closing(primary.bids())));
    Ok(())
}

async fn closing(mut election_id: watch::Receiver<Option<u128>>) {
    while election_id.changed().await.is_ok() {}
}

fn decoded<T: Message + Default>(bytes: &[u8]) -> Result<T, Status> {
    T::decode(bytes).map_err(|cause| Status::invalid_argument(cause.to_string()))
}

#[tonic::async_trait]
impl P4Runtime for Relay {
    type ReadStream = Answers;
    type StreamChannelStream = Answers;

    /// Of two values for one field, protobuf takes the later.
    async fn write(&self, request: Request<Raw>) -> Answer<Raw> {
        let election = Election { is_shared: true };
        let election_id = election.on_the_wire(*self.election_id.borrow());
        let ours = WriteRequest { election_id, role: election.role_name(), ..WriteRequest::default() };
        let answer = self.switch.clone().write([request.into_inner(), ours.encode_to_vec()].concat()).await?;
        Ok(Response::new(answer.into_inner()))
    }

    async fn read(&self, request: Request<Raw>) -> Answer<Answers> {
        let schema = self.program.schema;
        let answers = self.switch.clone().read(request.into_inner()).await?.into_inner();
        let theirs = answers.and_then(move |answer| async move {
            let mut answer: Entities = decoded(&answer)?;
            answer
                .entities
                .retain(|entity| !Entity::decode(&entity[..]).is_ok_and(|entity| schema.owns(&entity)));
            Ok(answer.encode_to_vec())
        });
        Ok(Response::new(theirs.boxed()))
    }

    /// Many controllers push their program whenever they connect. That would empty treegate's tables.
    async fn set_pipeline(&self, request: Request<Raw>) -> Answer<Raw> {
        let request: SetForwardingPipelineConfigRequest = decoded(request.get_ref())?;
        match request.config.is_none_or(|config| self.program.is(&config)) {
            true => Ok(Response::new(Raw::new())),
            false => Err(Status::failed_precondition("this is not the `pipeline` of treegate's config")),
        }
    }

    async fn get_pipeline(&self, request: Request<Raw>) -> Answer<Raw> {
        Ok(Response::new(self.switch.clone().get_pipeline(request.into_inner()).await?.into_inner()))
    }

    async fn capabilities(&self, request: Request<Raw>) -> Answer<Raw> {
        Ok(Response::new(self.switch.clone().capabilities(request.into_inner()).await?.into_inner()))
    }

    async fn stream_channel(&self, request: Request<Streaming<Raw>>) -> Answer<Answers> {
        let (answers, receiver) = mpsc::channel(MOST_QUEUED);
        let conversation =
            converse(request.into_inner(), answers.clone(), self.outlet.clone(), self.packet_ins.subscribe());
        let closing = closing(self.election_id.clone());
        tokio::spawn(async move {
            let end = tokio::select! {
                end = conversation => end,
                () = closing => Err(Status::unavailable("treegate has lost the switch")),
            };
            if let Err(status) = end {
                _ = answers.try_send(Err(status));
            }
        });
        Ok(Response::new(ReceiverStream::new(receiver).boxed()))
    }
}

async fn converse(
    mut requests: Streaming<Raw>,
    answers: mpsc::Sender<Result<Raw, Status>>,
    outlet: Outlet,
    mut packet_ins: broadcast::Receiver<Packet>,
) -> Result<(), Status> {
    let mut has_joined = false;
    loop {
        let answer = tokio::select! {
            request = requests.message() => {
                let Some(request) = request? else { return Ok(()) };
                let StreamMessageRequest { arbitration, packet } = decoded(&request)?;
                if let Some(packet) = packet {
                    outlet.pass_on(packet);
                }
                let Some(bid) = arbitration else { continue };
                has_joined = true;
                StreamMessageResponse { arbitration: Some(Arbitration { status: Some(RpcStatus::default()), ..bid }), packet: None }
            }
            packet = packet_ins.recv(), if has_joined => match packet {
                Ok(packet) => StreamMessageResponse { arbitration: None, packet: Some(packet) },
                Err(broadcast::error::RecvError::Lagged(_)) => continue,
                Err(broadcast::error::RecvError::Closed) => return Ok(()),
            }
        };
        if answers.send(Ok(answer.encode_to_vec())).await.is_err() {
            return Ok(());
        }
    }
}
