//! The cables between switches, and whether probes still cross them.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use treegate_model::network::{Nanos, Network, Place};

use super::port_watch::PortWatch;
use super::probe::Way;

/// So many good rounds in a row bring a link back, so that a flapping one stays out.
const ROUNDS_TO_RECOVER: u32 = 3;
/// The counters must show a failure for so many rounds. In one alone, a backlog can end at one end first.
const COUNTED_ROUNDS: u32 = 2;
/// After so many good rounds in a row without a direct probe, a bridge must be in the link.
const ROUNDS_TO_FIND_A_BRIDGE: u32 = 3;

/// A switch repeats its notice every 100 ms for as long as it holds a link down.
const NOTICE_LASTS: Nanos = Nanos::millis(250);

/// A cable's two ends, the lower first.
pub type Ends = [Place; 2];

pub fn ends(a: Place, b: Place) -> Ends {
    [a.min(b), a.max(b)]
}

/// One link between switches, and when its probes were last heard.
#[derive(Clone, Debug, Default)]
pub struct Cable {
    pub is_in_config: bool,
    /// Whether probes have ever crossed it both ways.
    pub is_confirmed: bool,
    /// Probes need a CPU port at both ends. Without, the ends say whether they have a carrier, and perhaps whom they hear.
    pub is_probed: bool,
    pub lacks_carrier: [bool; 2],
    pub can_be_confirmed: bool,
    pub down_since: Option<Nanos>,
    /// Until then a switch's notice keeps it down, whatever the probes say.
    held_until: Nanos,
    /// While a round of probes is out: whether each end has heard its own.
    heard: Option<[bool; 2]>,
    pub next_probe: Nanos,
    /// The middle of the round that is out, until that has passed.
    pub half_time: Option<Nanos>,
    /// By end.
    pub watches: [PortWatch; 2],
    /// Rounds in a row that speak against its present state.
    streak: u32,
    /// The ends that have heard a direct probe in this round, and whether both did in the last.
    heard_directly: [bool; 2],
    pub is_direct: bool,
    /// Good rounds since either last did.
    bridged_rounds: u32,
}

/// All cables that the config lists or that probes have found.
#[derive(Default)]
pub struct Cabling {
    pub cables: BTreeMap<Ends, Cable>,
    at: FxHashMap<Place, Ends>,
    /// Probes that belong to no known cable: where each arrived, with where it came from and when.
    one_way: FxHashMap<Place, (Place, Nanos)>,
}

/// What is new about a probe that has come in.
pub enum Heard {
    Nothing,
    /// A probe in the other direction would make it a cable.
    OneWay,
    NewCable(Ends),
    /// A bridge joins three ports or more, of which only two can be a link.
    ThirdParty,
}

impl Cabling {
    /// The config's links count as up until probes say otherwise.
    pub fn new(network: &Network) -> Self {
        let mut cabling = Self::default();
        for link in network.links().filter(|&link| network.is_trunk(link)) {
            cabling.lay(network, ends(network.far_end(link), network.far_end(link.reverse())));
        }
        cabling
    }

    /// Replaces whatever either port led to.
    pub fn lay(&mut self, network: &Network, ends @ [a, b]: Ends) -> &mut Cable {
        for end in ends {
            self.remove(end);
        }
        self.at.extend(ends.map(|end| (end, ends)));
        let is_in_config = network.link_at(a.0, a.1).is_some_and(|link| network.far_end(link) == b);
        let is_probed = network.has_cpu_port(a.0) && network.has_cpu_port(b.0);
        self.cables.entry(ends).or_insert(Cable {
            is_in_config,
            is_probed,
            can_be_confirmed: is_probed,
            ..Cable::default()
        })
    }

    pub fn remove(&mut self, place: Place) {
        self.one_way.remove(&place);
        if let Some(ends) = self.at.get(&place).copied() {
            for end in ends.iter() {
                _ = self.at.remove(end);
            }
            self.cables.remove(&ends);
        }
    }

    pub fn at(&self, place: Place) -> Option<&Cable> {
        self.cables.get(self.at.get(&place)?)
    }

