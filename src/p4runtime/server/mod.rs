//! The built-in switch: the software data plane behind a P4Runtime server.

mod arbitration;
#[cfg(target_os = "linux")]
pub mod interface;
mod service;
mod store;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use tokio::net::TcpListener;
use tokio::sync::Notify;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Server, ServerTlsConfig};

use super::program::SCHEMA;
use super::proto::p4_runtime_server::P4RuntimeServer;
use super::proto::{Packet, PipelineConfig};
use crate::dataplane::{DropReason, Egress, PACKET_OUT_MARKER};
use crate::network::{Nanos, Port};
use crate::tables::Tables;
use crate::tables::entry::{Action, Key};
use crate::tables::field::Role;
use crate::tables::replication::FIRST_SPARE_PORT;
use crate::wire::Mac;
use arbitration::Arbiter;
use store::Store;

const MOST_WAITING_FRAMES: usize = 16384;
const MOST_REQUEST_BYTES: usize = 64 << 20;

/// One switch. Frames come in through [`Device::receive`], and leave through `transmit`.
pub struct Device {
    device_id: u64,
    cpu_port: Port,
    /// Its clock counts from here, as BMv2's does.
    started: Instant,
    transmit: Box<dyn Fn(Port, Vec<u8>) + Send + Sync>,
    state: Mutex<State>,
    has_new_waiting: Notify,
}

#[derive(Default)]
struct State {
    arbiter: Arbiter,
    /// `None` until a pipeline is pushed.
    store: Option<Store>,
    /// A pipeline that waits for its commit.
    saved: Option<PipelineConfig>,
    /// Frames at closed gates, by release time and order of arrival.
    waiting: BTreeMap<(Nanos, u64), (Port, Vec<u8>)>,
    arrivals: u64,
}

impl Device {
    pub fn new(
        device_id: u64,
        cpu_port: Port,
        transmit: impl Fn(Port, Vec<u8>) + Send + Sync + 'static,
    ) -> Arc<Self> {
        let (state, has_new_waiting) = Default::default();
        Arc::new(Self {
            device_id,
            cpu_port,
            started: Instant::now(),
            transmit: Box::new(transmit),
            state,
            has_new_waiting,
        })
    }

    /// Serves P4Runtime and works the gates, until the future is dropped.
    pub async fn serve(
        self: Arc<Self>,
        listener: TcpListener,
        tls: Option<ServerTlsConfig>,
    ) -> Result<(), tonic::transport::Error> {
        let service = P4RuntimeServer::new(service::Service(self.clone()))
            .max_decoding_message_size(MOST_REQUEST_BYTES);
        let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
        let server = tls.into_iter().try_fold(Server::builder(), Server::tls_config)?;
        tokio::select! {
            result = server.serve_with_incoming(service, incoming) => result,
            never = self.release_waiting() => never,
        }
    }

    /// Handles a frame from the wire.
    pub fn receive(&self, port: Port, frame: &[u8]) {
        let State { arbiter, store: Some(store), waiting, arrivals, .. } = &mut *self.lock() else { return };
        let now = self.now();
        let mut overflow = 0;
        self.send_due(waiting, now);
        store.pipeline.process(port, frame, now, |output| match output.egress {
            Egress::Controller => self.packet_in(arbiter, port, output.to_vec()),
            Egress::Port(port) if output.time == now => (self.transmit)(port, output.to_vec()),
            Egress::Port(_) if waiting.len() >= MOST_WAITING_FRAMES => overflow += 1,
            Egress::Port(port) => {
                *arrivals += 1;
                waiting.insert((output.time, *arrivals), (port, output.to_vec()));
                self.has_new_waiting.notify_one();
            }
        });
        store.pipeline.counters.drops.add(DropReason::QueueFull, overflow);
    }

    pub fn tables(&self) -> Tables {
        self.lock().store.as_ref().map(|store| store.pipeline.tables()).unwrap_or_default()
    }

    /// Forgets the pipeline and all election ids, and ends every stream.
    pub fn restart(&self) {
        let mut state = self.lock();
        state.arbiter.dismiss_all();
        state.store = None;
    }

    /// Writes or deletes an entry without a client.
    pub fn tamper(&self, key: Key, action: Option<Action>) {
        self.lock().store.iter_mut().for_each(|store| store.set(key, action.clone()));
    }

    /// As in `controller.p4`: past the gates to its port, or back with the time if that is the CPU's.
    fn packet_out(&self, state: &mut State, packet: Packet) {
        let Some(Store { pipeline, .. }) = &mut state.store else { return };
        let marker: Option<Mac> = SCHEMA.packet_field("packet_out", "marker", &packet);
        let port: Option<Port> = SCHEMA.packet_field("packet_out", "port", &packet);
        let role = pipeline.entries().get(&Key::Port { port: self.cpu_port });
        let is_genuine =
            marker == Some(PACKET_OUT_MARKER) && role == Some(&Action::Face { role: Role::Controller });
        let on_the_wire = port.filter(|&port| is_genuine && port != self.cpu_port && port < FIRST_SPARE_PORT);
        pipeline.count_packet_out(self.cpu_port, on_the_wire, packet.payload.len());
        match on_the_wire {
            Some(port) => (self.transmit)(port, packet.payload),
            None if !is_genuine => pipeline.counters.drops.add(DropReason::Forged, 1),
            None if port == Some(self.cpu_port) => {
                self.packet_in(&state.arbiter, self.cpu_port, packet.payload)
            }
            None => pipeline.counters.drops.add(DropReason::UnknownPort, 1),
        }
    }

    fn packet_in(&self, arbiter: &Arbiter, port: Port, frame: Vec<u8>) {
        let time_us = self.now().0 as u64 / 1000;
        if let Ok(packet) =
            SCHEMA.encode_packet("packet_in", &[("port", &port), ("time_us", &time_us)], frame)
        {
            arbiter.send_to_primary(packet);
        }
    }

    async fn release_waiting<Never>(&self) -> Never {
        loop {
            let now = self.now();
            let next = self.send_due(&mut self.lock().waiting, now).unwrap_or(now + Nanos::HOUR);
            _ = tokio::time::timeout((next - now).into(), self.has_new_waiting.notified()).await;
        }
    }

    /// Sends the frames whose gate has opened, and returns when the next one's does.
    fn send_due(&self, waiting: &mut BTreeMap<(Nanos, u64), (Port, Vec<u8>)>, now: Nanos) -> Option<Nanos> {
        while waiting.first_key_value()?.0.0 <= now {
            let (_, (port, frame)) = waiting.pop_first()?;
            (self.transmit)(port, frame);
        }
        Some(waiting.first_key_value()?.0.0)
    }

    fn now(&self) -> Nanos {
        Nanos(self.started.elapsed().as_nanos() as i64)
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
