//! What a port's counters say of a link whose probes are missing.
//!
//! An overloaded switch loses probes, or delivers them late. So one direction of a link is dead only if its
//! sender has put frames on it, and its receiver has kept up with its input and still got none.

use crate::dataplane::Counters;
use crate::network::{Port, Switch};

/// The frames that one switch has counted so far.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    received: u64,
    sent: u64,
    packet_outs: u64,
    /// Received on all ports.
    total: u64,
}

impl Reading {
    pub fn of(switch: &Switch, port: Port, counters: &Counters) -> Self {
        let packet_outs = counters.received_on(switch.cpu_port).packets;
        Self {
            received: counters.received_on(port).packets,
            // A Tofino counts nothing on a port that is down, and has no overload that keeps a port idle.
            sent: if switch.target.chip().is_some() { packet_outs } else { counters.sent_on(port).packets },
            packet_outs,
            total: counters.received.iter().map(|traffic| traffic.packets).sum(),
        }
    }
}

/// One end of a cable, from the first missing probe on. Its counters are read once in each round.
#[derive(Clone, Copy, Debug, Default)]
pub struct PortWatch {
    /// Rounds in a row in which the switch has not answered.
    pub unanswered: u32,
    last: Option<Reading>,
    /// Rounds in a row in which it has sent on the link, and in which it has surely got nothing from there.
    sending: u32,
    silent: u32,
}

impl PortWatch {
    /// A reading that another cable has asked for would make a round too short, and does not count.
    pub fn record(&mut self, now: Reading) {
        if std::mem::take(&mut self.unanswered) == 0 {
            return;
        }
        let Some(before) = self.last.replace(now) else { return };
        let other_frames = |reading: Reading| reading.total.saturating_sub(reading.packet_outs);
        let is_idle = other_frames(now) == other_frames(before);
        let is_sending = is_idle || now.sent != before.sent;
        let is_silent = now.received == before.received && (is_idle || now.packet_outs != before.packet_outs);
        self.sending = if is_sending { self.sending + 1 } else { 0 };
        self.silent = if is_silent { self.silent + 1 } else { 0 };
    }

    /// Whether nothing has come from `sender` to this end for so many rounds, or this switch is gone.
    pub fn shows_failure(&self, sender: &Self, rounds: u32) -> bool {
        self.unanswered > rounds || (self.silent >= rounds && sender.sending >= rounds)
    }
}
