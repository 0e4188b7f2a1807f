//! What a stream channel sends to its client. Arbitration goes ahead of packets, and is never dropped.

use std::task::Poll;

use futures::stream::{BoxStream, StreamExt};
use tokio::sync::mpsc;
use tonic::Status;
use treegate_p4::p4runtime::proto::{Arbitration, Packet, StreamMessageResponse};

const MOST_PACKETS: usize = 4096;

/// The stream of responses that the client reads.
pub type Messages = BoxStream<'static, Result<StreamMessageResponse, Status>>;

/// The sending end of one client's stream channel.
#[derive(Clone)]
pub struct Outbox {
    updates: mpsc::UnboundedSender<Result<Arbitration, Status>>,
    packets: mpsc::Sender<Packet>,
}

impl Outbox {
    /// The messages end when every clone of the outbox is gone.
    pub fn open() -> (Self, Messages) {
        let (updates, mut queued_updates) = mpsc::unbounded_channel::<Result<Arbitration, Status>>();
        let (packets, mut queued_packets) = mpsc::channel(MOST_PACKETS);
        let of_update = |update| StreamMessageResponse { arbitration: Some(update), packet: None };
        let of_packet = |packet| StreamMessageResponse { arbitration: None, packet: Some(packet) };
        let messages = futures::stream::poll_fn(move |context| match queued_updates.poll_recv(context) {
            Poll::Ready(update) => Poll::Ready(update.map(|update| update.map(of_update))),
            Poll::Pending => queued_packets.poll_recv(context).map(|packet| packet.map(of_packet).map(Ok)),
        });
        (Self { updates, packets }, messages.boxed())
    }

    pub fn send_update(&self, update: Arbitration) {
        _ = self.updates.send(Ok(update));
    }

    /// A client that falls behind loses packets.
    pub fn send_packet(&self, packet: Packet) {
        _ = self.packets.try_send(packet);
    }

    pub fn end(&self, status: Status) {
        _ = self.updates.send(Err(status));
    }
}
