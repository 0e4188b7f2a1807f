//! Policers (IEEE 802.1Qci): what a stream's first switch expects of its talker, by the schedule.

use std::cmp::Reverse;

use rustc_hash::FxHashSet;
use sha2::{Digest, Sha256};
use treegate_model::network::{Bytes, LinkId, Nanos, V1MODEL_TABLES};
use treegate_model::tas::TokenBucket;
use treegate_plan::bridge_state::{Arrivals, StreamEntry, StreamFilter};
use treegate_wire::Mac;

use super::entry::{Action, Key};
use super::field::Phase;
use super::{Builder, frer};

/// The stream filter of one copy of a stream, with its place in the switch.
pub struct Policer<'a> {
    /// The index of its counters.
    pub index: u16,
    pub key: Key,
    pub filter: StreamFilter<'a>,
    /// The talker's link.
    pub link: LinkId,
}

/// A part of each period in which some frames of a stream may arrive. Both ends are included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ArrivalWindow {
    pub start: Nanos,
    pub end: Nanos,
    pub frames: u16,
}

/// The first `capacity` filters among a switch's streams.
pub fn policers<'a>(streams: &[StreamEntry<'a>], capacity: usize) -> Vec<Policer<'a>> {
    let mut taken = FxHashSet::default();
    let mut policers = Vec::new();
    let filtered = streams.iter().filter_map(|stream| Some((stream, stream.filter?)));
    for (stream, filter) in filtered.take(capacity) {
        let mut index = first_index(stream.mac, stream.vlan) % capacity;
        while !taken.insert(index) {
            index = (index + 1) % capacity;
        }
        let key = Key::Policer { port: frer::policed_port(stream), mac: stream.mac, vlan: stream.vlan };
        policers.push(Policer { index: index as u16, key, filter, link: stream.incoming });
    }
    policers
}

/// It comes from the stream's identity, so that its counters stay when other streams come and go.
pub(super) fn first_index(mac: Mac, vlan: u16) -> usize {
    let digest = Sha256::new().chain_update(mac.0).chain_update(vlan.to_be_bytes()).finalize();
    u16::from_be_bytes([digest[0], digest[1]]).into()
}

impl Builder<'_> {
    /// A frame is stamped with the time of its first bit, and a talker's clock may be off either way.
    pub(super) fn policing(&mut self, streams: &[StreamEntry]) {
        let scale = self.compiler.config.tas.time_scale;
        let policers = policers(streams, V1MODEL_TABLES.policers);
        // A held stream needs an entry for each window. The others share what is left.
        let held = policers.iter().map(|policer| match policer.filter.arrivals {
            Arrivals::Held { offsets, .. } => offsets.len(),
            _ => 0,
        });
        let most_windows = V1MODEL_TABLES.arrivals.saturating_sub(held.sum()) / policers.len().max(1);
        for policer in &policers {
            let period = scale.stretch(policer.filter.period);
            let propagation = self.network.link(policer.link).propagation;
            if !matches!(policer.filter.arrivals, Arrivals::At { .. }) {
                self.clock();
            }
            match policer.filter.arrivals {
                Arrivals::At { offsets, clock_error } => {
                    let offsets: Vec<Nanos> = offsets.iter().map(|&offset| scale.stretch(offset)).collect();
                    let margins = (scale.stretch(clock_error), scale.stretch(clock_error + propagation));
                    self.police_windows(
                        policer,
                        period,
                        arrival_windows(&offsets, period, margins, most_windows),
                    );
                }
                Arrivals::AnyTime { frames } => {
                    self.police_windows(
                        policer,
                        period,
                        vec![ArrivalWindow { start: Nanos::ZERO, end: period - Nanos(1), frames }],
                    );
                }
                Arrivals::Metered(bucket) => self.police_rate(policer, bucket),
                Arrivals::Held { offsets, longest_wait } => {
                    let due: Vec<Nanos> =
                        offsets.iter().map(|&offset| scale.stretch(offset + propagation)).collect();
                    self.hold(policer, period, &due, scale.stretch(longest_wait));
                }
            }
        }
    }

    fn police_windows(&mut self, policer: &Policer, period: Nanos, windows: Vec<ArrivalWindow>) {
        let Some(origin) = windows.first().map(|first| first.start) else { return };
        let [least_bytes, most_bytes] = policer.lengths();
        let police = Action::Police {
            policer: policer.index,
            least_bytes,
            most_bytes,
            period_ns: period.0 as u64,
            shift_ns: (-origin.0).rem_euclid(period.0) as u64,
            enforce: policer.filter.drops,
        };
        self.add(policer.key, police);
        for ArrivalWindow { start, end, frames } in windows {
            let phase = Phase { first: (start - origin).0 as u64, last: (end - origin).0 as u64 };
            let admit = Action::Admit { start_ns: phase.first, frames };
            self.add(Key::Arrival { policer: policer.index, phase }, admit);
        }
    }

    fn police_rate(&mut self, policer: &Policer, bucket: TokenBucket) {
        let scale = self.compiler.config.tas.time_scale;
        let [least_bytes, most_bytes] = policer.lengths();
        let police = Action::PoliceRate {
            policer: policer.index,
            least_bytes,
            most_bytes,
            frame_ns: scale.stretch(bucket.frame_cost).0 as u64,
            byte_ps: bucket.byte_cost_ps.saturating_mul(scale.factor.into()),
            depth_ns: scale.stretch(bucket.depth).0 as u64,
        };
        self.add(policer.key, police);
    }

    /// `due` are the times of a period at which a punctual talker's frames would arrive. Each has the range of phases
    /// since the one before it, and phase 0 comes right after the last.
    fn hold(&mut self, policer: &Policer, period: Nanos, due: &[Nanos], longest_wait: Nanos) {
        let Some(origin) = due.last().map(|&last| last - period + Nanos(1)) else { return };
        let [least_bytes, most_bytes] = policer.lengths();
        let hold = Action::Hold {
            policer: policer.index,
            least_bytes,
            most_bytes,
            period_ns: period.0 as u64,
            shift_ns: (-origin.0).rem_euclid(period.0) as u64,
            longest_ns: longest_wait.0 as u64,
        };
        self.add(policer.key, hold);
        let mut first = 0;
        for last in due.iter().map(|&time| (time - origin).0 as u64) {
            self.add(
                Key::Arrival { policer: policer.index, phase: Phase { first, last } },
                Action::Release { at_ns: last },
            );
            first = last + 1;
        }
    }
}

