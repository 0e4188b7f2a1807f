//! Whole Ethernet frames from and to a Linux interface, through a packet socket.

use std::io::{self, IoSlice};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use nix::errno::Errno;
use nix::libc::{self, packet_mreq, tpacket_stats, tpacket2_hdr};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{self, AddressFamily, MsgFlags, SockFlag, SockType, getsockopt, setsockopt, sockopt};
use nix::{getsockopt_impl, setsockopt_impl, sockopt_impl};
use rustix::net::{MMsgHdr, SendAncillaryBuffer, SendFlags};
use treegate_model::network::Nanos;

use crate::ring;
use crate::ring::Ring;

/// Frames that one call reads or writes.
const BATCH: usize = 64;
const LARGEST_FRAME: usize = 1 << 16;
const MAC_BYTES: usize = 12;
/// The protocols that a socket is bound to.
const ALL_FRAMES: u16 = libc::ETH_P_ALL as u16;
const NO_FRAMES: u16 = 0;
/// From linux/if_packet.h.
const PACKET_COPY_THRESH: i32 = 7;
const PACKET_IGNORE_OUTGOING: i32 = 23;

sockopt_impl!(KeepsLongFrames, SetOnly, libc::SOL_PACKET, PACKET_COPY_THRESH, bool);
sockopt_impl!(IgnoresOutgoing, SetOnly, libc::SOL_PACKET, PACKET_IGNORE_OUTGOING, bool);
sockopt_impl!(
    Membership,
    SetOnly,
    libc::SOL_PACKET,
    libc::PACKET_ADD_MEMBERSHIP,
    packet_mreq,
    sockopt::SetStruct<packet_mreq>
);
sockopt_impl!(
    Statistics,
    GetOnly,
    libc::SOL_PACKET,
    libc::PACKET_STATISTICS,
    tpacket_stats,
    sockopt::GetStruct<tpacket_stats>
);

/// A socket that hears nothing until it is bound, and the index of the interface.
fn packet_socket(name: &str) -> nix::Result<(OwnedFd, i32)> {
    let index = nix::net::if_::if_nametoindex(name)? as i32;
    Ok((socket::socket(AddressFamily::Packet, SockType::Raw, SockFlag::SOCK_CLOEXEC, None)?, index))
}

fn cannot_open(name: &str, cause: Errno) -> io::Error {
    let cause = match cause {
        Errno::EPERM => "that needs root or CAP_NET_RAW",
        Errno::ENODEV => "there is none of that name",
        other => other.desc(),
    };
    io::Error::other(format!("cannot open the interface {name}: {cause}"))
}

/// The frames that arrive at an interface. It is promiscuous for as long as this is open.
pub struct Receiver {
    socket: Arc<OwnedFd>,
    index: i32,
    ring: Ring,
    /// For a frame that is too long for the ring, and for one that gets its VLAN tag back.
    long_frame: Vec<u8>,
    tagged_frame: Vec<u8>,
    /// Long frames for which the socket had no room.
    cut_short: u64,
}

impl Receiver {
    /// Needs CAP_NET_RAW. An error names the interface.
    pub fn open(name: &str) -> io::Result<Self> {
        Self::bind(name).map_err(|cause| cannot_open(name, cause))
    }

    /// The kernel's number for the interface.
    pub fn index(&self) -> i32 {
        self.index
    }

    fn bind(name: &str) -> nix::Result<Self> {
        let (socket, index) = packet_socket(name)?;
        setsockopt(&socket, IgnoresOutgoing, &true)?;
        setsockopt(&socket, KeepsLongFrames, &true)?;
        setsockopt(&socket, sockopt::RcvBuf, &(4 << 20))?;
        let ring = Ring::attach(&socket)?;
        socket::bind(socket.as_raw_fd(), &ring::link_address(index, ALL_FRAMES).ok_or(Errno::EINVAL)?)?;
        let mr_type = libc::PACKET_MR_PROMISC as u16;
        setsockopt(
            &socket,
            Membership,
            &packet_mreq { mr_ifindex: index, mr_type, mr_alen: 0, mr_address: [0; 8] },
        )?;
        Ok(Self {
            socket: Arc::new(socket),
            index,
            ring,
            long_frame: Vec::new(),
            tagged_frame: Vec::new(),
            cut_short: 0,
        })
    }

    /// Sends through the same socket.
    pub fn sender(&self) -> Sender {
        Sender(self.socket.clone())
    }

    /// Hands over a batch of the frames that are waiting, each with the time that the kernel gave it.
    /// Returns how many those were, and never blocks.
    pub fn receive(&mut self, mut handle: impl FnMut(&[u8], Nanos)) -> usize {
        let Self { socket, ring, long_frame, tagged_frame, cut_short, .. } = self;
        let mut read = |header: &tpacket2_hdr, stored: &[u8]| {
            let whole = if header.tp_status & libc::TP_STATUS_COPY != 0 {
                read_long_frame(socket, long_frame)
            } else {
                stored
            };
            if whole.len() < (header.tp_len as usize).max(MAC_BYTES) {
                *cut_short += 1;
                return;
            }
            let arrival = Nanos::seconds(header.tp_sec.into()) + Nanos(header.tp_nsec.into());
            if header.tp_status & libc::TP_STATUS_VLAN_VALID == 0 {
                return handle(whole, arrival);
            }
            tagged_frame.clear();
            tagged_frame.extend_from_slice(&whole[..MAC_BYTES]);
            tagged_frame.extend_from_slice(&header.tp_vlan_tpid.to_be_bytes());
            tagged_frame.extend_from_slice(&header.tp_vlan_tci.to_be_bytes());
            tagged_frame.extend_from_slice(&whole[MAC_BYTES..]);
            handle(tagged_frame, arrival);
        };
        let mut frames = 0;
        while frames < BATCH && ring.pop(&mut read) {
            frames += 1;
        }
        frames
    }

