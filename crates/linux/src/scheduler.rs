//! One interface's `taprio` and `cbs`, such that the kernel does what the plan means.

use treegate_device::dot1q::{Bridge, BridgePort, CreditShaper, Queues};
use treegate_model::network::{Bytes, Linux, Nanos, Port, Rate};
use treegate_optimizers::tas::GclEntry;

pub const PRIORITIES: u8 = 8;
/// `fill_sched_entry` refuses an entry in which no such frame fits.
const SHORTEST_FRAME: Bytes = Bytes(60);
/// `parse_taprio_schedule` keeps the cycle in an `int`, and `taprio_set_budgets` the bytes of a window.
const LONGEST_CYCLE: Nanos = Nanos(i32::MAX as i64);
const MOST_BYTES_IN_A_WINDOW: Bytes = Bytes(i32::MAX as u32);
/// With `TAPRIO_ALL_GATES_OPEN` the kernel keeps neither a guard band nor a budget.
const ALL_OPEN: u32 = u32::MAX;
/// The one entry of a port that needs priorities alone.
const OPEN_CYCLE: Nanos = Nanos::millis(100);
const VLAN_TAG: u32 = 4;

/// What matters of a network card and its kernel.
#[derive(Clone, Debug)]
pub struct Card {
    /// `None` while it has no link.
    pub rate: Option<Rate>,
    pub queues: u16,
    /// See [`Kernel::has_old_taprio`](treegate_model::network::Kernel::has_old_taprio).
    pub has_old_taprio: bool,
    /// Whether its first queue is its highest on any kernel, as with Intel's `igb` and `igc`.
    pub prefers_first_queue: bool,
}

/// Who runs the gates.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    Software,
    Offloaded,
}

/// A root `taprio` with its children. Traffic class `n` has the card's queue `n`.
#[derive(Clone, Debug, PartialEq)]
pub struct Scheduler {
    pub mode: Mode,
    pub classes: u8,
    /// The class of each priority.
    pub class_of: [u8; PRIORITIES as usize],
    /// On `CLOCK_REALTIME`, or on the card's clock if it is offloaded.
    pub base_time: Nanos,
    pub entries: Vec<Entry>,
    /// What a frame takes on the wire beyond the length that the kernel sees.
    pub overhead: u32,
    pub preemptible_class: Option<u8>,
    pub shapers: Vec<Cbs>,
}

/// One `sched-entry`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Entry {
    /// Bit `n` opens class `n`.
    pub gates: u32,
    pub nanoseconds: u32,
}

/// The parameters of tc-cbs(8): kilobits a second, and bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cbs {
    pub class: u8,
    pub idle_slope: i32,
    pub send_slope: i32,
    pub hi_credit: i32,
    pub lo_credit: i32,
}

impl Card {
    /// As far as the config tells.
    pub fn assumed(keys: &Linux, port: &BridgePort) -> Self {
        Self {
            rate: port.queues.as_ref().map(|queues| queues.rate),
            queues: PRIORITIES.into(),
            has_old_taprio: keys.kernel.is_some_and(|kernel| kernel.has_old_taprio()),
            prefers_first_queue: false,
        }
    }
}

