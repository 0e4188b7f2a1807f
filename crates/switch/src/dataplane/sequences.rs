//! The state of sequence generation and recovery (`frer.p4`, IEEE 802.1CB).

use rustc_hash::FxHashMap;
use treegate_device::drops::DropReason;
use treegate_device::tables::entry::Action;
use treegate_model::network::Nanos;
use treegate_model::tas::HISTORY_FRAMES;

/// What an entry asks of a recovery.
#[derive(Clone, Copy)]
pub struct Terms {
    pub recovery: u16,
    reset_after: Nanos,
    patience: Nanos,
    can_wait: bool,
}

impl Terms {
    pub fn of(action: &Action) -> Option<Self> {
        let (Action::Recover { recovery, reset_us, patience_us, can_wait }
        | Action::RecoverTagged { recovery, reset_us, patience_us, can_wait, .. }
        | Action::RecoverMatched { recovery, reset_us, patience_us, can_wait, .. }) = *action
        else {
            return None;
        };
        let [reset_after, patience] = [reset_us, patience_us].map(|time| Nanos::micros(time.into()));
        Some(Self { recovery, reset_after, patience, can_wait })
    }
}

/// A frame's place in its sequence. It leaves after those before it, unless they take longer than its patience.
#[derive(Clone, Copy, Debug)]
pub struct Turn {
    pub recovery: u16,
    pub sequence: u16,
    pub patience: Nanos,
    /// The recovery has just been reset, so no frame comes before it.
    pub is_first: bool,
}

/// One switch's generators and recoveries, by their cells.
#[derive(Clone, Debug, Default)]
pub struct Sequences {
    next: FxHashMap<u16, u16>,
    recoveries: FxHashMap<u16, Recovery>,
}

/// The vector recovery algorithm (7.4.3.4).
#[derive(Clone, Copy, Debug, Default)]
struct Recovery {
    highest: u16,
    /// A bit for the highest number, and one for each before it. 0 until a frame has passed.
    history: u128,
    passed: Nanos,
    /// Since when a frame that cannot wait has been ahead of its turn.
    missed: Option<Nanos>,
}

impl Sequences {
    pub fn generate(&mut self, generator: u16) -> u16 {
        let next = self.next.entry(generator).or_default();
        std::mem::replace(next, next.wrapping_add(1))
    }

    /// Passes the first copy of each frame. That gets a turn, if it can wait for one.
    pub fn recover(&mut self, terms: Terms, sequence: u16, now: Nanos) -> Result<Option<Turn>, DropReason> {
        let state = self.recoveries.entry(terms.recovery).or_default();
        let is_first = state.history == 0 || now - state.passed >= terms.reset_after;
        if is_first {
            (state.highest, state.history) = (sequence, 1);
        } else {
            state.accept(terms, sequence, now)?;
        }
        (state.passed, state.missed) = (now, None);
        Ok(terms.can_wait.then_some(Turn {
            recovery: terms.recovery,
            sequence,
            patience: terms.patience,
            is_first,
        }))
    }

    /// Nothing is later than `now` from here on.
    pub fn rewind(&mut self, now: Nanos) {
        for state in self.recoveries.values_mut() {
            (state.passed, state.missed) = (state.passed.min(now), None);
        }
    }
}

impl Recovery {
    fn accept(&mut self, terms: Terms, sequence: u16, now: Nanos) -> Result<(), DropReason> {
        let (ahead, behind) = (sequence.wrapping_sub(self.highest), self.highest.wrapping_sub(sequence));
        if behind < HISTORY_FRAMES {
            let is_new = self.history & 1 << behind == 0;
            self.history |= 1 << behind;
            return if is_new { Ok(()) } else { Err(DropReason::Duplicate) };
        }
        if ahead >= HISTORY_FRAMES {
            return Err(DropReason::OutOfSequence);
        }
        // A scheduled frame cannot wait for those before it. Its other copy will come behind them.
        if ahead > 1 && !terms.can_wait && now - *self.missed.get_or_insert(now) < terms.patience {
            return Err(DropReason::Duplicate);
        }
        (self.highest, self.history) = (sequence, self.history << ahead | 1);
        Ok(())
    }
}
