//! What a port's counters say of a link whose probes are missing.
//!
//! An overloaded switch loses probes, or delivers them late. So one direction of a link is dead only if its
//! sender has put frames on it, and its receiver has kept up with its input and still got none.

use treegate_device::counters::Counters;
use treegate_model::network::{Port, Switch};

/// The frames that one switch has counted so far.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    received: u64,
    sent: u64,
    packet_outs: u64,
    /// Received on all ports that were read.
    total: u64,
}

impl Reading {
    pub fn of(switch: &Switch, port: Port, counters: &Counters) -> Self {
        let packet_outs = counters.received_on(switch.cpu_port).packets;
        Self {
            received: counters.received_on(port).packets,
            // A chip that counts nothing on a dead link has no overload that keeps a port idle, either.
            sent: if switch.capabilities().counts_on_dead_links {
                counters.sent_on(port).packets
            } else {
                packet_outs
            },
            packet_outs,
            total: counters.received.iter().map(|traffic| traffic.packets).sum(),
        }
    }
}

/// One end of a cable, from the first missing probe on. Its counters are read once in each round.
#[derive(Clone, Copy, Debug, Default)]
pub struct PortWatch {
    /// For how many rounds an answer has been awaited.
    pub unanswered: u32,
    /// Its switch refuses to read them, so the probes alone decide.
    pub has_no_counters: bool,
    last: Option<Reading>,
    /// Rounds in a row in which it has sent on the link.
    sending: u32,
    /// Those in which it has taken in packet-outs, but nothing from the link.
    silent: u32,
    /// Those in which it has taken in nothing at all.
    frozen: u32,
}

impl PortWatch {
    /// A reading that another cable has asked for would make a round too short, and does not count.
    pub fn record(&mut self, now: Reading) {
        if std::mem::take(&mut self.unanswered) == 0 {
            return;
        }
        let Some(before) = self.last.replace(now) else { return };
        let count = |rounds: u32, holds: bool| if holds { rounds + 1 } else { 0 };
        self.sending = count(self.sending, now.sent != before.sent);
        self.silent =
            count(self.silent, now.received == before.received && now.packet_outs != before.packet_outs);
        self.frozen = count(self.frozen, now.total == before.total);
    }

    /// Whether nothing has come here for so many rounds, though `sender` has sent or has stopped altogether.
    /// While neither switch answers, the controller may be the slow one, and nothing is known.
    pub fn shows_failure(&self, sender: &Self, rounds: u32) -> bool {
        let is_silent = self.unanswered == 0 && self.silent >= rounds;
        let has_sent = sender.unanswered == 0 && sender.sending >= rounds;
        let has_stopped = sender.unanswered > rounds || sender.frozen >= rounds;
        self.has_no_counters || is_silent && (has_sent || has_stopped)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// After four rounds, in each of which the counters have grown by these amounts.
    fn watch(received: u64, sent: u64, packet_outs: u64, elsewhere: u64) -> PortWatch {
        let mut watch = PortWatch::default();
        for round in 0..4 {
            watch.unanswered = 1;
            watch.record(Reading {
                received: round * received,
                sent: round * sent,
                packet_outs: round * packet_outs,
                total: round * (received + packet_outs + elsewhere),
            });
        }
        watch
    }

    #[test]
    fn a_link_fails_only_if_frames_were_sent_and_the_receiver_has_kept_up() {
        let sending = watch(0, 1, 1, 0);
        let silent = watch(0, 1, 1, 0);
        assert!(silent.shows_failure(&sending, 3));
        assert!(!silent.shows_failure(&sending, 4));
        assert!(!watch(5, 1, 1, 0).shows_failure(&sending, 3), "it carries frames");
        assert!(!watch(0, 1, 0, 900).shows_failure(&sending, 3), "the receiver works through a backlog");
        assert!(!silent.shows_failure(&watch(0, 0, 0, 900), 3), "the sender does");
        assert!(silent.shows_failure(&watch(0, 0, 0, 0), 3), "the sender has stopped");
    }
}
