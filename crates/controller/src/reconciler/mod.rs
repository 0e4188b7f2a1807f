//! Brings the switches to their wanted entries, in a safe order.
//!
//! A change becomes the wanted state at once. Its rollout only says when each entry is written, and
//! the value is looked up then. So rollouts may overlap, and a switch that comes back needs no history.

mod order;
mod protection;
mod switch;
mod takeover;
mod traffic;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use order::Phase;
pub use order::waves;
use switch::Switch;
pub use takeover::Takeover;
use treegate_device::agent::Command;
use treegate_device::tables::entry::Key;
use treegate_device::tables::{Tables, Update};
use treegate_model::config::Settings;
use treegate_model::network::NodeId;

use crate::context::{Context, Output};

/// Updates, each with its switch.
pub type Changes = Vec<(NodeId, Update)>;

/// One change to the network. Each phase begins when the one before has been written.
#[derive(Default)]
struct Rollout {
    phases: BTreeMap<Phase, Vec<(NodeId, Key)>>,
    /// The rounds of writing that end the current phase.
    awaited: BTreeMap<NodeId, u64>,
}

/// Each switch's entries, and the rollouts that are under way.
#[derive(Default)]
pub struct Reconciler {
    pub switches: Vec<Switch>,
    rollouts: BTreeMap<u64, Rollout>,
    last_id: u64,
}

impl Reconciler {
    /// With each switch's wanted entries.
    pub fn new(wanted: Vec<Tables>) -> Self {
        Self { switches: wanted.into_iter().map(Switch::new).collect(), ..Self::default() }
    }

    /// `waves` has each switch's turn for changes of routes. If it is empty, all go at once.
    pub fn roll_out(&mut self, changes: Changes, waves: &[i64]) -> u64 {
        let mut rollout = Rollout::default();
        for (switch, update) in changes {
            let wanted = &mut self.switches[switch.index()].wanted;
            let wave = waves.get(switch.index()).copied().unwrap_or(0);
            let phase = order::phase(&update, wanted.0.get(&update.key), wave);
            rollout.phases.entry(phase).or_default().push((switch, update.key));
            wanted.apply(&update);
        }
        self.last_id += 1;
        self.rollouts.insert(self.last_id, rollout);
        self.last_id
    }

    /// For changes that are safe in any order, and that no one waits for. A busy switch gets them with its next write.
    pub fn trickle(&mut self, changes: Changes) {
        for (switch, update) in changes {
            let switch = &mut self.switches[switch.index()];
            switch.wanted.apply(&update);
            switch.mark_unhurried(update.key);
        }
    }

    /// The changes that replace the switches' wanted entries within `keys`.
    pub fn replacing(
        &self,
        switches: impl IntoIterator<Item = NodeId>,
        keys: RangeInclusive<Key>,
        new: impl Fn(NodeId) -> Tables,
    ) -> Changes {
        let changes = switches.into_iter().flat_map(|switch| {
            let old = self.switches[switch.index()].wanted.0.range(keys.clone());
            let old = Tables(old.map(|(&key, action)| (key, action.clone())).collect());
            old.differences(&new(switch)).map(|update| (switch, update)).collect::<Changes>()
        });
        changes.collect()
    }

    pub fn is_done(&self, rollout: u64) -> bool {
        !self.rollouts.contains_key(&rollout)
    }

    pub fn is_settled(&self) -> bool {
        self.rollouts.is_empty() && self.switches.iter().all(Switch::is_settled)
    }

    /// Follows a new config, and lets go of what the rollouts still held back.
    pub fn renumber(&mut self, kept: &[Option<NodeId>]) {
        let rest =
            std::mem::take(&mut self.rollouts).into_values().flat_map(|rollout| rollout.phases.into_values());
        for (switch, key) in rest.flatten() {
            _ = self.switches[switch.index()].mark([key]);
        }
        let mut take = |old: NodeId| std::mem::take(&mut self.switches[old.index()]);
        self.switches = kept.iter().map(|old| old.map(&mut take).unwrap_or_default()).collect();
    }

    /// Begins the phases whose turn it is, and gives each switch the commands that it is free for.
    pub fn advance(&mut self, settings: &Settings, context: &mut Context) {
        let now = context.now();
        let switches = &mut self.switches;
        self.rollouts.retain(|_, Rollout { phases, awaited }| {
            loop {
                awaited.retain(|switch, &mut round| !switches[switch.index()].is_through(round, now));
                if !awaited.is_empty() {
                    return true;
                }
                let Some((_, keys)) = phases.pop_first() else { return false };
                awaited.extend(
                    keys.into_iter().map(|(switch, key)| (switch, switches[switch.index()].mark([key]))),
                );
            }
        });
        for (index, switch) in switches.iter_mut().enumerate() {
            let id = NodeId::new(index);
            while let Some(command) = switch.next_command(id, settings, now) {
                if let Command::Write(stages) = &command {
                    context.journal.counts.entries_written +=
                        stages.iter().map(Vec::len).sum::<usize>() as u64;
                }
                context.outputs.push(Output::Command(id, command));
            }
        }
    }
}
