//! A new schedule, with the groups left as they are. So their number does not count.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rayon::prelude::*;
use treegate_device::Drivers;
use treegate_device::tables::{Compiler, Tables};
use treegate_model::Config;
use treegate_model::config::Intent;
use treegate_model::network::{LinkId, NodeId};
use treegate_optimizers::effort::Monitor;
use treegate_optimizers::tas;
use treegate_optimizers::tas::Subset;
use treegate_plan::{Plan, ScheduleFile};

use super::Model;
use crate::schedule_change::ScheduleChange;

/// What a new schedule is for.
pub enum StreamChange {
    Add(Arc<Intent>),
    /// By name.
    Remove(String),
    /// The same streams, with all the time that the search for the rejected ones takes.
    Retry,
}

/// The job that makes the schedule.
pub struct Reschedule {
    id: u64,
    change: StreamChange,
    /// Those in force, without their groups.
    config: Config,
    plan: Plan,
    drivers: Drivers,
    monitor: Arc<Monitor>,
}

/// Its result.
pub struct Rescheduled {
    pub id: u64,
    /// `None` if a request would get a stream rejected or moved. A whole plan then has the last word.
    pub schedule: Option<NewSchedule>,
}

/// A schedule in the forms that the model, the switches and the log need.
pub struct NewSchedule {
    pub problem: tas::Problem,
    pub solution: tas::Solution,
    /// By switch.
    pub tables: Vec<Tables>,
    /// Against the one in force.
    pub change: ScheduleChange,
}

impl Reschedule {
    pub fn new(id: u64, change: StreamChange, model: &Model, monitor: Arc<Monitor>) -> Self {
        Self {
            id,
            change,
            config: model.config.without_groups(),
            plan: model.plan.outline(|_| false),
            drivers: model.drivers,
            monitor,
        }
    }

    pub fn run(self) -> Rescheduled {
        Rescheduled { id: self.id, schedule: self.schedule() }
    }

    fn schedule(&self) -> Option<NewSchedule> {
        let mut config = self.config.clone();
        let mut plan = self.plan.clone();
        match &self.change {
            StreamChange::Add(intent) => {
                if !config.extend([&**intent].into_iter()).is_empty() {
                    return None;
                }
                self.admit_last(&mut config, &mut plan);
            }
            StreamChange::Remove(name) => {
                let gone = config.tas.streams.position(|stream| stream.name == *name)?;
                let trees = plan.tas.trees_of(&config.tas, gone);
                let freed: Vec<LinkId> = trees.flat_map(|tree| tree.links).copied().collect();
                let others =
                    Subset::new(&config.tas, config.tas.streams.keys().filter(|&index| index != gone));
                plan.tas = others.narrow_solution(plan.tas);
                config.tas = others.problem;
                plan.reschedule(&config, &freed, &self.monitor);
            }
            StreamChange::Retry => plan.reschedule(&config, &[], &self.monitor),
        }
        let is_request = !matches!(self.change, StreamChange::Retry);
        if is_request && self.disturbs(&plan.tas) {
            return None;
        }

        let changes = Changes::between((&self.config, &self.plan), (&config, &plan));
        let changed_switches = changes.switches(&config, &plan.tas);
        let compiler = Compiler::new(&config, &plan);
        let tables = (0..config.network.switches().len()).into_par_iter().map(NodeId::new).map(|switch| {
            let driver = (self.drivers)(config.network.switch(switch));
            let tables = driver.schedule(&compiler, switch);
            let needs_check = is_request && changed_switches.contains(&switch);
            (!needs_check || driver.check_fit(&config, switch, &tables).is_ok()).then_some(tables)
        });
        let tables = tables.collect::<Option<_>>()?;
        let change = ScheduleChange::between(
            &changes.excerpt(&self.config, &self.plan),
            &changes.excerpt(&config, &plan),
        );
        Some(NewSchedule { problem: config.tas, solution: plan.tas, tables, change })
    }

    /// One stream more makes no room for those that are rejected, so they are left out of the search.
    fn admit_last(&self, config: &mut Config, plan: &mut Plan) {
        let last = config.tas.streams.last_key();
        let wanted = Subset::new(&config.tas, plan.tas.carried().chain(last));
        let rejected = std::mem::take(&mut plan.tas.rejected);
        let whole = std::mem::replace(&mut config.tas, wanted.problem.clone());
        plan.tas = wanted.narrow_solution(std::mem::take(&mut plan.tas));
        plan.reschedule(config, &[], &self.monitor);
        plan.tas = wanted.widen(std::mem::take(&mut plan.tas));
        plan.tas.rejected.splice(0..0, rejected);
        config.tas = whole;
    }

    /// Whether a stream has to move, or one is rejected that was not before.
    fn disturbs(&self, new: &tas::Solution) -> bool {
        let known: BTreeSet<&str> = self.plan.tas.rejected.iter().map(|rejection| &*rejection.name).collect();
        !new.moved.is_empty() || new.rejected.iter().any(|rejection| !known.contains(&*rejection.name))
    }
}

/// Where two schedules differ.
struct Changes<'a> {
    streams: BTreeSet<&'a str>,
    ports: BTreeSet<LinkId>,
    has_new_cycle: bool,
}

impl<'a> Changes<'a> {
    fn between((old_config, old): (&'a Config, &Plan), (config, new): (&'a Config, &Plan)) -> Self {
        let old = &old.tas;
        let new = &new.tas;
        let names = old_config.tas.streams.iter_enumerated().map(|(index, stream)| (&*stream.name, index));
        let mut unmatched: BTreeMap<&str, _> = names.collect();
        let mut streams = BTreeSet::new();
        for (index, stream) in config.tas.streams.iter_enumerated() {
            let is_same = unmatched.remove(&*stream.name).is_some_and(|before| {
                old.streams.get(&before) == new.streams.get(&index)
                    && old.shaped.get(&before) == new.shaped.get(&index)
            });
            if !is_same {
                streams.insert(&*stream.name);
            }
        }
        streams.extend(unmatched.into_keys());
        let ports = config.network.links().filter(|&link| {
            old.ports.get(&link) != new.ports.get(&link) || old.queues_at(link).ne(new.queues_at(link))
        });
        Self { streams, ports: ports.collect(), has_new_cycle: old.cycle != new.cycle }
    }

    /// Those that may have more entries, or larger ones, under the new schedule.
    fn switches(&self, config: &Config, new: &tas::Solution) -> BTreeSet<NodeId> {
        let network = &config.network;
        if self.has_new_cycle {
            return network.switches().collect();
        }
        let trees = new.trees(&config.tas).filter(|tree| self.streams.contains(&*tree.stream.name));
        let crossed = trees.flat_map(|tree| tree.links).map(|&link| network.link(link).to);
        crossed.chain(self.ports.iter().map(|&link| network.link(link).from)).collect()
    }

    /// One of the two schedules, with only the streams and ports that differ.
    fn excerpt(&self, config: &Config, plan: &Plan) -> ScheduleFile {
        let mut plan = plan.clone();
        plan.tas.streams.retain(|&index, _| self.streams.contains(&*config.tas.streams[index].name));
        plan.tas.shaped.retain(|&index, _| self.streams.contains(&*config.tas.streams[index].name));
        plan.tas.ports.retain(|link, _| self.ports.contains(link));
        plan.tas.queues.retain(|(link, _), _| self.ports.contains(link));
        plan.schedule_by_names(config)
    }
}