    /// Follows a switch's notice. Returns the cable's ends if it was up.
    pub fn take_down(&mut self, place: Place, now: Nanos) -> Option<Ends> {
        let ends = *self.at.get(&place)?;
        let cable = self.cables.get_mut(&ends)?;
        cable.held_until = now + NOTICE_LASTS;
        cable.down_since.is_none().then(|| {
            (cable.down_since, cable.streak, cable.watches) = (Some(now), 0, Default::default());
            ends
        })
    }

    /// Whether a switch is at the far end, or has been heard from there since `since`.
    pub fn is_trunk(&self, place: Place, since: Nanos) -> bool {
        self.at.contains_key(&place) || self.one_way.get(&place).is_some_and(|&(_, time)| time >= since)
    }

    /// A genuine probe has arrived. Older ones than `since` no longer count.
    pub fn hear(
        &mut self,
        network: &Network,
        [from, to]: [Place; 2],
        way: Way,
        now: Nanos,
        since: Nanos,
    ) -> Heard {
        let ends = ends(from, to);
        if let Some(cable) = self.cables.get_mut(&ends) {
            if let Some(heard) = &mut cable.heard {
                heard[usize::from(to == ends[1])] = true;
            }
            cable.heard_directly[usize::from(to == ends[1])] |= way == Way::Direct;
            return Heard::Nothing;
        }
        let works = |place| {
            self.at(place)
                .is_some_and(|cable| cable.is_confirmed && cable.down_since.is_none() && cable.streak == 0)
        };
        if way == Way::ThroughBridges && (works(from) || works(to)) {
            return Heard::ThirdParty;
        }
        let is_fresh =
            |heard: Option<&(Place, Nanos)>, far| heard.is_some_and(|h| h.0 == far && h.1 >= since);
        if from.0 != to.0 && is_fresh(self.one_way.get(&from), to) {
            self.lay(network, ends).is_confirmed = true;
            return Heard::NewCable(ends);
        }
        if is_fresh(self.one_way.insert(to, (from, now)).as_ref(), from) {
            Heard::Nothing
        } else {
            Heard::OneWay
        }
    }
}

impl Cable {
    /// Whether it has been seen, or has a carrier and could not be.
    pub fn is_believed(&self) -> bool {
        self.is_confirmed || !self.can_be_confirmed && self.down_since.is_none()
    }

    pub fn has_bridge(&self) -> bool {
        self.bridged_rounds >= ROUNDS_TO_FIND_A_BRIDGE
    }

    /// Returns whether the counters at its ends are to be read now, because a probe is overdue.
    pub fn needs_counters(&mut self, now: Nanos) -> bool {
        let is_half_time = self.half_time.take_if(|time| now >= *time).is_some();
        let is_overdue =
            is_half_time && self.down_since.is_none() && self.heard.is_some_and(|h| h != [true; 2]);
        if is_overdue {
            for watch in &mut self.watches {
                watch.unanswered += 1;
            }
        }
        is_overdue
    }

    /// Judges the round that is out, and begins another if `can_probe`. Returns whether the cable has
    /// gone up or down. Rounds are counted, not timed, so that a stalled controller fails no link.
    pub fn next_round(&mut self, can_probe: bool, most_misses: u32, now: Nanos) -> bool {
        let last = std::mem::replace(&mut self.heard, can_probe.then_some([false; 2]));
        let Some(heard) = last.filter(|_| can_probe) else {
            self.watches = Default::default();
            return false;
        };
        let is_good = heard == [true; 2];
        let is_up = self.down_since.is_none();
        self.is_confirmed |= is_good;
        let heard_directly = std::mem::take(&mut self.heard_directly);
        self.is_direct = heard_directly == [true; 2];
        self.bridged_rounds = if heard_directly.contains(&true) {
            0
        } else {
            self.bridged_rounds.saturating_add(is_good.into())
        };
        self.streak = if is_good == is_up { 0 } else { self.streak + 1 };
        let turns = match is_up {
            true => self.streak >= most_misses && self.counters_agree(COUNTED_ROUNDS.min(most_misses - 1)),
            false => self.streak >= ROUNDS_TO_RECOVER && now >= self.held_until,
        };
        if turns {
            self.streak = 0;
            self.down_since = is_up.then_some(now);
        }
        if turns || is_good {
            self.watches = Default::default();
        }
        turns
    }

    fn counters_agree(&self, rounds: u32) -> bool {
        let [a, b] = &self.watches;
        rounds == 0 || a.shows_failure(b, rounds) || b.shows_failure(a, rounds)
    }
}
