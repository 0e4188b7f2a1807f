//! The built-in switch's P4Runtime server.
//!
//! It keeps a copy of the entries, against which it checks writes and from which it answers reads.
//! So a client never holds up the [`bridge`](treegate_switch::bridge), which only gets the changes.

mod arbitration;
mod counters;
mod meters;
mod outbox;
mod service;
mod store;
#[cfg(test)]
mod tests;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use arbitration::Arbiter;
use store::Store;
use tokio::net::TcpListener;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Server, ServerTlsConfig};
use treegate_device::tables::Tables;
use treegate_device::tables::entry::{Action, Key};
use treegate_model::network::Port;
use treegate_p4::p4runtime::proto::Packet;
use treegate_p4::p4runtime::proto::p4_runtime_server::P4RuntimeServer;
use treegate_p4::program::SCHEMA;
use treegate_switch::bridge::engine::{Change, Handle, PacketIns};
use treegate_system::clock::wall_time;
use treegate_wire::Mac;
use treegate_wire::ethernet::PACKET_OUT_MARKER;

const MOST_REQUEST_BYTES: usize = 64 << 20;
/// TCP keepalives end the stream of a primary whose machine has lost power, so that another can take over.
const KEEPALIVE: Duration = Duration::from_secs(1);
const KEEPALIVE_RETRIES: u32 = 4;

/// One switch.
pub struct Device {
    device_id: u64,
    /// Commands are given while `state` is locked, so that the bridge and the store agree on their order.
    bridge: Handle,
    packet_ins: tokio::sync::Mutex<PacketIns>,
    state: Mutex<State>,
}

/// Who the primary client is, and which pipeline the switch has.
#[derive(Default)]
struct State {
    arbiter: Arbiter,
    /// `None` until a pipeline is pushed.
    store: Option<Store>,
    /// A pipeline that waits for its commit, with what has been written since it was saved.
    saved: Option<Store>,
}

impl State {
    /// The one that reads and writes refer to.
    fn newest_store(&mut self) -> Option<&mut Store> {
        self.saved.as_mut().or(self.store.as_mut())
    }
}

impl Device {
    pub fn new(device_id: u64, (bridge, packet_ins): (Handle, PacketIns)) -> Arc<Self> {
        Arc::new(Self { device_id, bridge, packet_ins: packet_ins.into(), state: Mutex::default() })
    }

    /// Serves P4Runtime until the future is dropped.
    pub async fn serve(
        self: Arc<Self>,
        listener: TcpListener,
        tls: Option<ServerTlsConfig>,
    ) -> Result<(), tonic::transport::Error> {
        let service = P4RuntimeServer::new(service::Service(self.clone()))
            .max_decoding_message_size(MOST_REQUEST_BYTES);
        let incoming = TcpIncoming::from(listener)
            .with_nodelay(Some(true))
            .with_keepalive(Some(KEEPALIVE))
            .with_keepalive_interval(Some(KEEPALIVE))
            .with_keepalive_retries(Some(KEEPALIVE_RETRIES));
        let server = tls.into_iter().try_fold(Server::builder(), Server::tls_config)?;
        tokio::select! {
            result = server.serve_with_incoming(service, incoming) => result,
            () = self.relay_packet_ins() => Ok(()),
        }
    }

    pub fn tables(&self) -> Tables {
        self.lock().store.as_ref().map(Store::tables).unwrap_or_default()
    }

    /// Forgets the pipeline and all election ids, and ends every stream.
    pub fn restart(&self) {
        let mut state = self.lock();
        state.arbiter.dismiss_all();
        self.install(&mut state, None);
    }

    /// Writes or deletes an entry without a client.
    pub fn tamper(&self, key: Key, action: Option<Action>) {
        if let Some(store) = &mut self.lock().store {
            store.set(key, action.clone());
            drop(self.bridge.write(vec![Change::Entry(key, action)]));
        }
    }

    /// Starts over with only what `store` has.
    fn install(&self, state: &mut State, store: Option<Store>) {
        self.bridge.reset(store.is_some());
        if let Some(store) = &store {
            drop(self.bridge.write(store.changes()));
        }
        state.store = store;
        state.saved = None;
    }

    fn packet_out(&self, packet: Packet) {
        let marker: Option<Mac> = SCHEMA.packet_field("packet_out", "marker", &packet);
        let port: Option<Port> = SCHEMA.packet_field("packet_out", "port", &packet);
        self.bridge.packet_out(port.filter(|_| marker == Some(PACKET_OUT_MARKER)), packet.payload);
    }

    /// The switch's time is the system's, so a controller on the same machine finds no offset.
    async fn relay_packet_ins(&self) {
        let mut packet_ins = self.packet_ins.lock().await;
        while let Some((port, frame)) = packet_ins.recv().await {
            let time_us = wall_time().0 as u64 / 1000;
            if let Ok(packet) =
                SCHEMA.encode_packet("packet_in", &[("port", &port), ("time_us", &time_us)], frame)
            {
                self.lock().arbiter.send_to_primaries(&packet);
            }
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
