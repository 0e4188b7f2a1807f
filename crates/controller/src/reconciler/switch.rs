//! One switch: what it should have, what it has, and the commands that it is working on.
//!
//! It has one write at a time. An audit, a clock measurement and readings of its counters run beside that.

use std::collections::{BTreeMap, BTreeSet};

use treegate_device::agent::Command;
use treegate_device::clock::Measurement;
use treegate_device::counters::{Conformance, Counters, Policed, PolicerCounts};
use treegate_device::tables::entry::Key;
use treegate_device::tables::{Tables, Update, in_stages};
use treegate_model::config::Settings;
use treegate_model::network::{Nanos, NodeId};

use super::protection::Protection;
use super::traffic::Traffic;
use crate::turns::next_turn;

/// How long other switches wait for this one's answer, and how much longer for each update.
const GRACE: Nanos = Nanos::millis(250);
const GRACE_PER_UPDATE: Nanos = Nanos(200_000);
/// How long after one write a change that is in no hurry waits for the next.
const LINGER: Nanos = Nanos::millis(200);
/// After a refused write or a failed measurement.
const RETRY: Nanos = Nanos::seconds(1);

/// Nothing acts on the ports' traffic, so it is read once in so many of `counter_interval`.
const INTERVALS_FOR_TRAFFIC: i64 = 5;

/// What outlasts a connection.
#[derive(Default)]
pub struct Switch {
    /// The clock's offset is left at 0 here.
    pub wanted: Tables,
    /// Why it is not connected, or what it last refused.
    pub error: Option<String>,
    pub session: Option<Session>,
    /// How many rounds of writing have been begun, and how many are over.
    begun: u64,
    ended: u64,
}

/// What is known only while the switch is connected.
pub struct Session {
    /// What it has once the write that is under way is done.
    pub installed: Tables,
    /// The entries to bring up to date in the next round.
    dirty: BTreeSet<Key>,
    /// Entries that go with those, or by themselves once `linger_until` has come.
    unhurried: BTreeSet<Key>,
    linger_until: Nanos,
    /// While it works on a write: from when on no one waits for it.
    late_at: Option<Nanos>,
    /// During an audit: the entries that have been written since, and that it may show either way.
    written_during_audit: Option<BTreeSet<Key>>,
    audit_began: Nanos,
    /// When it last refused an entry, until an audit has shown what it has.
    refused_at: Option<Nanos>,
    is_measuring_clock: bool,
    is_reading_policers: bool,
    /// Whether it has been programmed since it connected.
    pub is_ready: bool,
    pub offset_ns: Option<u64>,
    pub clock_error: Option<Nanos>,
    next_audit: Nanos,
    next_clock: Nanos,
    next_counters: Nanos,
    /// The latest reading of its policers.
    pub policed: BTreeMap<Key, PolicerCounts>,
    is_reading_protection: bool,
    next_protection: Nanos,
    pub protection: Protection,
    pub traffic: Traffic,
}

impl Switch {
    pub fn new(wanted: Tables) -> Self {
        Self { wanted, ..Self::default() }
    }

    pub fn connect(&mut self, installed: Tables, first_audit: Nanos) {
        let offset_ns = installed.0.get(&Key::CLOCK).and_then(|clock| clock.clock_offset());
        // The CPU port's entry is always wanted, so there is a first round even with nothing to write.
        let always = self.wanted.0.keys().next().copied();
        let dirty = installed.differences(&self.wanted).map(|update| update.key).chain(always).collect();
        self.disconnect(None);
        self.session = Some(Session {
            installed,
            dirty,
            unhurried: BTreeSet::new(),
            linger_until: Nanos::ZERO,
            late_at: None,
            written_during_audit: None,
            audit_began: Nanos::ZERO,
            refused_at: None,
            is_measuring_clock: false,
            is_reading_policers: false,
            is_ready: false,
            offset_ns,
            clock_error: None,
            next_audit: first_audit,
            next_clock: Nanos::ZERO,
            next_counters: Nanos::ZERO,
            policed: BTreeMap::new(),
            is_reading_protection: false,
            next_protection: Nanos::ZERO,
            protection: Protection::default(),
            traffic: Traffic::default(),
        });
    }

