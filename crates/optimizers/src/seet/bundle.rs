//! Builds headers from the leaves up. At each switch, an algorithm says which of the segments that
//! come up from below travel in one packet; those are nested in a segment for that switch.

use treegate_model::network::NodeId;
use treegate_wire::seet::{Body, SEGMENT_BYTES, SeetId, Segment};

use super::addressing::{Layout, Leaf};
use super::skeleton::{Node, Skeleton};

/// A leaf at its node of the skeleton.
pub struct Placed {
    pub node: usize,
    pub leaf: Leaf,
    /// Its packet, if the algorithm knows that already.
    pub packet: u32,
}

/// A segment with all that is nested in it, on its way up the tree.
#[derive(Clone, Copy)]
pub struct Bundle {
    pub bytes: usize,
    /// Neighbours with the same number are joined.
    pub packet: u32,
    piece: u32,
    /// The depth of the node that holds it.
    depth: u32,
    is_local: bool,
}

/// A segment. Those nested in one form a list.
struct Piece {
    id: SeetId,
    bytes: usize,
    leaf: Leaf,
    first: Option<u32>,
    next: Option<u32>,
}

/// Returns each packet's stack behind `prefix`, or a switch that has no id. `leaves` are in the
/// skeleton's order, `room` is the most bytes of a stack, and `pack` numbers and sorts the bundles.
pub fn assemble(
    layout: &Layout,
    skeleton: &Skeleton,
    mut leaves: Vec<Placed>,
    (prefix, room): (&[u8], usize),
    mut pack: impl FnMut(&mut [Bundle], usize),
) -> Result<Vec<Vec<u8>>, NodeId> {
    let mut pieces: Vec<Piece> = Vec::with_capacity(2 * leaves.len());
    let (mut open, mut closed): (Vec<Bundle>, Vec<u32>) = Default::default();
    for (index, node) in skeleton.0.iter().enumerate().rev() {
        let id = || layout.id(node.switch, node.entrance()).ok_or(node.switch);
        let start = open.len() - open.iter().rev().take_while(|bundle| bundle.depth == node.depth).count();
        while let Some(Placed { leaf, packet, .. }) = leaves.pop_if(|placed| placed.node == index) {
            let bytes = leaf.bytes();
            let piece = pieces.len() as u32;
            pieces.push(Piece { id: id()?, bytes, leaf, first: None, next: None });
            open.push(Bundle { bytes, packet, piece, depth: node.depth, is_local: true });
        }
        if open.len() > start + 1 {
            pack(&mut open[start..], room - node.reserved as usize);
        }
        let mut read = start;
        let mut write = start;
        while let Some(&first) = open.get(read) {
            let count = open[read..].iter().take_while(|bundle| bundle.packet == first.packet).count();
            let is_wrapped = count > 1 || node.is_waypoint && !first.is_local;
            let bundle = if is_wrapped { wrap(&mut pieces, id()?, &open[read..read + count]) } else { first };
            read += count;
            if is_closed(node, bundle, room) {
                closed.push(bundle.piece);
            } else {
                open[write] = Bundle { depth: node.depth - 1, is_local: false, ..bundle };
                write += 1;
            }
        }
        open.truncate(write);
    }
    let header = |&piece: &u32| {
        let mut header = Vec::with_capacity(prefix.len() + pieces[piece as usize].bytes);
        header.extend_from_slice(prefix);
        emit(&pieces, piece, &mut header);
        header
    };
    Ok(closed.iter().rev().map(header).collect())
}

/// Whether nothing more can happen to a bundle: joining takes two more segments.
fn is_closed(node: &Node, bundle: Bundle, room: usize) -> bool {
    node.depth == 0 || node.reserved == 0 && bundle.bytes + 2 * SEGMENT_BYTES > room
}

#[inline]
fn wrap(pieces: &mut Vec<Piece>, id: SeetId, bundles: &[Bundle]) -> Bundle {
    let mut first = None;
    let mut bytes = SEGMENT_BYTES;
    for bundle in bundles {
        pieces[bundle.piece as usize].next = first.replace(bundle.piece);
        bytes += bundle.bytes;
    }
    pieces.push(Piece { id, bytes, leaf: Leaf::default(), first, next: None });
    Bundle { bytes, piece: pieces.len() as u32 - 1, ..bundles[0] }
}

fn emit(pieces: &[Piece], index: u32, out: &mut Vec<u8>) {
    let Piece { id, bytes, leaf, first, .. } = pieces[index as usize];
    if first.is_some() {
        Segment::emit_head(id, (bytes - SEGMENT_BYTES) as u8, out);
        let nested = std::iter::successors(first, |&piece| pieces[piece as usize].next);
        for piece in nested {
            emit(pieces, piece, out);
        }
        return;
    }
    let bits = &leaf.bits.to_be_bytes()[size_of::<u128>() - leaf.bitstring_bytes()..];
    let body =
        if bits.is_empty() { Body::StaticGroup(leaf.set) } else { Body::Bitstring { set: leaf.set, bits } };
    Segment { id, deliver: false, body }.emit(out);
}
