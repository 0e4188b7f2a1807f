//! Arbitration on a switch that the user's controller uses too.
//!
//! There treegate has a role of its own. PI, as in BMv2 and the SDE, ignores roles, so treegate's election ids also lie
//! above any that another controller would choose. Only such ids count as a rival's.

use crate::p4runtime::proto::{Role, Uint128};

const ROLE: &str = "treegate";
const FIRST_SHARED_ID: u128 = 1 << 64;

/// How a client's ids appear on the wire.
#[derive(Clone, Copy)]
pub(crate) struct Election {
    pub is_shared: bool,
}

impl Election {
    pub fn role_name(self) -> String {
        if self.is_shared { ROLE.to_owned() } else { String::new() }
    }

    pub fn role(self) -> Option<Role> {
        self.is_shared.then(|| Role { name: self.role_name(), ..Role::default() })
    }

    pub fn outer(self, id: u128) -> u128 {
        if self.is_shared { id.saturating_add(FIRST_SHARED_ID) } else { id }
    }

    pub fn on_the_wire(self, id: Option<u128>) -> Option<Uint128> {
        id.map(|id| self.outer(id).into())
    }

    /// `None` for the id of a controller that is no treegate.
    pub fn inner(self, id: u128) -> Option<u128> {
        id.checked_sub(self.outer(0))
    }
}
