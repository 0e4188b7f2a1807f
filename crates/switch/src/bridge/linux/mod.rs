//! Linux interfaces as the bridges' ports.

mod departures;
mod deputies;

use std::io;
use std::sync::Arc;

use departures::Departures;
use deputies::Deputies;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::time::TimeSpec;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use treegate_device::drops::DropReason;
use treegate_model::network::Nanos;
use treegate_system::carrier::Carriers;
use treegate_system::clock::wall_time;
use treegate_system::interface::{Receiver, Sender};
use treegate_wire::hello::Hello;

use super::engine::{Medium, Waker};
use super::{Binding, Endpoint, Outbox};

/// What epoll calls the three descriptors that are no port. A port goes by its index.
const TIMER: u64 = u64::MAX;
const WAKER: u64 = u64::MAX - 1;
const CARRIERS: u64 = u64::MAX - 2;
/// A thread that never sleeps looks at the carriers this often.
const CARRIER_INTERVAL: Nanos = Nanos::micros(250);

/// One interface, with its sockets.
struct BoundPort {
    endpoint: Endpoint,
    name: String,
    receiver: Receiver,
    sender: Sender,
    /// The index of the port at the far end of its cable, if that is one of these.
    peer: Option<usize>,
    /// What that port has sent here.
    departures: Departures,
    /// Frames that the interface has refused since they were last counted.
    refused: u64,
    has_warned: bool,
}

/// The interfaces of all bridges of one engine, and what its thread sleeps on.
pub struct Interfaces {
    /// Sorted by endpoint.
    ports: Vec<BoundPort>,
    epoll: Epoll,
    timer: TimerFd,
    /// When the timer expires.
    alarm: Option<Nanos>,
    waker: Arc<EventFd>,
    carriers: Carriers,
    carriers_read: Nanos,
    deputies: Deputies,
}

impl Interfaces {
    /// An error names the interface.
    pub fn open(mut bindings: Vec<Binding>) -> io::Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        let timer =
            TimerFd::new(ClockId::CLOCK_REALTIME, TimerFlags::TFD_CLOEXEC | TimerFlags::TFD_NONBLOCK)?;
        let waker = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        // Edge-triggered, these two need no reading to become quiet again.
        let edge = EpollFlags::EPOLLIN | EpollFlags::EPOLLET;
        epoll.add(&timer, EpollEvent::new(edge, TIMER))?;
        epoll.add(&waker, EpollEvent::new(edge, WAKER))?;

        let carriers = Carriers::watch()?;
        epoll.add(&carriers, EpollEvent::new(edge, CARRIERS))?;

        bindings.sort_by_key(|binding| binding.endpoint);
        let index_of = |endpoint| bindings.binary_search_by_key(&endpoint, |binding| binding.endpoint).ok();
        let mut ports = Vec::new();
        for (index, binding) in (0..).zip(&bindings) {
            let receiver = Receiver::open(&binding.interface)?;
            epoll.add(&receiver, EpollEvent::new(EpollFlags::EPOLLIN, index))?;
            ports.push(BoundPort {
                endpoint: binding.endpoint,
                name: binding.interface.clone(),
                sender: receiver.sender(),
                receiver,
                peer: binding.peer.and_then(index_of),
                departures: Departures::default(),
                refused: 0,
                has_warned: false,
            });
        }
        Ok(Self {
            deputies: Deputies::new(ports.iter().map(|port| port.receiver.sender())),
            ports,
            epoll,
            timer,
            alarm: None,
            waker: Arc::new(waker),
            carriers,
            carriers_read: Nanos::ZERO,
        })
    }
}

impl Medium for Interfaces {
    const IS_REAL_TIME: bool = true;

    /// Takes later frames too, since no one can tell a frame's time before it is read.
    fn receive(&mut self, _: Nanos, mut handle: impl FnMut(Endpoint, &[u8], Nanos)) -> usize {
        self.deputies.expect(wall_time());
        let mut frames = 0;
        for BoundPort { endpoint, receiver, departures, .. } in &mut self.ports {
            frames += receiver.receive(|frame, stamp| handle(*endpoint, frame, departures.arrival(stamp)));
        }
        frames
    }

    fn transmit(&mut self, outbox: &mut Outbox) {
        outbox.sort_by_port();
        for batch in outbox.frames().chunk_by(|a, b| a.from == b.from) {
            // Discovery probes ports that do not exist.
            let Ok(index) = self.ports.binary_search_by_key(&batch[0].from, |port| port.endpoint) else {
                continue;
            };
            let BoundPort { name, sender, peer, refused, has_warned, .. } = &mut self.ports[index];
            let start = wall_time();
            let refused_before = *refused;
            sender.send_all(batch.iter().map(|frame| outbox.bytes(frame)), |frame, cause| {
                *refused += 1;
                if !std::mem::replace(has_warned, true) {
                    tracing::warn!("{name} is losing frames; the first had {}B: {cause}", frame.len());
                }
            });
            for hello in batch.iter().filter_map(|frame| Hello::in_bytes(outbox.bytes(frame))) {
                self.deputies.note(index, hello, start);
            }
            if let Some(peer) = peer.filter(|_| *refused == refused_before) {
                let end = wall_time();
                for frame in batch {
                    self.ports[peer].departures.push(frame.time, start..=end);
                }
            }
        }
    }

    fn take_losses(&mut self, mut count: impl FnMut(Endpoint, DropReason, u64)) {
        for port in &mut self.ports {
            count(port.endpoint, DropReason::Refused, std::mem::take(&mut port.refused));
            count(port.endpoint, DropReason::QueueFull, port.receiver.take_overruns());
        }
    }

    fn take_unplugged(&mut self, now: Nanos, mut report: impl FnMut(Endpoint)) {
        if !(self.carriers_read..self.carriers_read + CARRIER_INTERVAL).contains(&now) {
            self.carriers_read = now;
            self.carriers.take_losses(|index| {
                self.ports
                    .iter()
                    .filter(|port| port.receiver.index() == index)
                    .for_each(|port| report(port.endpoint));
            });
        }
    }

    fn blocked(&self, report: impl FnMut(Endpoint)) {
        if self.deputies.have_started {
            self.ports
                .iter()
                .filter(|port| port.receiver.is_blocked())
                .map(|port| port.endpoint)
                .for_each(report);
        }
    }

    fn sleep(&mut self, until: Nanos) {
        if until < Nanos::NEVER - Nanos::HOUR && self.alarm != Some(until) {
            let expiration = Expiration::OneShot(TimeSpec::from_duration(until.into()));
            if self.timer.set(expiration, TimerSetTimeFlags::TFD_TIMER_ABSTIME).is_err() {
                return;
            }
            self.alarm = Some(until);
        }
        self.deputies.expect(until);
        let mut events = [EpollEvent::empty(); 16];
        let count = self.epoll.wait(&mut events, EpollTimeout::NONE).unwrap_or(0);
        for event in &events[..count] {
            match event.data() {
                TIMER => self.alarm = None,
                WAKER => {}
                CARRIERS => self.carriers_read = Nanos::ZERO,
                port if event.events().contains(EpollFlags::EPOLLERR) => {
                    self.ports[port as usize].receiver.clear_error();
                }
                _ => {}
            }
        }
    }

    fn waker(&self) -> Waker {
        let waker = self.waker.clone();
        Arc::new(move || _ = waker.write(1))
    }
}
