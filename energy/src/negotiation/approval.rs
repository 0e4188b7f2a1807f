//! The two mechanisms in which the aggregator only picks among offers (Sections IV-B and IV-C).

use good_lp::{Expression, Solution, Variable, constraint};

use super::{Agreement, Day, Profile, ROUNDING, load};
use crate::program::{Outcome, Program};

/// By this share of its power, a consumer lowers its load in an overloaded slot in each round.
const STEP: f64 = 0.01;
const MOST_ROUNDS: usize = 300;

/// One consumer's profiles, each with what the aggregator minimizes.
#[derive(Default)]
struct Offers(Vec<(Profile, f64)>);

impl Offers {
    /// Returns whether the profile is new.
    fn add(&mut self, profile: Profile, weight: f64) -> bool {
        let is_new =
            self.0.iter().all(|(other, _)| other.iter().zip(&profile).any(|(a, b)| (a - b).abs() > ROUNDING));
        self.0.extend(is_new.then_some((profile, weight)));
        is_new
    }
}

impl Day {
    /// `on_step` is told the share that is done.
    pub fn sequential(&self, on_step: impl Fn(f64)) -> Option<Agreement> {
        let (mut approved, mut count) = (Vec::new(), 0);
        for (index, newcomer) in self.parties.iter().enumerate() {
            on_step(index as f64 / self.parties.len() as f64);
            approved.push(newcomer.preferred());
            let mut offers: Vec<Offers> = self
                .parties
                .iter()
                .zip(&approved)
                .map(|(party, own)| Offers(vec![(own.clone(), party.cost(own))]))
                .collect();
            self.make_room(&mut approved, &mut offers)?;
            count += 1 + offers.iter().map(|offers| offers.0.len() - 1).sum::<usize>();
        }
        Some(Agreement { profiles: approved, offers: count })
    }

    /// Those with load in an overloaded slot offer to ease it, to ease all such slots, and to avoid all
    /// that have been full. If no combination fits, the one with the least overload is the next to start from.
    fn make_room(&self, profiles: &mut Vec<Profile>, offers: &mut [Offers]) -> Option<()> {
        let mut shares = vec![1.0; self.limits.len()];
        loop {
            let total = load(&*profiles);
            let overloaded = self.overloaded(&total);
            if overloaded.is_empty() {
                return Some(());
            }
            overloaded.iter().for_each(|&slot| shares[slot] = 0.0);
            let room = Vec::from_iter(total.iter().zip(&self.limits).map(|(load, limit)| limit - load));
            let mut has_news = false;
            for ((party, own), offers) in self.parties.iter().zip(&*profiles).zip(&mut *offers) {
                if overloaded.iter().any(|&slot| own[slot] > ROUNDING) {
                    let easings = [&overloaded[..]].into_iter().chain(overloaded.chunks(1));
                    let eased = easings.map(|slots| party.eased(own, &room, slots));
                    for profile in eased.chain([party.profile(&shares)]) {
                        has_news |= offers.add(profile.clone(), party.cost(&profile));
                    }
                }
            }
            if !has_news || offers.iter().any(|offers| offers.0.len() > MOST_ROUNDS) {
                return None;
            }
            *profiles = self.select(offers, false).or_else(|| self.select(offers, true))?;
        }
    }

    pub fn simultaneous(&self, on_step: impl Fn(f64)) -> Option<Agreement> {
        let (mut offers, mut shares) =
            (Vec::from_iter(self.parties.iter().map(|_| Offers::default())), vec![1.0; self.limits.len()]);
        for round in 1..=MOST_ROUNDS {
            on_step(round as f64 / MOST_ROUNDS as f64);
            let latest: Vec<Profile> = self.parties.iter().map(|party| party.profile(&shares)).collect();
            let overloaded = self.overloaded(&load(&latest));
            let news = offers
                .iter_mut()
                .zip(&latest)
                .map(|(offers, profile)| offers.add(profile.clone(), offers.0.len() as f64));
            let chosen =
                (news.filter(|&is_new| is_new).count() > 0).then(|| self.select(&offers, false)).flatten();
            if let Some(profiles) = chosen.or(overloaded.is_empty().then_some(latest)) {
                return Some(Agreement {
                    profiles,
                    offers: offers.iter().map(|offers| offers.0.len()).sum(),
                });
            }
            overloaded.iter().for_each(|&slot| shares[slot] = (shares[slot] - STEP).max(0.0));
        }
        None
    }

    /// One offer of each consumer: within the limit at the least weight, or else with the least overload.
    fn select(&self, offers: &[Offers], may_overload: bool) -> Option<Vec<Profile>> {
        let (mut program, mut loads) = (Program::default(), vec![Expression::default(); self.limits.len()]);
        let picks: Vec<Vec<Variable>> =
            offers.iter().map(|offers| offers.0.iter().map(|_| program.binary()).collect()).collect();
        for (Offers(offers), picks) in offers.iter().zip(&picks) {
            program.require(constraint!(picks.iter().sum::<Expression>() == 1));
            for ((profile, weight), &pick) in offers.iter().zip(picks) {
                program.cost += if may_overload { 0.0 } else { weight - offers[0].1 } * pick;
                loads
                    .iter_mut()
                    .zip(profile)
                    .filter(|(_, power)| **power > 0.0)
                    .for_each(|(load, &power)| *load += power * pick);
            }
        }
        for (load, &limit) in loads.into_iter().zip(&self.limits) {
            let overload = program.real(0.0, if may_overload { f64::INFINITY } else { 0.0 });
            program.cost += overload;
            program.require(constraint!(load <= overload + limit));
        }
        let (Outcome::Optimal(values) | Outcome::Feasible(values)) = program.solve(self.time_limit) else {
            return None;
        };
        let picked = |(offers, picks): (&Offers, &Vec<Variable>)| {
            Some(offers.0[picks.iter().position(|&pick| values.value(pick) > 0.5)?].0.clone())
        };
        let profiles: Vec<Profile> = offers.iter().zip(&picks).map(picked).collect::<Option<_>>()?;
        (may_overload || self.overloaded(&load(&profiles)).is_empty()).then_some(profiles)
    }
}
