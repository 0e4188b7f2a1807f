//! The way round a failed link while all other switches still route as if it were up.

use super::{LinkId, Network, PathTree};

impl Network {
    /// For a link from S to N, the best link from P to Q such that the underlay takes a packet from S
    /// to P, and from Q to all behind N, without the failed link. `None` if that is a bridge. `paths` are S's.
    ///
    /// Q will do if it is closer to N than it would be through S. A switch P that is not has no
    /// shortest path from S through N. Any other way from S to N crosses from such a P to such a Q.
    #[doc(hidden)]
    pub fn repair(&self, failed: LinkId, paths: &PathTree) -> Option<LinkId> {
        let link = self.link(failed);
        let from_s = paths.costs(self);
        let from_n = self.paths_from(link.to).costs(self);
        let is_safe = |at: usize| from_n[at] < from_s[at] + u64::from(link.cost);
        let others =
            paths.order.iter().flat_map(|&switch| self.trunks(switch)).filter(|&other| other != failed);
        let crossings = others.filter_map(|id| {
            let p = self.link(id).from.index();
            let q = self.link(id).to.index();
            (!is_safe(p) && is_safe(q))
                .then(|| (from_s[p] + u64::from(self.link(id).cost) + from_n[q], from_s[p], id))
        });
        crossings.min().map(|(_, _, id)| id)
    }
}
