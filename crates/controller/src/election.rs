//! Which of several controllers leads. The switches decide, by P4Runtime arbitration.
//!
//! A controller bids only while no switch has another primary, and then with one id on all of them.
//! Its term comes with its claim to the state file, and is above that of every earlier claim. It bids
//! as soon as it has that. So if two try at once, the file and all switches go to the one that claimed last.
//!
//! With the state in etcd, a lease there comes first. Its new holder outbids the last one, which may hang.

use treegate_device::agent::Standing;
use treegate_model::network::{Nanos, NodeId};

/// A leader gets this long to come back to a restarted switch before a standby takes its place.
const HOLD_OFF: Nanos = Nanos::millis(600);
/// Switches that have not answered by then do not delay the start.
const ARBITRATION_TIMEOUT: Nanos = Nanos::seconds(1);

/// Between standing by and leading, a controller claims the state file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Standby,
    /// Has won, and waits for the stored state.
    Claiming,
    /// Has bid with this id, and works out the switches' entries.
    Preparing(u128),
    Leader(u128),
}

/// What one switch has last answered to our arbitration.
#[derive(Clone, Copy, PartialEq)]
enum Arbitration {
    Unheard,
    Unreachable,
    Heard(Standing),
}

/// This controller's role, and what the switches have said of the others.
pub struct Election {
    pub role: Role,
    /// The low half of our ids, which tells them from any other controller's.
    nonce: u64,
    arbitrations: Vec<Arbitration>,
    highest_id: u128,
    started: Nanos,
    not_before: Nanos,
    /// Whether to outbid a living primary, once.
    takes_over: bool,
    /// `None` where the state is a file.
    holds_lease: Option<bool>,
}

impl Election {
    pub fn new(switches: usize, nonce: u64, takes_over: bool, now: Nanos) -> Self {
        let arbitrations = vec![Arbitration::Unheard; switches];
        Self {
            role: Role::Standby,
            nonce,
            arbitrations,
            highest_id: 0,
            started: now,
            not_before: now,
            takes_over,
            holds_lease: None,
        }
    }

    /// Returns whether the switch knows of a higher id than ours.
    pub fn hear(&mut self, switch: NodeId, standing: Standing, highest_id: u128, now: Nanos) -> bool {
        self.set_arbitration(switch, Arbitration::Heard(standing), now);
        self.highest_id = self.highest_id.max(highest_id);
        self.own_id().is_some_and(|id| highest_id > id)
    }

    pub fn lose(&mut self, switch: NodeId, now: Nanos) {
        self.set_arbitration(switch, Arbitration::Unreachable, now);
    }

    fn set_arbitration(&mut self, switch: NodeId, arbitration: Arbitration, now: Nanos) {
        if self.is_taken() {
            self.not_before = now + HOLD_OFF;
        }
        self.arbitrations[switch.index()] = arbitration;
    }

    /// Whether a standby should now claim the lead.
    pub fn is_won(&self, now: Nanos) -> bool {
        let is_complete =
            !self.arbitrations.contains(&Arbitration::Unheard) || now - self.started >= ARBITRATION_TIMEOUT;
        let is_free = self.takes_over || !self.is_taken() && now >= self.not_before;
        self.role == Role::Standby && is_complete && is_free && self.is_in_touch() && !self.lacks_lease()
    }

    pub fn is_in_touch(&self) -> bool {
        self.arbitrations.iter().any(|arbitration| matches!(arbitration, Arbitration::Heard(_)))
    }

    /// Whether it has stepped back, and no switch has said anything since.
    pub fn is_unheard(&self) -> bool {
        self.highest_id > 0
            && self.arbitrations.iter().all(|arbitration| *arbitration == Arbitration::Unheard)
    }

    pub fn set_lease(&mut self, is_held: bool) {
        self.holds_lease = Some(is_held);
        self.takes_over = is_held;
    }

    pub fn lacks_lease(&self) -> bool {
        self.holds_lease == Some(false)
    }

    /// The id that this controller has bid with.
    pub fn own_id(&self) -> Option<u128> {
        match self.role {
            Role::Standby | Role::Claiming => None,
            Role::Preparing(id) | Role::Leader(id) => Some(id),
        }
    }

    /// A term is the high half of an id. This one is above all that the switches have told of.
    pub fn next_term(&self) -> u64 {
        ((self.highest_id >> 64) as u64).saturating_add(1)
    }

    /// Returns the id to bid with.
    pub fn bid(&mut self, term: u64) -> u128 {
        let id = u128::from(term) << 64 | u128::from(self.nonce);
        self.highest_id = self.highest_id.max(id);
        self.takes_over = false;
        self.role = match self.role {
            Role::Leader(_) => Role::Leader(id),
            _ => Role::Preparing(id),
        };
        id
    }

    pub fn lead(&mut self) {
        if let Role::Preparing(id) = self.role {
            self.role = Role::Leader(id);
        }
    }

    /// Whether it is between standing by and leading.
    pub fn is_under_way(&self) -> bool {
        matches!(self.role, Role::Claiming | Role::Preparing(_))
    }

    pub fn step_back(&mut self, now: Nanos) {
        (self.role, self.takes_over, self.started, self.not_before) =
            (Role::Standby, false, now, now + HOLD_OFF);
        for arbitration in
            self.arbitrations.iter_mut().filter(|arbitration| **arbitration != Arbitration::Unreachable)
        {
            *arbitration = Arbitration::Unheard;
        }
    }

    /// Follows a new config. `kept` has each switch's earlier id.
    pub fn renumber(&mut self, kept: &[Option<NodeId>]) {
        self.arbitrations = kept
            .iter()
            .map(|old| old.map_or(Arbitration::Unheard, |old| self.arbitrations[old.index()]))
            .collect();
    }

    pub fn is_taken(&self) -> bool {
        self.arbitrations.contains(&Arbitration::Heard(Standing::Taken))
    }
}