    /// Whether frames have come that cannot be read yet.
    pub fn is_blocked(&self) -> bool {
        self.ring.is_blocked()
    }

    /// Receives as many batches as it takes to get past the frames that arrived before `time`.
    pub fn receive_until(&mut self, time: Nanos, mut handle: impl FnMut(&[u8], Nanos)) {
        let mut latest = Nanos::ZERO;
        while latest < time {
            let frames = self.receive(|frame, arrival| {
                latest = arrival;
                handle(frame, arrival);
            });
            if frames < BATCH {
                return;
            }
        }
    }

    /// Blocks until one of the receivers has a frame, or for `timeout` at most.
    pub fn wait_for_any(receivers: &[Self], timeout: Nanos) {
        let mut sockets: Vec<_> =
            receivers.iter().map(|one| PollFd::new(one.as_fd(), PollFlags::POLLIN)).collect();
        let timeout = PollTimeout::try_from(std::time::Duration::from(timeout)).unwrap_or(PollTimeout::MAX);
        _ = poll(&mut sockets, timeout);
        for (receiver, socket) in receivers.iter().zip(&sockets) {
            if socket.revents().is_some_and(|events| events.contains(PollFlags::POLLERR)) {
                receiver.clear_error();
            }
        }
    }

    /// An interface that goes down leaves an error, which ends every wait until it has been read.
    pub fn clear_error(&self) {
        _ = getsockopt(&self.socket, sockopt::SocketError);
    }

    /// How many frames have found no room since the last call.
    pub fn take_overruns(&mut self) -> u64 {
        let dropped = getsockopt(&self.socket, Statistics).map_or(0, |statistics| statistics.tp_drops);
        u64::from(dropped) + std::mem::take(&mut self.cut_short)
    }
}

/// The kernel has put the whole frame in the socket's ordinary queue.
fn read_long_frame<'a>(socket: &OwnedFd, buffer: &'a mut Vec<u8>) -> &'a [u8] {
    buffer.resize(LARGEST_FRAME, 0);
    let mut read = || socket::recv(socket.as_raw_fd(), buffer, MsgFlags::MSG_DONTWAIT);
    // The first read may only report that the interface has been down.
    let length = read().or_else(|_| read()).unwrap_or(0);
    &buffer[..length]
}

impl AsFd for Receiver {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// Sends frames out of an interface. It never blocks: a full queue loses the frame, as on any switch.
#[derive(Clone)]
pub struct Sender(Arc<OwnedFd>);

impl Sender {
    /// For an interface whose incoming frames are of no interest.
    pub fn open(name: &str) -> io::Result<Self> {
        let open = || {
            let (socket, index) = packet_socket(name)?;
            socket::bind(socket.as_raw_fd(), &ring::link_address(index, NO_FRAMES).ok_or(Errno::EINVAL)?)?;
            Ok(Self(Arc::new(socket)))
        };
        open().map_err(|cause| cannot_open(name, cause))
    }

    /// The kernel picks a frame's transmit queue by this. Above 6 it needs CAP_NET_ADMIN or CAP_NET_RAW.
    pub fn set_priority(&self, priority: u8) -> io::Result<()> {
        Ok(setsockopt(&self.0, sockopt::Priority, &priority.into())?)
    }

    /// Sends one frame.
    pub fn send(&self, frame: &[u8]) -> io::Result<()> {
        socket::send(self.0.as_raw_fd(), frame, MsgFlags::MSG_DONTWAIT)?;
        Ok(())
    }

    /// Sends in batches, and calls `refused` for each frame that the interface does not take.
    pub fn send_all<'a>(
        &self,
        frames: impl Iterator<Item = &'a [u8]>,
        mut refused: impl FnMut(&[u8], io::Error),
    ) {
        let mut frames = frames.peekable();
        while let Some(first) = frames.next() {
            if frames.peek().is_none() {
                return self.send(first).unwrap_or_else(|cause| refused(first, cause));
            }
            let mut batch = [[IoSlice::new(first)]; BATCH];
            let mut count = 1;
            for frame in frames.by_ref().take(BATCH - 1) {
                batch[count] = [IoSlice::new(frame)];
                count += 1;
            }
            let mut controls: [SendAncillaryBuffer; BATCH] = std::array::from_fn(|_| Default::default());
            let mut parts = batch.iter().zip(&mut controls);
            let mut messages: [MMsgHdr; BATCH] = std::array::from_fn(|_| {
                let (frame, control) = parts.next().expect("all three arrays have the same length");
                MMsgHdr::new(frame, control)
            });
            let mut done = 0;
            while done < count {
                match rustix::net::sendmmsg(&self.0, &mut messages[done..count], SendFlags::DONTWAIT) {
                    Ok(sent) => done += sent,
                    Err(cause) => {
                        refused(&batch[done][0], cause.into());
                        done += 1;
                    }
                }
            }
        }
    }
}
