//! Packet-in and packet-out. BF Runtime has no message for them, so they travel on a network interface
//! that leads to the chip's CPU port. There the pipeline's controller header is the start of each frame.

use std::io;
use std::net::SocketAddr;

use tokio::sync::mpsc;
use treegate_model::network::{Chip, Switch};

use crate::p4runtime::proto::p4info::ControllerHeader;
use crate::p4runtime::proto::{Packet, PacketMetadata};
use crate::p4runtime::schema::Schema;
use crate::session::protocol::StreamChannel;

/// Without its check sequence.
const SHORTEST_FRAME: usize = 60;
const MOST_QUEUED: usize = 4096;

/// The SDE's kernel module `bf_kpkt` gives the PCIe port an interface, but only on the switch itself.
pub fn interface(switch: &Switch, chip: &Chip) -> Option<String> {
    let is_local = switch.address.starts_with("localhost:")
        || switch.address.parse::<SocketAddr>().is_ok_and(|address| address.ip().is_loopback());
    chip.cpu_interface.clone().or_else(|| is_local.then(|| format!("bf_pci{}", switch.device_id)))
}

/// The fields of both headers are whole bytes, and a packet-out has them at full width and in order.
fn frame_of(packet: Packet) -> Vec<u8> {
    let mut frame: Vec<u8> = packet.metadata.into_iter().flat_map(|field| field.value).collect();
    let header_bytes = frame.len();
    frame.extend(packet.payload);
    frame.resize(frame.len().max(header_bytes + SHORTEST_FRAME), 0);
    frame
}

fn packet_of(schema: &Schema, mut frame: &[u8]) -> Option<Packet> {
    let mut metadata = Vec::new();
    for field in &schema.by_name::<ControllerHeader>("packet_in").ok()?.fields {
        let value = frame.split_off(..field.bitwidth as usize / 8)?;
        metadata.push(PacketMetadata { id: field.id, value: value.to_vec() });
    }
    Some(Packet { payload: frame.to_vec(), metadata })
}

pub fn check(interface: &str) -> io::Result<()> {
    open(interface, mpsc::channel(1).0).map(drop)
}

/// Ends only if the interface cannot be opened.
pub async fn carry(interface: &str, schema: &Schema, channel: &mut StreamChannel) -> io::Result<()> {
    let (sender, mut frames) = mpsc::channel(MOST_QUEUED);
    let send = open(interface, sender)?;
    loop {
        tokio::select! {
            Some(packet) = channel.packet_outs.recv() => send(&frame_of(packet)),
            Some(frame) = frames.recv() => {
                if let Some(packet) = packet_of(schema, &frame) {
                    (channel.packet_in)(packet);
                }
            }
            else => return Ok(()),
        }
    }
}

/// A thread puts what arrives into `frames`, until nobody reads them. Returns the way to send. As on any port, a
/// frame that finds no room is lost.
#[cfg(target_os = "linux")]
fn open(interface: &str, frames: mpsc::Sender<Vec<u8>>) -> io::Result<impl Fn(&[u8]) + use<>> {
    use treegate_model::network::Nanos;
    use treegate_system::interface::Receiver;

    let mut receiver = Receiver::open(interface)?;
    let sender = receiver.sender();
    std::thread::Builder::new().name(interface.to_owned()).spawn(move || {
        while !frames.is_closed() {
            Receiver::wait_for_any(std::slice::from_ref(&receiver), Nanos::millis(200));
            receiver.receive(|frame, _| _ = frames.try_send(frame.to_vec()));
        }
    })?;
    Ok(move |frame: &[u8]| _ = sender.send(frame))
}

#[cfg(not(target_os = "linux"))]
fn open(_: &str, _: mpsc::Sender<Vec<u8>>) -> io::Result<fn(&[u8])> {
    Err(io::Error::other("a CPU interface needs Linux"))
}
