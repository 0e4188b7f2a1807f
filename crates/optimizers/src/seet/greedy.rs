//! The SEET paper's fragmentation (Section VII): walk the tree depth first, and start a new packet
//! whenever the next receiver does not fit the current header.

use treegate_model::network::NodeId;
use treegate_wire::seet::SEGMENT_BYTES;

use super::addressing::{Layout, Members};
use super::bundle::Placed;
use super::skeleton::Skeleton;

/// Each leaf with its packet. The error is a switch with a receiver that no header has room for.
pub fn leaves(
    layout: &Layout,
    skeleton: &Skeleton,
    members: &Members,
    room: usize,
) -> Result<Vec<Placed>, NodeId> {
    let mut leaves = Vec::with_capacity(skeleton.0.len());
    let mut packet = 0;
    let mut bytes = 0;
    // The path to the node at hand: each node, and whether the packet has a segment that nests others there.
    let mut path: Vec<(usize, bool)> = Vec::new();
    // How much of that path the packet takes already.
    let mut shared = 0;
    for (index, node) in skeleton.0.iter().enumerate() {
        path.truncate(node.depth as usize);
        shared = shared.min(path.len());
        path.push((index, false));
        let mut from = 0;
        while let Some(first) = layout.next_receiver(members, node.switch, from).filter(|_| node.delivers) {
            // The new branch needs a segment where it leaves the packet's tree, and one at each waypoint.
            let is_new = |at: usize| {
                !path[at].1 && (at + 1 == shared || skeleton.0[path[at].0].is_waypoint && at + 1 < path.len())
            };
            let candidates = shared.saturating_sub(1)..if node.reserved > 0 { path.len() } else { shared };
            let added: Vec<usize> = candidates.filter(|&at| is_new(at)).collect();
            let used = bytes + SEGMENT_BYTES * added.len();
            match layout.leaf(members, node.switch, first, room.saturating_sub(used)) {
                Some((leaf, next)) => {
                    for at in added {
                        path[at].1 = true;
                    }
                    (bytes, from, shared) = (used + leaf.bytes(), next, path.len());
                    leaves.push(Placed { node: index, leaf, packet });
                }
                None if bytes == 0 => return Err(node.switch),
                None => {
                    for step in path.iter_mut() {
                        step.1 = false;
                    }
                    (packet, bytes, shared) = (packet + 1, 0, 0);
                }
            }
        }
    }
    Ok(leaves)
}
