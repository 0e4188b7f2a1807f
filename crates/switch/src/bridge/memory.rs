//! Links in memory, between the bridges of one engine and to hosts that the caller plays.
//!
//! A frame arrives at exactly the time that its sender gave it, however late the thread runs. So the
//! bridges keep a plan's own times here, with no stretching.

use std::collections::BTreeMap;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use rustc_hash::{FxHashMap, FxHashSet};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use treegate_model::network::{LinkId, Nanos, Network, NodeId, Place};
use treegate_system::clock::wall_time;

use super::engine::{Medium, Waker};
use super::{Endpoint, Outbox};

/// What the hosts receive, and when.
pub type Arrivals = UnboundedReceiver<(NodeId, Nanos, Vec<u8>)>;

/// The bridges' side. Each has its switch's index.
pub struct Links {
    shared: Arc<Shared>,
    leaving: FxHashMap<Endpoint, LinkId>,
    /// By link.
    far_ends: Vec<Place>,
    switches: usize,
    hosts: UnboundedSender<(NodeId, Nanos, Vec<u8>)>,
}

/// The caller's side.
pub struct Cabling(Arc<Shared>);

/// What the engine's thread and the caller both reach.
#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    has_news: Condvar,
}

/// The frames that are under way, and the cables that are cut.
#[derive(Default)]
struct State {
    /// By time, and then in the order of sending.
    in_flight: BTreeMap<(Nanos, u64), (LinkId, Vec<u8>)>,
    sent: u64,
    cut: FxHashSet<LinkId>,
    is_woken: bool,
}

pub fn connect(network: &Network) -> (Links, Cabling, Arrivals) {
    let shared = Arc::<Shared>::default();
    let (hosts, arrivals) = unbounded_channel();
    let leaving = network.links().map(|link| (Endpoint::of(network, link), link));
    let links = Links {
        shared: shared.clone(),
        leaving: leaving.collect(),
        far_ends: network.links().map(|link| network.far_end(link)).collect(),
        switches: network.switches().len(),
        hosts,
    };
    (links, Cabling(shared), arrivals)
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn send(&mut self, time: Nanos, link: LinkId, frame: Vec<u8>) {
        if !self.cut.contains(&link) {
            self.sent += 1;
            self.in_flight.insert((time, self.sent), (link, frame));
        }
    }

    fn next_arrival(&self) -> Nanos {
        self.in_flight.first_key_value().map_or(Nanos::NEVER, |(&(time, _), _)| time)
    }
}

impl Cabling {
    /// Puts each frame on its link at its time, which may lie ahead.
    pub fn send(&self, frames: impl IntoIterator<Item = (Nanos, LinkId, Vec<u8>)>) {
        let mut state = self.0.lock();
        for (time, link, frame) in frames {
            state.send(time, link, frame);
        }
        self.0.has_news.notify_one();
    }

    /// Cuts or mends a cable.
    pub fn set_link(&self, link: LinkId, is_up: bool) {
        let cut = &mut self.0.lock().cut;
        for direction in [link, link.reverse()] {
            if is_up {
                cut.remove(&direction);
            } else {
                cut.insert(direction);
            }
        }
    }

    /// Both directions of each cable that is cut.
    pub fn cut(&self) -> FxHashSet<LinkId> {
        self.0.lock().cut.clone()
    }
}

impl Medium for Links {
    const IS_REAL_TIME: bool = false;

    /// One frame at a time, since each may cause another that comes before the next.
    fn receive(&mut self, until: Nanos, mut handle: impl FnMut(Endpoint, &[u8], Nanos)) -> usize {
        let mut state = self.shared.lock();
        let first = state.in_flight.first_entry().filter(|first| first.key().0 <= until);
        let Some(((time, _), (link, frame))) = first.map(|first| first.remove_entry()) else { return 0 };
        drop(state);
        let (node, port) = self.far_ends[link.index()];
        if node.index() < self.switches {
            handle(Endpoint { bridge: node.index(), port }, &frame, time);
        } else {
            _ = self.hosts.send((node, time, frame));
        }
        1
    }

    fn transmit(&mut self, outbox: &mut Outbox) {
        let mut state = self.shared.lock();
        for frame in outbox.frames() {
            if let Some(&link) = self.leaving.get(&frame.from) {
                state.send(frame.time, link, outbox.bytes(frame).to_vec());
            }
        }
    }

    fn next_arrival(&self) -> Nanos {
        self.shared.lock().next_arrival()
    }

    fn sleep(&mut self, until: Nanos) {
        let mut state = self.shared.lock();
        let wait = (until.min(state.next_arrival()) - wall_time()).min(Nanos::HOUR);
        if !state.is_woken && wait > Nanos::ZERO {
            let woken = self.shared.has_news.wait_timeout(state, wait.into());
            state = woken.unwrap_or_else(PoisonError::into_inner).0;
        }
        state.is_woken = false;
    }

    fn waker(&self) -> Waker {
        let shared = self.shared.clone();
        Arc::new(move || {
            shared.lock().is_woken = true;
            shared.has_news.notify_one();
        })
    }
}
