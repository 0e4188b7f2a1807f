//! Watches the link at one port, in the manner of BFD (RFC 5880). `hellos.p4` does the same without a timer.
//!
//! Any frame from the link is a sign of life, so load cannot fail it. Only hellos say whether the far end hears us too.

use treegate_model::network::Nanos;
use treegate_wire::hello::Hello;

/// The controller is told this often that a link is still down, since it may have missed the news.
const NOTICE_INTERVAL: Nanos = Nanos::millis(100);
/// Each failure doubles the hold-down, up to this many times, unless the link has been up for [`STEADY`].
const MOST_FLAPS: u8 = 8;
const STEADY: Nanos = Nanos::seconds(10);
/// Hellos take at most one part in so many of a slow or stretched link.
const HELLO_SHARE: i64 = 20;

/// The entry of the `failover` table.
#[derive(Clone, Copy, Debug)]
pub struct Timers {
    pub interval: Nanos,
    pub detection: Nanos,
    pub hold_down: Nanos,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    /// It is used, though no hello has come yet.
    New,
    Up,
    Down,
    /// The far end may just not be programmed yet, so this is no news and needs no hold-down.
    NeverUp,
}

/// What a monitor has to send.
#[derive(Default)]
pub struct Messages {
    pub hello: Option<Hello>,
    /// For the controller.
    pub notice: Option<Hello>,
}

/// One end of a link.
pub struct Monitor {
    /// Those of the entry, made to suit the port.
    timers: Timers,
    /// Its gates leave no room for a hello. Then only the carrier tells.
    is_mute: bool,
    state: State,
    /// When the link last came up, or since when it has worked while it is down.
    since: Nanos,
    flaps: u8,
    heard: Nanos,
    is_deaf: bool,
    /// Whether frames cross in both directions, as far as this end knows.
    works: bool,
    far_detection: Option<Nanos>,
    next_hello: Nanos,
    next_notice: Nanos,
}

impl Monitor {
    pub fn new(timers: Timers, now: Nanos) -> Self {
        Self {
            timers,
            is_mute: false,
            state: State::New,
            since: now,
            flaps: 0,
            heard: now,
            is_deaf: false,
            works: true,
            far_detection: None,
            next_hello: now,
            next_notice: now,
        }
    }

    /// A hello takes `transmission` at this port, and waits up to `wait` for its gate. Returns a last hello if the gate
    /// no longer opens, which tells the far end to expect no more.
    pub fn configure(
        &mut self,
        timers: Timers,
        transmission: Nanos,
        wait: Option<Nanos>,
        now: Nanos,
    ) -> Option<Hello> {
        let slowdown = (transmission.0 * HELLO_SHARE / timers.interval.0.max(1) + 1).min(1 << 20);
        let detection = (timers.detection * slowdown + wait.unwrap_or_default()).min(Nanos::HOUR);
        if detection != self.timers.detection {
            self.next_hello = now;
        }
        self.timers = Timers { interval: (timers.interval * slowdown).min(detection), detection, ..timers };
        let was_mute = std::mem::replace(&mut self.is_mute, wait.is_none());
        self.heard = if was_mute { now } else { self.heard };
        (self.is_mute && !was_mute && self.state == State::Up)
            .then_some(Hello { hears: true, detection_us: u32::MAX })
    }

    pub fn is_down(&self) -> bool {
        matches!(self.state, State::Down | State::NeverUp)
    }

    /// Time in which this switch was held up is no silence of the far end's, which may have been held up with it.
    pub fn keep_up(&mut self, now: Nanos) {
        if now > self.next_hello {
            self.heard = self.heard.max((self.heard + (now - self.next_hello)).min(now));
            self.next_hello = now;
        }
    }

    /// A frame has come, and ends at `time`.
    #[inline]
    pub fn hear(&mut self, time: Nanos) {
        self.heard = self.heard.max(time);
        self.is_deaf = false;
    }

    pub fn read(&mut self, hello: Hello, now: Nanos) {
        let is_first = self.far_detection.is_none();
        self.far_detection = Some(match hello.detection_us {
            u32::MAX => Nanos::NEVER,
            time => Nanos::micros(time.into()),
        });
        // A neighbour that has just begun should not wait an interval to learn our detection time.
        if is_first {
            self.next_hello = self.next_hello.min(now);
        }
        self.judge(hello.hears || self.is_mute, now);
    }

    /// The link has lost its carrier, or has been silent for too long. The far end is told at once.
    pub fn go_deaf(&mut self, now: Nanos) {
        self.is_deaf = true;
        self.next_hello = self.next_hello.min(now);
        self.judge(false, now);
    }

    fn judge(&mut self, works: bool, now: Nanos) {
        match (self.state, works) {
            (State::Up, false) => {
                self.flaps = if now - self.since > STEADY { 0 } else { (self.flaps + 1).min(MOST_FLAPS) };
                self.state = State::Down;
                self.next_notice = now;
            }
            (State::New, false) => self.state = State::NeverUp,
            (State::New | State::NeverUp, true) => (self.state, self.since) = (State::Up, now - STEADY * 2),
            (State::Down, true) if !self.works => self.since = now,
            _ => {}
        }
        self.works = works;
    }

    /// When it goes deaf, unless it hears something.
    fn deadline(&self) -> Nanos {
        let detection = self.timers.detection.max(self.far_detection.unwrap_or_default());
        if self.is_deaf || self.is_mute || detection == Nanos::NEVER {
            Nanos::NEVER
        } else {
            self.heard + detection
        }
    }

    fn end_of_hold_down(&self) -> Nanos {
        let is_held = self.state == State::Down && self.works;
        if is_held { self.since + self.timers.hold_down * (1 << self.flaps) } else { Nanos::NEVER }
    }

    /// When [`Self::advance`] next has something to do.
    pub fn due(&self) -> Nanos {
        let notice = if self.state == State::Down { self.next_notice } else { Nanos::NEVER };
        self.next_hello.min(self.deadline()).min(self.end_of_hold_down()).min(notice)
    }

    pub fn advance(&mut self, now: Nanos) -> Messages {
        if now >= self.deadline() {
            self.go_deaf(now);
        }
        if now >= self.end_of_hold_down() {
            (self.state, self.since) = (State::Up, now);
        }
        let detection_us = (self.timers.detection.0 as u64).div_ceil(1000) as u32;
        let mut messages = Messages::default();
        if now >= self.next_hello {
            self.next_hello = now + self.timers.interval;
            messages.hello = (!self.is_mute).then_some(Hello { hears: !self.is_deaf, detection_us });
        }
        if self.state == State::Down && now >= self.next_notice {
            self.next_notice = now + NOTICE_INTERVAL;
            messages.notice = Some(Hello { hears: false, detection_us });
        }
        messages
    }

    /// Nothing is later than `now` from here on.
    pub fn rewind(&mut self, now: Nanos) {
        for time in [&mut self.since, &mut self.heard, &mut self.next_hello, &mut self.next_notice] {
            *time = now.min(*time);
        }
    }
}
