//! The two copies of a scheduled stream with `frer`, whose talker has a synchronized clock.
//!
//! The talker sends each frame once, at the first copy's offset. The first switch holds the second copy until it would
//! have come from its own offset. So that lies a clock error later at least, and its latency counts from the first's.

use treegate_model::network::Nanos;

use super::Stream;
use super::port::Window;
use super::route::Route;
use super::timetable::{Booking, Passage, Timetable};
use crate::tas::StreamId;

impl Timetable<'_> {
    /// Narrows the window for the next frame of the stream's last copy.
    pub(super) fn member_window(&self, index: StreamId, route: &Route, (first, last): Window) -> Window {
        let stream = self.stream(index);
        let lag = self.routing.problem.clock_error;
        if let [leader, follower] = self.bookings(index) {
            let sent = first_part(stream, leader);
            let Some(&own) = sent.get(follower.passages.len() / stream.parts) else { return (first, last) };
            let since = if stream.is_message { sent[0] } else { own };
            return (first.max(own + lag), last.min(since + stream.max_latency - route.latency));
        }
        // The first copy leaves room for the second.
        let [_, second] = self.routing.routes(index) else { return (first, last) };
        let longest_stay = second.hops.iter().map(|hop| hop.span()).max().unwrap_or_default();
        let room = (longest_stay * stream.frames_a_part() as i64).max(lag);
        (first, last.min(second.window(stream).1 - room))
    }

    /// Whether the second copy keeps to the first, once both are booked.
    pub(super) fn are_members_in_step(&self, index: StreamId) -> bool {
        let stream = self.stream(index);
        let [leader, follower] = self.bookings(index) else { return true };
        let sent = first_part(stream, leader);
        let mut passages: Vec<&Passage> = follower.passages.iter().collect();
        passages.sort_by_key(|passage| passage.offset);
        passages.iter().enumerate().all(|(number, passage)| {
            let start = stream.part().start_of((number / sent.len()) as i64);
            let own = start + sent[number % sent.len()];
            let since = if stream.is_message { start + sent[0] } else { own };
            let arrival = passage.offset + follower.route.latency_with(&passage.holds);
            passage.offset >= own + self.routing.problem.clock_error && arrival - since <= stream.max_latency
        })
    }
}

/// A copy's offsets in the first part of the period, ascending.
fn first_part(stream: &Stream, copy: &Booking) -> Vec<Nanos> {
    let mut offsets: Vec<Nanos> = copy.passages.iter().map(|passage| passage.offset).collect();
    offsets.sort();
    offsets.truncate(stream.frames_a_part());
    offsets
}