impl Policer<'_> {
    /// Those of its smallest and largest frame, as a switch sees them. An application's frame may not have been padded
    /// yet, so the smallest on the wire stands for any shorter one.
    fn lengths(&self) -> [u16; 2] {
        let length = |size: Bytes| (size.0 - Bytes::FRAME_OVERHEAD.0) as u16;
        let is_unpadded = self.filter.takes_unpadded && self.filter.min_size == Bytes::SMALLEST_FRAME;
        [if is_unpadded { 0 } else { length(self.filter.min_size) }, length(self.filter.max_size)]
    }
}

/// The windows of frames that are sent at `offsets`, and may come `early` or `late`. They ascend, and
/// together span less than a period, which may begin in one period of the stream and end in the next.
///
/// Frames whose times overlap share a window. So do the closest ones, where there would be more than `most`.
pub fn arrival_windows(
    offsets: &[Nanos],
    period: Nanos,
    (mut early, mut late): (Nanos, Nanos),
    most: usize,
) -> Vec<ArrivalWindow> {
    let count = offsets.len();
    let offset = |frame: usize| offsets[frame % count] + period * (frame / count) as i64;
    let gap_after = |frame: usize| offset(frame + 1) - offset(frame);

    // A cut is the number of a frame that ends a window. The gap into the next period wins a tie.
    let mut cuts: Vec<usize> = (0..count).rev().collect();
    cuts.sort_by_key(|&frame| Reverse(gap_after(frame)));
    let Some(widest) = cuts.first().map(|&frame| gap_after(frame)) else { return Vec::new() };
    if widest <= early + late {
        // A frame may come at any time, so one window is the whole period.
        early = Nanos((widest.0 - 1) / 2);
        late = widest - early - Nanos(1);
        cuts.truncate(1);
    }
    cuts.retain(|&frame| gap_after(frame) > early + late);
    cuts.truncate(most.max(1));
    cuts.sort_unstable();

    let mut windows = Vec::new();
    let mut first = cuts[cuts.len() - 1] + 1;
    for last in cuts.into_iter().map(|cut| cut + count) {
        let start = offset(first) - period - early;
        let end = offset(last) - period + late;
        windows.push(ArrivalWindow { start, end, frames: (last + 1 - first) as u16 });
        first = last + 1;
    }
    windows
}

#[cfg(test)]
mod tests {
    use super::*;

    fn windows(offsets: &[i64], margin: i64, most: usize) -> Vec<(i64, i64, u16)> {
        let offsets = Vec::from_iter(offsets.iter().copied().map(Nanos));
        let windows = arrival_windows(&offsets, Nanos(100), (Nanos(margin), Nanos(margin)), most);
        windows.iter().map(|window| (window.start.0, window.end.0, window.frames)).collect()
    }

    #[test]
    fn frames_share_a_window_where_their_times_overlap() {
        assert_eq!(windows(&[0], 5, 9), [(-5, 5, 1)]);
        assert_eq!(windows(&[10, 20, 50], 5, 9), [(5, 25, 2), (45, 55, 1)]);
        assert_eq!(windows(&[2, 50, 97], 5, 9), [(-8, 7, 2), (45, 55, 1)]);
    }

    #[test]
    fn the_narrowest_gaps_go_where_the_table_is_short() {
        assert_eq!(windows(&[10, 20, 50], 1, 2), [(9, 21, 2), (49, 51, 1)]);
        assert_eq!(windows(&[10, 20, 50], 1, 1), [(9, 51, 3)]);
    }

    #[test]
    fn margins_that_cover_the_period_leave_only_the_count() {
        assert_eq!(windows(&[30], 60, 9), [(-19, 80, 1)]);
        assert_eq!(windows(&[0, 50], 25, 9), [(-24, 75, 2)]);
    }
}
