//! Packet-in and packet-out. BF Runtime has no message for them, so they travel on a network interface
//! that leads to the chip's CPU port. There the pipeline's controller header is the start of each frame.

use std::io;
use std::net::SocketAddr;

use tokio::sync::mpsc;
use treegate_model::network::{Chip, Switch};

use crate::p4runtime::proto::Packet;
use crate::p4runtime::schema::Schema;
use crate::session::protocol::StreamChannel;

/// Without its check sequence.
const SHORTEST_FRAME: usize = 60;
/// A packet-out's marker and port.
const HEADER_BYTES: usize = 8;
const MOST_QUEUED: usize = 4096;

/// The SDE's kernel module `bf_kpkt` gives the PCIe port an interface, but only on the switch itself.
pub fn interface(switch: &Switch, chip: &Chip) -> Option<String> {
    let is_local = switch.address.starts_with("localhost:")
        || switch.address.parse::<SocketAddr>().is_ok_and(|address| address.ip().is_loopback());
    chip.cpu_interface.clone().or_else(|| is_local.then(|| format!("bf_pci{}", switch.device_id)))
}

fn frame_of(schema: &Schema, packet: &Packet) -> Vec<u8> {
    let mut frame = schema.join("packet_out", packet);
    frame.resize(frame.len().max(HEADER_BYTES + SHORTEST_FRAME), 0);
    frame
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
            Some(packet) = channel.packet_outs.recv() => send(&frame_of(schema, &packet)),
            Some(frame) = frames.recv() => {
                if let Some(packet) = schema.split("packet_in", &frame) {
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
