//! Load profiles for one day under a group's power limit: with global knowledge, or by an aggregator
//! that sees only the profiles that consumers offer.

mod approval;
mod group;

use std::time::Duration;

use anyhow::{Result, bail};
use good_lp::{Expression, Solution, Variable, constraint};

use crate::input::Series;
use crate::program::{Infeasible, Outcome, Program};
pub use group::Group;

/// Less is rounding, in kW or kWh.
const ROUNDING: f64 = 1e-6;

/// A consumer's power in each slot.
pub type Profile = Vec<f64>;

/// How the consumers come to their load profiles.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Mechanism {
    /// The least total cost, with knowledge of every consumer's costs
    Optimum,
    /// First come, first served; those in the way offer alternatives at a price
    Sequential,
    /// All offer ever lower loads in the overloaded slots, in order of preference
    Simultaneous,
}

/// A mechanism's result: a load profile for each consumer.
pub struct Agreement {
    pub profiles: Vec<Profile>,
    /// How many profiles the consumers have computed in all.
    pub offers: usize,
}

/// One consumer's day.
pub struct Party {
    pub name: String,
    /// The sum of a profile that meets its demand.
    total: f64,
    /// By slot: the most power, and what a kW costs.
    caps: Vec<f64>,
    costs: Vec<f64>,
}

/// One day's problem: the consumers, and each slot's power limit.
pub struct Day {
    pub parties: Vec<Party>,
    pub limits: Vec<f64>,
    /// For one call of the solver.
    time_limit: Duration,
}

impl Party {
    pub fn cost(&self, profile: &Profile) -> f64 {
        profile.iter().zip(&self.costs).map(|(power, cost)| power * cost).sum()
    }

    /// What it pays, and what it earns in slots that cost less than nothing.
    pub fn turnover(&self, profile: &Profile) -> f64 {
        profile.iter().zip(&self.costs).map(|(power, cost)| power * cost.abs()).sum()
    }

    /// Algorithm 1: the cheapest slots first, each up to its share of the cap. What is left then goes
    /// into the rest of the caps, so a consumer gives way as far as it can.
    fn profile(&self, shares: &[f64]) -> Profile {
        let mut slots: Vec<usize> = (0..self.caps.len()).collect();
        slots.sort_by(|&a, &b| self.costs[a].total_cmp(&self.costs[b]));
        let (mut profile, mut left) = (vec![0.0; slots.len()], self.total);
        for (slot, share) in
            slots.iter().map(|&slot| (slot, shares[slot])).chain(slots.iter().map(|&slot| (slot, 1.0)))
        {
            let more = left.min(share * self.caps[slot] - profile[slot]);
            (profile[slot], left) = (profile[slot] + more, left - more);
        }
        profile
    }

    /// Its `own` profile with the overload taken out of `slots`, and put where the others leave `room`.
    fn eased(&self, own: &Profile, room: &[f64], slots: &[usize]) -> Profile {
        let change = |slot: usize| if slots.contains(&slot) { room[slot] } else { room[slot].max(0.0) };
        let shares = (0..own.len()).map(|slot| (own[slot] + change(slot)) / self.caps[slot].max(ROUNDING));
        self.profile(&Vec::from_iter(shares.map(|share| share.clamp(0.0, 1.0))))
    }

    /// What it would do with no group limit.
    pub fn preferred(&self) -> Profile {
        self.profile(&vec![1.0; self.caps.len()])
    }
}

pub fn load<'a>(profiles: impl IntoIterator<Item = &'a Profile>) -> Profile {
    let add =
        |sum: Profile, profile: Profile| sum.iter().zip(profile).map(|(sum, power)| sum + power).collect();
    profiles.into_iter().cloned().reduce(add).unwrap_or_default()
}

impl Day {
    /// `prices` are one day's.
    pub fn new(group: &Group, prices: &Series, time_limit: Duration) -> Self {
        let parties = group.consumers.value.iter().map(|consumer| {
            let slots = prices.times.iter().zip(&prices.columns[0]).map(|(&time, price)| {
                let cost = consumer.hours.as_ref().map_or(Some(0.0), |hours| {
                    Some(hours.iter().find(|shift| shift.during.contains(time))?.cost.0)
                });
                cost.map_or((0.0, 0.0), |cost| (consumer.power.0, (price + cost) * prices.hours() / 1000.0))
            });
            let (caps, costs) = slots.unzip();
            Party {
                name: consumer.name.value.clone(),
                total: consumer.energy.0 / prices.hours(),
                caps,
                costs,
            }
        });
        let limit = |&time| {
            group
                .exceptions
                .iter()
                .find(|other| other.during.contains(time))
                .map_or(group.limit, |other| other.limit)
                .0
        };
        Self { parties: parties.collect(), limits: prices.times.iter().map(limit).collect(), time_limit }
    }

    /// Fails where no mechanism could succeed.
    pub fn optimum(&self) -> Result<Agreement> {
        let mut program = Program::default();
        let powers: Vec<Vec<Variable>> = self
            .parties
            .iter()
            .map(|party| party.caps.iter().map(|&cap| program.real(0.0, cap)).collect())
            .collect();
        for (party, powers) in self.parties.iter().zip(&powers) {
            let name = format!("{}: its `energy`, within its `power` and `hours`", party.name);
            program.limit(&name, constraint!(powers.iter().sum::<Expression>() == party.total));
            program.cost +=
                powers.iter().zip(&party.costs).map(|(&power, &cost)| cost * power).sum::<Expression>();
        }
        for (slot, &limit) in self.limits.iter().enumerate() {
            let load: Expression = powers.iter().map(|powers| powers[slot]).sum();
            program.limit(&format!("the group's limit of {limit} kW"), constraint!(load <= limit));
        }
        match program.solve(Duration::from_secs(3600)) {
            Outcome::Optimal(values) => {
                let profiles = powers
                    .iter()
                    .map(|powers| powers.iter().map(|&power| values.value(power).max(0.0)).collect());
                Ok(Agreement { profiles: profiles.collect(), offers: 0 })
            }
            Outcome::Infeasible => Err(Infeasible(program.conflict(self.time_limit)))?,
            _ => bail!("the solver has failed"),
        }
    }

    fn overloaded(&self, load: &Profile) -> Vec<usize> {
        (0..load.len()).filter(|&slot| load[slot] > self.limits[slot] + ROUNDING).collect()
    }
}