    pub fn disconnect(&mut self, error: Option<String>) {
        self.begun += 1;
        (self.session, self.error, self.ended) = (None, error, self.begun);
    }

    /// Returns the round that will write these entries.
    pub fn mark(&mut self, keys: impl IntoIterator<Item = Key>) -> u64 {
        let Some(session) = &mut self.session else { return self.ended };
        session.dirty.extend(keys);
        self.begun + 1
    }

    pub fn mark_unhurried(&mut self, key: Key) {
        if let Some(session) = &mut self.session {
            session.unhurried.insert(key);
        }
    }

    /// Whether there is no more reason to wait for `round`.
    pub fn is_through(&self, round: u64, now: Nanos) -> bool {
        self.ended >= round || self.session.as_ref().is_none_or(|s| s.late_at.is_some_and(|late| now >= late))
    }

    pub fn is_settled(&self) -> bool {
        let has_clock =
            |session: &Session| session.offset_ns.is_some() || !self.wanted.0.contains_key(&Key::CLOCK);
        self.session.as_ref().is_none_or(|s| {
            let is_written = s.dirty.is_empty() && s.unhurried.is_empty() && self.begun == self.ended;
            is_written && s.refused_at.is_none() && has_clock(s)
        })
    }

    /// Whether it is connected, and has refused an entry or is late with a write.
    pub fn is_behind(&self, now: Nanos) -> bool {
        self.session.as_ref().is_some_and(|session| {
            session.refused_at.is_some() || session.late_at.is_some_and(|late| now >= late)
        })
    }

    /// What it should begin now. A reading begins between two writes, so that it knows what it should find.
    pub fn next_command(&mut self, id: NodeId, settings: &Settings, now: Nanos) -> Option<Command> {
        let session = self.session.as_mut().filter(|session| session.late_at.is_none())?;
        if !session.is_ready {
            self.next_write(now)
        } else if now >= session.next_clock && !session.is_measuring_clock {
            session.next_clock = next_turn(id, settings.clock_interval, now);
            session.is_measuring_clock = true;
            Some(Command::MeasureClock)
        } else if now >= session.next_audit && session.written_during_audit.is_none() {
            session.next_audit = next_turn(id, settings.audit_interval, now);
            session.written_during_audit = Some(BTreeSet::new());
            session.audit_began = now;
            Some(Command::Read)
        } else if now >= session.next_counters && !session.is_reading_policers {
            session.next_counters = next_turn(id, settings.counter_interval, now);
            let policers = session.installed.policers();
            if policers.is_empty() {
                return self.next_write(now);
            }
            session.is_reading_policers = true;
            Some(Command::ReadPolicers(policers))
        } else if now >= session.next_protection && !session.is_reading_protection {
            session.next_protection = next_turn(id, settings.counter_interval, now);
            let ports = session.installed.monitored_ports();
            let recoveries = Vec::from_iter(session.installed.recoveries().into_keys());
            if ports.is_empty() && recoveries.is_empty() {
                session.protection = Protection::default();
                return self.next_write(now);
            }
            session.is_reading_protection = true;
            Some(Command::ReadProtection { ports, recoveries })
        } else if now >= session.traffic.next_reading && !session.traffic.is_being_read {
            session.traffic.next_reading =
                next_turn(id, settings.counter_interval * INTERVALS_FOR_TRAFFIC, now);
            session.traffic.is_being_read = true;
            Some(Command::ReadTraffic(session.installed.ports()))
        } else {
            self.next_write(now)
        }
    }

