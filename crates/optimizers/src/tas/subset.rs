//! Some of a problem's streams, as a problem of their own.
//!
//! A stream shapes a schedule even if it is rejected: its period lengthens the cycle, and its `queue` is
//! closed to scheduled streams. So only a problem without it shows what the others can do.

use std::collections::BTreeMap;

use super::{Earlier, Problem, Solution};
use crate::tas::StreamId;

/// The smaller problem, and the way between its indices and those of the whole.
pub struct Subset {
    pub problem: Problem,
    /// Ascending: each stream's index in the whole.
    indices: Vec<StreamId>,
}

impl Subset {
    pub fn new(whole: &Problem, streams: impl IntoIterator<Item = StreamId>) -> Self {
        let mut indices = Vec::from_iter(streams);
        indices.sort_unstable();
        indices.dedup();
        let streams = indices.iter().map(|&index| whole.streams[index].clone()).collect();
        Self { problem: whole.with_streams(streams), indices }
    }

    /// Where the whole's stream at `index` is here.
    pub fn position(&self, index: StreamId) -> Option<StreamId> {
        self.indices.binary_search(&index).ok().map(StreamId::from)
    }

    /// The decisions that concern these streams, by their indices here.
    pub fn narrow(&self, earlier: &Earlier) -> Earlier {
        Earlier {
            streams: self.narrow_keys(&earlier.streams),
            shaped: self.narrow_keys(&earlier.shaped),
            cycle: earlier.cycle,
            ports: earlier.ports.clone(),
            queues: earlier.queues.clone(),
        }
    }

    /// The same for a solution of the whole. Its gates and queues stay as they are.
    pub fn narrow_solution(&self, solution: Solution) -> Solution {
        Solution {
            streams: self.narrow_keys(&solution.streams),
            shaped: self.narrow_keys(&solution.shaped),
            ..solution
        }
    }

    /// A solution of this problem by the whole's indices. It says nothing of the other streams.
    pub fn widen(&self, solution: Solution) -> Solution {
        Solution {
            streams: self.widen_keys(solution.streams),
            shaped: self.widen_keys(solution.shaped),
            ..solution
        }
    }

    fn narrow_keys<T: Clone>(&self, by_index: &BTreeMap<StreamId, T>) -> BTreeMap<StreamId, T> {
        by_index.iter().filter_map(|(&index, value)| Some((self.position(index)?, value.clone()))).collect()
    }

    fn widen_keys<T>(&self, by_position: BTreeMap<StreamId, T>) -> BTreeMap<StreamId, T> {
        by_position
            .into_iter()
            .map(|(position, value)| (self.indices[usize::from(position)], value))
            .collect()
    }
}
