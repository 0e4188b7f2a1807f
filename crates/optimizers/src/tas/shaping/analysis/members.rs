//! Where the two copies of a stream with `frer` are one flow: on the links of its talker and its listeners.
//!
//! The last switch passes each frame once, and in order (RFC 9550). A frame may wait there for the one before it, which
//! was sent earlier and so has come by this frame's own latest time on the slower path. The port therefore sees the
//! talker's frames with a jitter from the earliest time of one copy to the latest of the other.

use treegate_model::network::Nanos;

use super::{Analysis, FlowId, VisitId, ids};

impl Analysis<'_> {
    /// A stream's two flows follow each other.
    pub(super) fn pair_members(&mut self) {
        let members: Vec<FlowId> =
            self.flows.keys().filter(|&flow| self.flows[flow].stream.has_frer).collect();
        for &[first, second] in members.as_chunks().0 {
            for [own, other] in [[first, second], [second, first]].map(|pair| pair.map(|id| &self.flows[id]))
            {
                for (id, &link) in ids(&own.visits).zip(&own.links) {
                    let visit = &mut self.visits[id];
                    // The first switch makes two longer frames of each that comes.
                    let is_split = self.network.link(link).from == self.network.link(own.tree[0]).to;
                    if !self.network.is_trunk(link) {
                        visit.twin =
                            ids(&other.visits).zip(&other.links).find(|it| *it.1 == link).map(|it| it.0);
                    }
                    visit.is_shaped_by_parent = !is_split && visit.twin.is_none();
                }
            }
        }
    }

    /// The latest time at which a frame is queued, after its talker has handed it over.
    pub(super) fn latest(&self, visit: VisitId) -> Nanos {
        let own = self.own_latest(visit);
        self.visits[visit].twin.map_or(own, |twin| own.max(self.own_latest(twin)))
    }

    pub(super) fn earliest(&self, visit: VisitId) -> Nanos {
        let own = &self.visits[visit];
        own.twin.map_or(own.earliest, |twin| own.earliest.min(self.visits[twin].earliest))
    }
}
