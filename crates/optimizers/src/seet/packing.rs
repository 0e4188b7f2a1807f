//! The default fragmentation. A link carries one packet for each bundle that goes up it, so each
//! switch packs its bundles into as few as it can, and fills all but the last to the brim. That
//! leaves a small rest, which can join others further up.

use std::cmp::Reverse;

use treegate_model::network::NodeId;
use treegate_wire::seet::SEGMENT_BYTES;

use super::addressing::{Layout, Members};
use super::bundle::{Bundle, Placed};
use super::skeleton::Skeleton;

/// The error is a switch with a receiver that no header has room for.
pub fn leaves(
    layout: &Layout,
    skeleton: &Skeleton,
    members: &Members,
    room: usize,
) -> Result<Vec<Placed>, NodeId> {
    let mut leaves = Vec::with_capacity(skeleton.0.len());
    for (index, node) in skeleton.0.iter().enumerate().filter(|(_, node)| node.delivers) {
        let mut from = 0;
        let room = room.saturating_sub(node.reserved as usize);
        while let Some(first) = layout.next_receiver(members, node.switch, from) {
            let leaf;
            (leaf, from) = layout.leaf(members, node.switch, first, room).ok_or(node.switch)?;
            leaves.push(Placed { node: index, leaf, packet: 0 });
        }
    }
    Ok(leaves)
}

/// The largest bundle that is left starts each packet.
#[inline]
pub fn pack(bundles: &mut [Bundle], room: usize) {
    if bundles.iter().map(|bundle| bundle.bytes).sum::<usize>() + SEGMENT_BYTES <= room {
        for bundle in bundles {
            bundle.packet = 0;
        }
        return;
    }
    bundles.sort_by_key(|bundle| Reverse(bundle.bytes));
    let mut rest = bundles;
    let mut packet = 0;
    let mut sums = Vec::new();
    while let [largest, others @ ..] = rest {
        let count = 1 + choose(others, room.saturating_sub(SEGMENT_BYTES + largest.bytes), &mut sums);
        let (taken, left) = rest.split_at_mut(count);
        for bundle in taken.iter_mut() {
            bundle.packet = packet;
        }
        (rest, packet) = (left, packet + 1);
    }
}

/// Moves the bundles that come closest to `free` bytes to the front, and counts them. Of equally
/// good choices it takes the one with the larger bundles. All others stay in order.
fn choose(bundles: &mut [Bundle], free: usize, sums: &mut Vec<Sums>) -> usize {
    let fitting = bundles.partition_point(|bundle| bundle.bytes > free);
    sums.clear();
    sums.push(Sums([1, 0]));
    for bundle in &bundles[fitting..] {
        let reached = sums[sums.len() - 1];
        if reached.contains(free) {
            break;
        }
        sums.push(reached.with(bundle.bytes));
    }
    let mut sum = (0..=free).rfind(|&sum| sums[sums.len() - 1].contains(sum)).unwrap_or(0);
    let mut count = 0;
    for at in (0..sums.len() - 1).rev() {
        if !sums[at].contains(sum) {
            // Each move to the front has pushed this bundle back by one.
            let place = fitting + at + count;
            sum -= bundles[place].bytes;
            bundles[..=place].rotate_right(1);
            count += 1;
        }
    }
    count
}

/// A set of numbers below 256, lowest half first.
#[derive(Clone, Copy)]
struct Sums([u128; 2]);

impl Sums {
    fn contains(self, sum: usize) -> bool {
        self.0[sum / 128] >> (sum % 128) & 1 == 1
    }

    /// Also has each number plus `term`, which is from 1 to 255.
    fn with(self, term: usize) -> Self {
        let [low, high] = self.0;
        match term {
            ..128 => Self([low | low << term, high | high << term | low >> (128 - term)]),
            _ => Self([low, high | low << (term - 128)]),
        }
    }
}