    fn next_write(&mut self, now: Nanos) -> Option<Command> {
        let session = self.session.as_mut()?;
        if session.dirty.is_empty() && (session.unhurried.is_empty() || now < session.linger_until) {
            return None;
        }
        session.dirty.append(&mut session.unhurried);
        session.linger_until = now + LINGER;
        let update = |key: Key| {
            let mut wanted = self.wanted.0.get(&key).cloned();
            if let Some(clock) = wanted.as_mut().filter(|action| action.clock_offset().is_some()) {
                clock.set_clock_offset(session.offset_ns?);
            }
            Update::between(key, session.installed.0.get(&key), wanted.as_ref())
        };
        let updates: Vec<Update> =
            std::mem::take(&mut session.dirty).into_iter().filter_map(update).collect();
        self.begun += 1;
        if updates.is_empty() {
            self.written(&[], now);
            return None;
        }
        for update in &updates {
            session.installed.apply(update);
        }
        if let Some(written) = &mut session.written_during_audit {
            written.extend(updates.iter().map(|update| update.key));
        }
        if updates.iter().any(|update| Key::POLICERS.contains(&update.key)) {
            session.next_counters = now; // to learn what a new policer's counters start from
        }
        session.late_at = Some(now + GRACE + GRACE_PER_UPDATE * updates.len() as i64);
        Some(Command::Write(in_stages(updates)))
    }

    /// After a refusal, only reading tells what the switch has.
    pub fn written(&mut self, refused: &[String], now: Nanos) {
        let Some(session) = &mut self.session else { return };
        (self.ended, session.late_at, session.is_ready) = (self.begun, None, true);
        if let Some(first) = refused.first() {
            session.next_audit = session.next_audit.min(now + RETRY);
            session.refused_at = Some(now);
            self.error = Some(first.clone());
        }
    }

    /// Returns how many entries are not as they were written.
    pub fn audit(&mut self, actual: Tables) -> usize {
        let Some(session) = &mut self.session else { return 0 };
        let written = session.written_during_audit.take().unwrap_or_default();
        let drifted: Vec<Update> =
            session.installed.differences(&actual).filter(|update| !written.contains(&update.key)).collect();
        if drifted.is_empty() {
            self.error = None;
        }
        session.refused_at.take_if(|refused_at| *refused_at <= session.audit_began);
        for update in &drifted {
            session.installed.apply(update);
            session.dirty.insert(update.key);
        }
        drifted.len()
    }

    /// Takes a reading of the policers, or `None` after a failed one. Returns each kind of violation that
    /// has been counted since the last. A policer's first reading tells of none: its counters may be old.
    pub fn policers_read(&mut self, reading: Option<Policed>) -> Vec<(Key, Conformance)> {
        let Some(session) = &mut self.session else { return Vec::new() };
        session.is_reading_policers = false;
        let Some(reading) = reading else { return Vec::new() };
        let earlier = std::mem::replace(&mut session.policed, reading.into_iter().collect());
        let mut violations = Vec::new();
        for (&key, counts) in &session.policed {
            let Some(before) = earlier.get(&key) else { continue };
            let grown =
                Conformance::VIOLATIONS.into_iter().filter(|&kind| counts.get(kind) > before.get(kind));
            violations.extend(grown.map(|kind| (key, kind)));
        }
        violations
    }

    /// Takes the answer to [`Command::ReadProtection`], or `None` after a failed one. Returns the recoveries that have
    /// lost a copy or got it back.
    pub fn protection_read(&mut self, reading: Option<Counters>) -> Vec<u16> {
        let Some(session) = &mut self.session else { return Vec::new() };
        session.is_reading_protection = false;
        let Some(reading) = reading else { return Vec::new() };
        session.protection.record(Counters { recoveries: session.installed.recoveries(), ..reading })
    }

    pub fn traffic_read(&mut self, reading: Option<Counters>, now: Nanos) {
        if let Some(session) = &mut self.session {
            session.traffic.record(reading, now);
        }
    }

    /// Returns how far off the offset was, if it has to be corrected.
    pub fn measured(&mut self, measurement: Option<Measurement>, now: Nanos) -> Option<Nanos> {
        let session = self.session.as_mut()?;
        session.is_measuring_clock = false;
        let Some(measurement) = measurement else {
            session.next_clock = session.next_clock.min(now + RETRY * 2);
            return None;
        };
        session.clock_error = Some(measurement.error);
        if session.offset_ns.is_some_and(|offset| measurement.agrees_with(offset)) {
            return None;
        }
        session.dirty.extend([Key::CLOCK, Key::NEXT_CLOCK]);
        let old = session.offset_ns.replace(measurement.offset_ns)?;
        Some(Nanos((measurement.offset_ns.wrapping_sub(old) as i64).saturating_abs()))
    }
}
