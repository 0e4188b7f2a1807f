//! Threads that repeat the hellos while the data path is held up.
//!
//! A virtual machine's core can stand still for 10 ms while its others run on. No frame is lost in that time, but a
//! neighbour on another core would take the silence for a cut. So a deputy waits on each of two cores.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU32};
use std::sync::{Arc, Weak};

use treegate_model::network::Nanos;
use treegate_system::clock::{self, wall_time};
use treegate_system::interface::Sender;
use treegate_wire::hello::Hello;

const DEPUTIES: usize = 2;
/// A data path that is away for longer hangs, and its neighbours should go round it.
const LONGEST_ABSENCE: Nanos = Nanos::millis(100);
/// A deputy looks so many times within a detection time.
const LOOKS: i64 = 4;

/// The data path's side. It shares only atomics with the deputies, since it may be stopped at any instruction.
pub struct Deputies {
    shared: Arc<Shared>,
    /// They do with the first hello.
    pub have_started: bool,
}

struct Shared {
    /// When the data path has last run, or is to wake up.
    expected: AtomicI64,
    ports: Vec<(Sender, LastHello)>,
}

#[derive(Default)]
struct LastHello {
    time: AtomicI64,
    hears: AtomicBool,
    detection_us: AtomicU32,
}

impl Deputies {
    pub fn new(ports: impl Iterator<Item = Sender>) -> Self {
        let ports = ports.map(|sender| (sender, LastHello::default())).collect();
        Self { shared: Arc::new(Shared { expected: AtomicI64::new(0), ports }), have_started: false }
    }

    /// The data path is running at `time`, or will be.
    pub fn expect(&self, time: Nanos) {
        self.shared.expected.store(time.0, Relaxed);
    }

    /// The data path has sent a hello at the port with this index.
    pub fn note(&mut self, port: usize, hello: Hello, now: Nanos) {
        self.shared.ports[port].1.set(hello, now);
        if !std::mem::replace(&mut self.have_started, true) {
            for core in clock::cores().into_iter().take(DEPUTIES) {
                let shared = Arc::downgrade(&self.shared);
                let thread = std::thread::Builder::new().name("hello deputy".to_owned());
                if let Err(cause) = thread.spawn(move || stand_by(&shared, core)) {
                    tracing::warn!("a short stall may count as a cut, for lack of a thread: {cause}");
                }
            }
        }
    }
}

impl LastHello {
    fn set(&self, hello: Hello, now: Nanos) {
        self.hears.store(hello.hears, Relaxed);
        self.detection_us.store(hello.detection_us, Relaxed);
        self.time.store(now.0, Relaxed);
    }

    /// The hello to repeat now, if any, and how long to wait before looking again.
    fn look(&self, expected: Nanos, now: Nanos) -> (Option<Hello>, Nanos) {
        let hello = Hello { hears: self.hears.load(Relaxed), detection_us: self.detection_us.load(Relaxed) };
        let detection = Nanos::micros(hello.detection_us.into());
        let is_watched = expected.min(now) - Nanos(self.time.load(Relaxed)) < detection + LONGEST_ABSENCE;
        if !is_watched {
            return (None, LONGEST_ABSENCE);
        }
        let pause = Nanos(detection.0 / LOOKS);
        ((pause..LONGEST_ABSENCE).contains(&(now - expected)).then_some(hello), pause)
    }
}

fn stand_by(shared: &Weak<Shared>, core: usize) {
    clock::take_core(core);
    while let Some(shared) = shared.upgrade() {
        let now = wall_time();
        let expected = Nanos(shared.expected.load(Relaxed));
        let mut pause = LONGEST_ABSENCE;
        for (sender, last) in &shared.ports {
            let (hello, next_look) = last.look(expected, now);
            if let Some(hello) = hello {
                _ = sender.send(&hello.to_frame());
            }
            pause = pause.min(next_look);
        }
        drop(shared);
        std::thread::sleep(pause.into());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hello_is_repeated_only_during_a_short_absence() {
        let start = Nanos::seconds(100);
        let hello = Hello { hears: true, detection_us: 4000 };
        let last = LastHello::default();
        assert_eq!(last.look(start, start + Nanos::millis(2)), (None, LONGEST_ABSENCE));
        last.set(hello, start);
        let after = |micros| last.look(start, start + Nanos::micros(micros));
        assert_eq!(after(900), (None, Nanos::millis(1)));
        assert_eq!(after(1000).0, Some(hello));
        assert_eq!(after(99_000).0, Some(hello));
        assert_eq!(after(100_000).0, None);
        let later = start + Nanos::seconds(1);
        assert_eq!(last.look(later, later + Nanos::millis(2)).0, None, "the port has no monitor any more");
    }
}