impl Scheduler {
    /// `None` if no stream leaves by the port. The error goes on from the interface's name.
    pub fn new(
        keys: &Linux,
        bridge: &Bridge,
        port: Port,
        card: &Card,
        mode: Mode,
    ) -> Result<Option<Self>, String> {
        let Some((wanted, queues)) =
            bridge.ports.get(&port).and_then(|own| Some((own, own.queues.as_ref()?)))
        else {
            return Ok(None);
        };
        let rate = card.rate.unwrap_or(queues.rate);
        if rate < queues.rate {
            return Err(format!("runs at {rate}, and the plan counts on {}", queues.rate));
        }
        let is_old = card.has_old_taprio && mode == Mode::Software;
        let priorities = priorities_by_class(queues.used, card.queues, is_old || card.prefers_first_queue)?;
        let class = |priority| priorities.iter().position(|&own| own == priority).map(|class| class as u8);
        let other_traffic = class(0).unwrap_or_default();
        let class_of = std::array::from_fn(|priority| class(priority as u8).unwrap_or(other_traffic));

        let mut gates = wanted.gates.clone();
        let widening = widen_windows(
            &mut gates,
            if mode == Mode::Software { queues.missing_margin } else { Nanos::ZERO },
        );
        let (shift, list) = acceptable_list(&gates, queues.used, rate, is_old)?;
        let mut entries: Vec<Entry> = list.iter().map(|entry| by_class(entry, &priorities)).collect();
        if entries.is_empty() {
            // `mqprio` without a card's help keeps no order among its queues.
            let gates = if mode == Mode::Software { ALL_OPEN } else { (1 << priorities.len()) - 1 };
            entries.push(Entry { gates, nanoseconds: OPEN_CYCLE.0 as u32 });
        }
        let epoch =
            if mode == Mode::Offloaded { Nanos::seconds(keys.node.utc_offset.into()) } else { Nanos::ZERO };
        // A bridge carries a frame's VLAN tag beside it, so the length lacks that too.
        let are_tagged = bridge.leaving_by(port).all(|rule| rule.pattern().vlan.is_some());
        let hidden_tag = if are_tagged && !keys.node.is_host { VLAN_TAG } else { 0 };
        let shapers = queues
            .shapers
            .iter()
            .map(|shaper| cbs(wanted, shaper, class_of[usize::from(shaper.queue)], rate, mode));
        Ok(Some(Self {
            mode,
            classes: priorities.len() as u8,
            class_of,
            base_time: epoch
                + widening
                + shift
                + if list.is_empty() { Nanos::ZERO } else { bridge.base_time },
            entries,
            overhead: Bytes::FRAME_OVERHEAD.0 + hidden_tag,
            preemptible_class: preempts(queues, mode).then_some(other_traffic),
            shapers: shapers.collect(),
        }))
    }

    pub fn cycle(&self) -> Nanos {
        self.entries.iter().map(|entry| Nanos(entry.nanoseconds.into())).sum()
    }
}

/// `taprio_parse_tc_entries` takes `fp` only with full offload.
fn preempts(queues: &Queues, mode: Mode) -> bool {
    queues.preempts && mode == Mode::Offloaded
}

/// A card with fewer than eight queues gets only the priorities in use.
fn priorities_by_class(used: u8, queues: u16, is_first_highest: bool) -> Result<Vec<u8>, String> {
    let is_kept = |priority: &u8| queues >= PRIORITIES.into() || (used | 1) >> priority & 1 == 1;
    let mut priorities: Vec<u8> = (0..PRIORITIES).filter(is_kept).collect();
    let needed = priorities.len().max(2);
    if needed > queues.into() {
        return Err(format!(
            "needs {needed} transmit queues, and has {queues}; `ethtool -L` may give it more, and a veth takes `numtxqueues 8`"
        ));
    }
    if is_first_highest {
        priorities.reverse();
    }
    Ok(priorities)
}

fn by_class(entry: &GclEntry, priorities: &[u8]) -> Entry {
    let bits = priorities
        .iter()
        .enumerate()
        .map(|(class, priority)| u32::from(entry.gates >> priority & 1) << class);
    Entry { gates: bits.sum(), nanoseconds: entry.duration.0 as u32 }
}

/// Lets each window of scheduled streams end later, as far as other traffic has the time. Returns by how much the start
/// of the list has moved.
fn widen_windows(list: &mut Vec<GclEntry>, margin: Nanos) -> Nanos {
    let mut shift = Nanos::ZERO;
    for index in 0..list.len() {
        let next = (index + 1) % list.len();
        if list[index].is_scheduled() && !list[next].is_scheduled() {
            let taken = margin.min(list[next].duration);
            list[index].duration += taken;
            list[next].duration = list[next].duration - taken;
            shift = if next == 0 { taken } else { shift };
        }
    }
    list.retain(|entry| entry.duration > Nanos::ZERO);
    join_equal_entries(list);
    shift
}

fn join_equal_entries(list: &mut Vec<GclEntry>) {
    list.dedup_by(|next, entry| {
        let is_equal = next.gates == entry.gates;
        entry.duration += if is_equal { next.duration } else { Nanos::ZERO };
        is_equal
    });
}

