//! Reports, and the timers that they set. In events, `who` is the host and its port.

use std::sync::Arc;

use treegate_model::network::{Nanos, Place};
use treegate_wire::ip;
use treegate_wire::membership::Record;

use super::listener::Listener;
use super::members::GroupPort;
use super::{Change, Membership, Timer};
use crate::context::Context;
use crate::discovery::Discovery;
use crate::event_kind::EventKind;

const MOST_SOURCES: usize = 64;

impl Membership {
    /// A group that `is_listed` has its sources from the config.
    pub(super) fn report(
        &mut self,
        place: Place,
        record: &Record,
        is_listed: bool,
        who: &str,
        context: &mut Context,
    ) {
        let group = record.group;
        if !ip::is_routable_group(group) {
            return;
        }
        // RFC 4604, section 3.
        if ip::is_source_specific_group(group) && record.is_any_source() && !is_listed {
            let message =
                format!("{who} asks for {group} from any source, but that address is source-specific");
            return context.warn_once(EventKind::Ignored, message);
        }
        let key = (group, place);
        let now = context.now();
        let mut listener = self.members.listeners.get(&key).cloned().unwrap_or_default();
        let mut queries = listener.apply(record, now, self.querier.deadlines(now));
        if listener.sources.len() > MOST_SOURCES {
            return context.warn_once(
                EventKind::Limit,
                format!("{who} names over {MOST_SOURCES} sources for one group"),
            );
        }
        if !queries.is_empty() {
            self.querier.ask_about(key, &queries, false, context);
            if let Some((_, earlier)) = listener.retransmission.take() {
                queries.group |= earlier.group;
                queries
                    .sources
                    .extend(earlier.sources.iter().filter(|source| listener.sources.contains_key(source)));
                queries.sources.sort();
                queries.sources.dedup();
            }
            listener.retransmission = Some((now + Nanos(self.config.controller.leave_delay.0 / 2), queries));
        }
        self.put(key, listener, who, context);
    }

    pub(super) fn listener_is_due(&mut self, key: GroupPort, discovery: &Discovery, context: &mut Context) {
        let now = context.now();
        let mut listener = self.members.listeners.get(&key).cloned().unwrap_or_default();
        listener.expire(now);
        if let Some((_, queried)) = listener.retransmission.take_if(|(time, _)| *time <= now) {
            // RFC 3376, section 6.6.3: what has been asked for again is queried with the S flag.
            let [unanswered, renewed] = listener.split(&queried, self.querier.deadlines(now).last_member);
            self.querier.ask_about(key, &unanswered, false, context);
            self.querier.ask_about(key, &renewed, true, context);
        }
        self.put(key, listener, &discovery.describe(key.1, None), context);
    }

    /// Replaces a listener, with its timer.
    pub(super) fn put(
        &mut self,
        key @ (group, place): GroupPort,
        listener: Listener,
        who: &str,
        context: &mut Context,
    ) {
        let old = self.members.listeners.get(&key).map(|old| (old.filter(), old.next_timer()));
        let change = match (&old, listener.is_empty()) {
            (None, true) => return,
            (None, false) if !self.count_in(place, who, context) => return,
            (None, false) => Some((EventKind::Join, "joins")),
            (Some(_), true) => Some((EventKind::Leave, "leaves")),
            (Some((filter, _)), false) => {
                (*filter != listener.filter()).then_some((EventKind::Filter, "changes its filter of"))
            }
        };
        if let Some((kind, verb)) = change {
            self.note_change(group, if listener.is_empty() { Change::OnlyLeaves } else { Change::Other });
            context.record(kind, format!("{who} {verb} {group}{}", describe_sources(&listener)));
        }
        if let Some((_, Some(time))) = old {
            self.timers.remove(&(time, Timer::Listener(key)));
        }
        if listener.is_empty() {
            Arc::make_mut(&mut self.members).listeners.remove(&key);
            self.count_out(place);
        } else {
            self.timers.extend(listener.next_timer().map(|time| (time, Timer::Listener(key))));
            Arc::make_mut(&mut self.members).listeners.insert(key, listener);
        }
    }
}

/// The end of an event's message. It is empty where every source is wanted.
fn describe_sources(listener: &Listener) -> String {
    let (is_exclude, sources) = listener.filter();
    if sources.is_empty() {
        return String::new();
    }
    let sources: Vec<String> = sources.iter().map(ToString::to_string).collect();
    format!(", {} {}", if is_exclude { "except from" } else { "from" }, sources.join(", "))
}
