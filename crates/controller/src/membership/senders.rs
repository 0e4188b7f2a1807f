//! The sources that send to each group, by port.

use std::net::IpAddr;
use std::sync::Arc;

use treegate_model::network::Nanos;

use super::members::{GroupPort, SENDER_SLOTS, Sender};
use super::{Change, Membership, Timer};
use crate::context::Context;
use crate::event_kind::EventKind;

/// A sender with no listener is forgotten after this long. Its next packet brings it back.
const SENDER_LIFE: Nanos = Nanos::seconds(60);

impl Membership {
    /// A packet has found no entry. Returns whether its source may send to the group.
    pub fn see_sender(
        &mut self,
        key @ (group, place): GroupPort,
        source: IpAddr,
        who: &str,
        context: &mut Context,
    ) -> bool {
        let others: Vec<_> = self.members.slots(group).collect();
        match others.iter().find(|(_, sender)| sender.source == source) {
            Some(&((at, _), _)) if at == key => return true,
            // It has moved. Switches pick a packet's receivers by its source, so that can be on one port only.
            Some(&((at, slot), _)) => self.remove_sender(at, slot),
            None => {}
        }
        let here = others.iter().filter(|((at, _), _)| *at == key);
        let free = (0..SENDER_SLOTS).find(|&slot| !self.members.senders.contains_key(&(key, slot)));
        let oldest = here.min_by_key(|(_, sender)| sender.since).map(|&((_, slot), _)| slot);
        let Some(slot) = free.or(oldest) else { return false };
        if free.is_none() {
            let port = self.config.network.place_name(place);
            context.warn_once(
                EventKind::Limit,
                format!("over {SENDER_SLOTS} sources behind {port} send to {group}"),
            );
            self.remove_sender(key, slot);
        }
        let has_room = self.add_sender(key, slot, source, who, context);
        if has_room {
            context.record(EventKind::Source, format!("{who} sends to {group} from {source}"));
        }
        has_room
    }

    /// Returns whether the port had room. The slot must be free.
    pub(super) fn add_sender(
        &mut self,
        key: GroupPort,
        slot: u8,
        source: IpAddr,
        who: &str,
        context: &mut Context,
    ) -> bool {
        if !self.count_in(key.1, who, context) {
            return false;
        }
        self.keep_sender(key, slot, Sender { source, since: context.now() });
        self.note_change(key.0, Change::Other);
        true
    }

    pub(super) fn sender_is_due(&mut self, key: GroupPort, slot: u8, now: Nanos) {
        let Some(sender) = self.members.senders.get(&(key, slot)) else { return };
        if self.members.joined(key.0).next().is_some() {
            self.timers.insert((next_review(sender, now), Timer::Sender(key, slot)));
        } else if now - sender.since >= SENDER_LIFE {
            self.remove_sender(key, slot);
        }
    }

    fn keep_sender(&mut self, key: GroupPort, slot: u8, sender: Sender) {
        self.timers.insert((sender.since + SENDER_LIFE, Timer::Sender(key, slot)));
        Arc::make_mut(&mut self.members).senders.insert((key, slot), sender);
    }

    /// Its timer stays, and finds the slot empty or with a younger sender.
    fn remove_sender(&mut self, key @ (group, place): GroupPort, slot: u8) {
        Arc::make_mut(&mut self.members).senders.remove(&(key, slot));
        self.count_out(place);
        self.note_change(group, Change::Other);
    }
}

/// A whole number of lives after the sender's start, so that all timers of one slot merge into one.
fn next_review(sender: &Sender, now: Nanos) -> Nanos {
    sender.since + SENDER_LIFE * ((now - sender.since).0 / SENDER_LIFE.0 + 1)
}