/// The list in a form that the kernel takes and keeps, and how long after the start of the cycle that form begins.
fn acceptable_list(
    gates: &[GclEntry],
    used: u8,
    rate: Rate,
    is_old: bool,
) -> Result<(Nanos, Vec<GclEntry>), String> {
    let cycle: Nanos = gates.iter().map(|entry| entry.duration).sum();
    if cycle > LONGEST_CYCLE {
        return Err(format!(
            "has a cycle of {cycle}, and the kernel takes 2.147s at most; lower `tas.time_scale`, or the longest `period`"
        ));
    }
    let least = rate.transmission(SHORTEST_FRAME);
    let mut list = gates.to_vec();
    let mut shift = Nanos::ZERO;
    // A window round the start of the cycle becomes one entry.
    if let [first, .., last] = &mut list[..]
        && first.gates == last.gates
        && (is_old || first.duration.min(last.duration) < least)
    {
        shift = first.duration;
        last.duration += shift;
        list.remove(0);
    }
    shift += lengthen_short_entries(&mut list, least)?;
    join_equal_entries(&mut list);

    let longest = rate.transmission(MOST_BYTES_IN_A_WINDOW);
    for (index, entry) in list.iter().enumerate().filter(|_| list.len() > 1) {
        let next = list[(index + 1) % list.len()];
        let window =
            if entry.gates & next.gates == 0 { entry.duration } else { entry.duration + next.duration };
        if window > longest {
            return Err(format!(
                "has a window of {window}, and at {rate} the kernel's count of its bytes overflows after {longest}"
            ));
        }
        if is_old && entry.gates & next.gates & used != 0 {
            return Err(
                "has a window of two entries, which Linux keeps only from 6.3 on; set `linux.kernel`"
                    .to_owned(),
            );
        }
    }
    Ok((Nanos(shift.0.rem_euclid(cycle.0.max(1))), list))
}

/// Only other traffic pays for it. Returns by how much the start of the list has moved.
fn lengthen_short_entries(list: &mut Vec<GclEntry>, least: Nanos) -> Result<Nanos, String> {
    let mut shift = Nanos::ZERO;
    while let Some(short) = list.iter().position(|entry| entry.duration < least).filter(|_| list.len() > 1) {
        let before = (short + list.len() - 1) % list.len();
        let GclEntry { duration, .. } = list[short];
        if !list[short].is_scheduled() {
            // No frame fits into it, so the next entry may as well begin early.
            let next = (short + 1) % list.len();
            list[next].duration += duration;
            list.remove(short);
            shift = if next == 0 { shift - duration } else { shift };
        } else if !list[before].is_scheduled() {
            let taken = (least - duration).min(list[before].duration);
            list[before].duration = list[before].duration - taken;
            list[short].duration += taken;
            shift = if short == 0 { shift - taken } else { shift };
        } else {
            return Err(format!(
                "has an entry of {duration}, and taprio takes none under {least}; set `tas.queues: 1`"
            ));
        }
    }
    Ok(shift)
}

