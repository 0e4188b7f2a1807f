//! A packet socket's receive ring (`TPACKET_V2` in Linux's packet_mmap documentation).
//!
//! The kernel writes frames into memory that it shares with us, so reading one takes no system call.
//! No maintained crate wraps that safely, and so this is the project's only `unsafe` code.
//!
//! The ring is an array of slots. Each begins with a `tpacket2_hdr`, whose first word says who owns the
//! slot. The kernel does not touch a slot from setting `TP_STATUS_USER` until we clear it.

#![allow(unsafe_code)]

use std::ffi::c_void;
use std::num::NonZeroUsize;
use std::os::fd::OwnedFd;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, Ordering};

use nix::libc::{self, sockaddr_ll, tpacket_req, tpacket2_hdr};
use nix::sys::mman::{MapFlags, ProtFlags, mmap, munmap};
use nix::sys::socket::{LinkAddr, SockaddrLike, setsockopt, sockopt};
use nix::{setsockopt_impl, sockopt_impl};

/// Has room for a frame of 1,900 bytes behind the header.
const SLOT_BYTES: usize = 2048;
const SLOTS: usize = 512;
/// The kernel allocates the ring in blocks, each a multiple of any machine's page size.
const BLOCK_BYTES: usize = 1 << 16;
const RING_BYTES: NonZeroUsize = NonZeroUsize::new(SLOTS * SLOT_BYTES).unwrap();

sockopt_impl!(Version, SetOnly, libc::SOL_PACKET, libc::PACKET_VERSION, i32);
sockopt_impl!(
    RxRing,
    SetOnly,
    libc::SOL_PACKET,
    libc::PACKET_RX_RING,
    tpacket_req,
    sockopt::SetStruct<tpacket_req>
);

/// The memory that the kernel writes frames into, and the slot that is read next.
pub struct Ring {
    start: NonNull<c_void>,
    /// The slot that the kernel hands over next.
    next: usize,
}

// SAFETY: the mapping belongs to this value alone, and to no thread in particular.
unsafe impl Send for Ring {}

impl Ring {
    /// Gives a packet socket a ring. It must not have had one.
    pub fn attach(socket: &OwnedFd) -> nix::Result<Self> {
        setsockopt(socket, Version, &(libc::tpacket_versions::TPACKET_V2 as i32))?;
        let request = tpacket_req {
            tp_block_size: BLOCK_BYTES as u32,
            tp_block_nr: (RING_BYTES.get() / BLOCK_BYTES) as u32,
            tp_frame_size: SLOT_BYTES as u32,
            tp_frame_nr: SLOTS as u32,
        };
        setsockopt(socket, RxRing, &request)?;
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: this makes a new mapping, at an address of the kernel's choice.
        let start = unsafe { mmap(None, RING_BYTES, access, MapFlags::MAP_SHARED, socket, 0) }?;
        Ok(Self { start, next: 0 })
    }

    /// Lends `read` the next frame with its header, and returns whether there was one.
    #[inline]
    pub fn pop(&mut self, read: impl FnOnce(&tpacket2_hdr, &[u8])) -> bool {
        let (slot, status) = self.slot(self.next);
        if status.load(Ordering::Acquire) & libc::TP_STATUS_USER == 0 {
            return false;
        }
        // SAFETY: the slot is ours until the store below, and neither borrow outlasts `read`. Any bytes
        // are a valid header.
        let (header, bytes) =
            unsafe { (slot.cast::<tpacket2_hdr>().read(), slot.cast::<[u8; SLOT_BYTES]>().as_ref()) };
        self.prefetch(self.next + 1, usize::from(header.tp_mac) + header.tp_snaplen as usize);
        let frame = bytes.get(header.tp_mac.into()..).and_then(|rest| rest.get(..header.tp_snaplen as usize));
        read(&header, frame.unwrap_or_default());
        status.store(libc::TP_STATUS_KERNEL, Ordering::Release);
        self.next = (self.next + 1) % SLOTS;
        true
    }

    /// Whether frames wait behind one that another core has not finished writing.
    pub fn is_blocked(&self) -> bool {
        let is_ready = |index| self.slot(index).1.load(Ordering::Relaxed) & libc::TP_STATUS_USER != 0;
        !is_ready(self.next) && is_ready(self.next + 1)
    }

    /// A slot's start, and its first word.
    fn slot(&self, index: usize) -> (NonNull<c_void>, &AtomicU32) {
        // SAFETY: the slot lies within the mapping.
        let slot = unsafe { self.start.byte_add(index % SLOTS * SLOT_BYTES) };
        // SAFETY: a slot is aligned, and both sides read and write its first word only as a whole.
        (slot, unsafe { AtomicU32::from_ptr(slot.cast().as_ptr()) })
    }

    /// Another core has written the frames. If one is waiting, it can be on its way to our cache while
    /// the one before it is handled.
    #[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
    fn prefetch(&self, index: usize, likely_bytes: usize) {
        #[cfg(target_arch = "x86_64")]
        if let (slot, status) = self.slot(index)
            && status.load(Ordering::Relaxed) & libc::TP_STATUS_USER != 0
        {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            const CACHE_LINE: usize = 64;
            // The last is the status of the slot after that.
            for offset in (CACHE_LINE..likely_bytes).step_by(CACHE_LINE).chain([SLOT_BYTES]) {
                // SAFETY: a prefetch is only a hint, whatever its address.
                unsafe { _mm_prefetch::<_MM_HINT_T0>(slot.as_ptr().wrapping_byte_add(offset).cast()) };
            }
        }
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        // SAFETY: this is the whole mapping, and nothing borrows from it any more.
        _ = unsafe { munmap(self.start, RING_BYTES.get()) };
    }
}

/// What to bind a packet socket to. nix has no safe constructor for it.
pub fn link_address(interface: i32, protocol: u16) -> Option<LinkAddr> {
    let address = sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: protocol.to_be(),
        sll_ifindex: interface,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    };
    // SAFETY: the pointer is to a whole `sockaddr_ll`, which is copied.
    unsafe { LinkAddr::from_raw((&raw const address).cast(), Some(size_of::<sockaddr_ll>() as u32)) }
}
