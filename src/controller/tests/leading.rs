use super::*;
use crate::Config;
use crate::controller::{Action, Controller, Event, State, Time};
use crate::network::NodeId;
use crate::p4runtime::agent::Report;
use crate::p4runtime::agent::Standing::{self, Taken, Vacant};

const TERM: u128 = 1 << 64;

/// A controller that bids for the lead, and its time.
struct Candidate(Controller, Time);

impl Candidate {
    fn new(takes_over: bool) -> Self {
        let config = Config::parse("switches: [a, b]").unwrap();
        let time = Time::default();
        Self(Controller::new(config, State::default(), ([0; 32], 7), takes_over, time).unwrap(), time)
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
                    Action::Claim => self.0.handle(Event::Claimed(Ok(Box::default())), self.1),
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