/// The kernel's credit grows behind a closed gate too. So it gets the mean rate for its slope, and room for what it
/// earns meanwhile. The send slope goes by the card's rate, whatever the config says.
fn cbs(port: &BridgePort, shaper: &CreditShaper, class: u8, rate: Rate, mode: Mode) -> Cbs {
    let clamped = |value: i128| value.clamp(i32::MIN.into(), i32::MAX.into()) as i32;
    let closed = port.gates.iter().filter(|entry| entry.gates >> shaper.queue & 1 == 0);
    let (slope, closed) = match mode {
        Mode::Software => (port.mean_rate(shaper), closed.map(|entry| entry.duration).sum()),
        Mode::Offloaded => (shaper.idle_slope, Nanos::ZERO),
    };
    let earned = i128::from(slope.0) * i128::from(closed.0) / 8_000_000_000;
    let idle_slope = i128::from(slope.0.div_ceil(1000));
    Cbs {
        class,
        idle_slope: clamped(idle_slope),
        send_slope: clamped(idle_slope - i128::from(rate.0 / 1000)),
        hi_credit: clamped(i128::from(shaper.hi_credit_bytes) + earned),
        // No frame takes the credit lower than its own length (IEEE 802.1Q, L.2), so this never forgives a debt.
        lo_credit: clamped(-i128::from(shaper.largest_frame.0 + VLAN_TAG)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GIGABIT: Rate = Rate(1_000_000_000);

    fn accepted(list: &[(u8, i64)], is_old: bool) -> Result<(i64, Vec<(u8, i64)>), String> {
        let list = Vec::from_iter(list.iter().map(|&(gates, ns)| GclEntry { gates, duration: Nanos(ns) }));
        let (shift, list) = acceptable_list(&list, 0xc0, GIGABIT, is_old)?;
        Ok((shift.0, list.iter().map(|entry| (entry.gates, entry.duration.0)).collect()))
    }

    #[test]
    fn a_window_round_the_start_of_the_cycle_is_joined_where_it_has_to_be() {
        let list = [(0x80, 1000), (0x7f, 8000), (0x80, 1000)];
        assert_eq!(accepted(&list, false), Ok((0, list.to_vec())));
        assert_eq!(
            accepted(&[(0x80, 1000), (0x3f, 8000), (0x80, 1000)], true),
            Ok((1000, vec![(0x3f, 8000), (0x80, 2000)]))
        );
        assert_eq!(
            accepted(&[(0x80, 100), (0x7f, 8000), (0x80, 1900)], false),
            Ok((100, vec![(0x7f, 8000), (0x80, 2000)]))
        );
    }

    #[test]
    fn a_short_entry_takes_its_time_from_other_traffic_and_no_window_moves() {
        let held = accepted(&[(0, 80), (0x80, 1920), (0x7f, 8000)], false);
        assert_eq!(held, Ok((9600, vec![(0, 480), (0x80, 1920), (0x7f, 7600)])));
        let gap = accepted(&[(0, 1000), (0x80, 8900), (0x7f, 100)], false);
        assert_eq!(gap, Ok((9900, vec![(0, 1100), (0x80, 8900)])));
        assert!(
            accepted(&[(0x80, 1000), (0xc0, 100), (0x3f, 8900)], false)
                .unwrap_err()
                .contains("none under 480ns")
        );
    }

    #[test]
    fn a_talkers_window_ends_later_and_begins_when_it_did() {
        let mut list = [(0x7f, 500), (0x80, 1000), (0x7f, 100), (0x80, 1000)]
            .map(|(gates, ns)| GclEntry { gates, duration: Nanos(ns) })
            .to_vec();
        assert_eq!(widen_windows(&mut list, Nanos(200)), Nanos(200));
        assert_eq!(
            Vec::from_iter(list.iter().map(|entry| (entry.gates, entry.duration.0))),
            [(0x7f, 300), (0x80, 2300)]
        );
    }

    #[test]
    fn what_an_old_kernel_would_cut_in_two_is_refused() {
        let list = [(0x80, 1000), (0xc0, 1000), (0x3f, 8000)];
        assert!(accepted(&list, false).is_ok());
        assert!(accepted(&list, true).unwrap_err().contains("from 6.3 on"));
    }

    #[test]
    fn a_window_whose_bytes_overflow_is_refused() {
        let list = [(0x80, 10_000), (0x7f, 1_800_000_000)]
            .map(|(gates, ns)| GclEntry { gates, duration: Nanos(ns) });
        assert!(acceptable_list(&list, 0x80, GIGABIT, false).is_ok());
        assert!(acceptable_list(&list, 0x80, Rate(10 * GIGABIT.0), false).unwrap_err().contains("overflows"));
    }

    #[test]
    fn a_card_with_four_queues_gets_the_priorities_in_use_in_its_own_order() {
        assert_eq!(priorities_by_class(0xa0, 4, false), Ok(vec![0, 5, 7]));
        assert_eq!(priorities_by_class(0xa0, 4, true), Ok(vec![7, 5, 0]));
        assert!(
            priorities_by_class(0xf0, 4, false)
                .unwrap_err()
                .starts_with("needs 5 transmit queues, and has 4")
        );
    }
}
