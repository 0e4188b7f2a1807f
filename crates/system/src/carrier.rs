//! Hears from the kernel when an interface loses its carrier (rtnetlink(7)).

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use nix::libc;
use nix::sys::socket::{self, AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType};

/// Where a message has these, in its `nlmsghdr` and the `ifinfomsg` behind that.
const TYPE: usize = 4;
const INDEX: usize = 20;
const FLAGS: usize = 24;
const END_OF_FLAGS: usize = 28;

/// The news of all interfaces in this network namespace.
pub struct Carriers(OwnedFd);

impl Carriers {
    pub fn watch() -> io::Result<Self> {
        let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
        let socket =
            socket::socket(AddressFamily::Netlink, SockType::Raw, flags, SockProtocol::NetlinkRoute)?;
        socket::bind(socket.as_raw_fd(), &NetlinkAddr::new(0, libc::RTMGRP_LINK as u32))?;
        Ok(Self(socket))
    }

    /// Reports the index of each interface that has been without its carrier since the last call. It does not block.
    pub fn take_losses(&self, mut report: impl FnMut(i32)) {
        // The kernel sends each notification in a datagram of its own, and drops what does not fit.
        let mut message = [0; END_OF_FLAGS];
        while let Ok(END_OF_FLAGS) = socket::recv(self.0.as_raw_fd(), &mut message, MsgFlags::empty()) {
            let word = |at: usize| i32::from_ne_bytes(std::array::from_fn(|byte| message[at + byte]));
            let is_link = u16::from_ne_bytes([message[TYPE], message[TYPE + 1]]) == libc::RTM_NEWLINK;
            if is_link && word(FLAGS) & libc::IFF_LOWER_UP == 0 {
                report(word(INDEX));
            }
        }
    }
}

impl AsFd for Carriers {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
