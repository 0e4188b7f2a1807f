use serde_json::Value;
use treegate_device::agent::Standing::{Taken, Vacant};
use treegate_device::agent::{Report, Standing};
use treegate_model::Config;
use treegate_model::network::NodeId;

use super::*;
use crate::{Action, Claimed, Controller, Event, State, StoreError, Time};

const TERM: u128 = 1 << 64;

/// A controller that bids for the lead, and its time.
struct Candidate(Controller, Time);

impl Candidate {
    fn new(takes_over: bool) -> Self {
        let config = Config::parse("switches: [a, b]").unwrap();
        let time = Time::default();
        Self(
            Controller::new(
                config,
                super::drivers::software,
                State::default(),
                ([0; 32], 7),
                takes_over,
                time,
            )
            .unwrap(),
            time,
        )
    }

    /// Returns the bids that follow within `millis`.
    fn hears(&mut self, news: &[(usize, Standing, u128)], millis: i64) -> Vec<Option<u128>> {
        for &(switch, standing, highest_id) in news {
            self.0.handle(
                Event::Switch(NodeId::new(switch), Report::Standing { standing, highest_id }),
                self.1,
            );
        }
        let mut bids = Vec::new();
        for _ in 0..millis {
            self.1.steady += Nanos::millis(1);
            self.0.handle(Event::Tick, self.1);
            for action in self.0.actions() {
                match action {
                    Action::Claim(term) => {
                        let claimed = Claimed { state: State::default(), term };
                        self.0.handle(Event::Claimed(Ok(Box::new(claimed))), self.1)
                    }
                    Action::Plan(job) => self.0.handle(Event::Planned(Box::new(job.run())), self.1),
                    Action::Store(_) => self.0.handle(Event::Stored(Ok(())), self.1),
                    Action::Bid(id) => bids.push(id),
                    _ => {}
                }
            }
        }
        bids
    }
}

#[test]
fn a_standby_waits_until_no_switch_has_a_primary() {
    let mut standby = Candidate::new(false);
    assert_eq!(standby.hears(&[(0, Taken, TERM), (1, Vacant, 0)], 2000), []);
    assert_eq!(standby.hears(&[(0, Vacant, 3)], 500), []);
    assert_eq!(standby.hears(&[], 200), [Some(2 * TERM + 7)]);
}

#[test]
fn a_leader_yields_to_a_living_rival_and_outbids_a_gone_one() {
    let mut leader = Candidate::new(false);
    assert_eq!(leader.hears(&[(0, Vacant, 0), (1, Vacant, 0)], 5), [Some(TERM + 7)]);
    assert_eq!(leader.hears(&[(1, Taken, TERM + 2)], 5), []);
    assert_eq!(leader.hears(&[(1, Vacant, TERM + 8)], 5), [Some(2 * TERM + 7)]);
    assert_eq!(leader.hears(&[(1, Taken, 2 * TERM + 8)], 5), [None]);
}

#[test]
fn take_over_outbids_at_once() {
    assert_eq!(Candidate::new(true).hears(&[(0, Taken, TERM), (1, Taken, TERM)], 5), [Some(2 * TERM + 7)]);
}

/// Two controllers with one state file and one switch, in steps of a millisecond.
struct Rivals {
    controllers: [Controller; 2],
    /// For each controller, the events on their way to it and when they arrive.
    inboxes: [Vec<(i64, Event)>; 2],
    bids: [Option<u128>; 2],
    highest_id: u128,
    holder: Option<usize>,
    term: u64,
    claims: usize,
}

impl Rivals {
    /// The second starts `lag` after the first. Returns their roles after 20 s.
    fn race(&mut self, lag: i64, planning_time: i64) -> [Value; 2] {
        for now in 0..20_000 {
            for who in (0..2).filter(|&who| now >= lag * who as i64) {
                if now == lag * who as i64 {
                    self.tell(who, now);
                }
                let time = Time { steady: Nanos::millis(now), ..Time::default() };
                self.controllers[who].handle(Event::Overrun(0), time);
                for (_, event) in self.inboxes[who].extract_if(.., |(due, _)| *due <= now) {
                    self.controllers[who].handle(event, time);
                }
                for action in self.controllers[who].actions() {
                    self.perform(who, action, now, planning_time);
                }
            }
        }
        self.controllers.each_ref().map(|controller| serde_json::json!(controller.health())["role"].take())
    }

    fn perform(&mut self, who: usize, action: Action, now: i64, planning_time: i64) {
        match action {
            Action::Claim(least_term) => {
                self.holder = Some(who);
                self.term = least_term.max(self.term + 1);
                self.claims += 1;
                let claimed = Claimed { state: State::default(), term: self.term };
                self.inboxes[who].push((now + 5, Event::Claimed(Ok(Box::new(claimed)))));
            }
            Action::Plan(job) => {
                self.inboxes[who].push((now + planning_time, Event::Planned(Box::new(job.run()))))
            }
            Action::Store(_) => {
                let result = if self.holder == Some(who) { Ok(()) } else { Err(StoreError::Superseded) };
                self.inboxes[who].push((now + 1, Event::Stored(result)));
            }
            Action::Bid(id) => {
                self.bids[who] = id;
                self.highest_id = self.highest_id.max(id.unwrap_or(0));
                self.tell(0, now);
                self.tell(1, now);
            }
            _ => {}
        }
    }

    /// P4Runtime, section 5.3: the primary is the client with the highest id that the switch has seen.
    fn tell(&mut self, who: usize, now: i64) {
        let standing = match self.bids.iter().position(|&bid| bid == Some(self.highest_id)) {
            None => Vacant,
            Some(primary) if primary == who => Standing::Ours,
            Some(_) => Taken,
        };
        let report = Report::Standing { standing, highest_id: self.highest_id };
        self.inboxes[who].push((now + 1, Event::Switch(NodeId::new(0), report)));
    }
}

#[test]
fn of_two_rivals_one_leads_after_a_claim_each_however_long_a_plan_takes() {
    let config = Config::parse("switches: [a]").unwrap();
    for takes_over in [[false, false], [false, true], [true, false], [true, true]] {
        for (lag, planning_time) in [(0, 4000), (3, 4000), (3, 1), (600, 4000), (5000, 4000)] {
            // The first has the higher nonce, which must not win against a later claim.
            let controllers = [0, 1].map(|who| {
                let secrets = ([0; 32], 9 - who as u64);
                Controller::new(
                    config.clone(),
                    super::drivers::software,
                    State::default(),
                    secrets,
                    takes_over[who],
                    Time::default(),
                )
                .unwrap()
            });
            let mut rivals = Rivals {
                controllers,
                inboxes: Default::default(),
                bids: [None; 2],
                highest_id: 0,
                holder: None,
                term: 0,
                claims: 0,
            };
            let roles = rivals.race(lag, planning_time);
            let holder = rivals.holder.unwrap();
            assert_eq!([&roles[holder], &roles[1 - holder]], ["leader", "standby"], "{takes_over:?} {lag}");
            assert!(rivals.claims <= 2, "{} claims", rivals.claims);
        }
    }
}
