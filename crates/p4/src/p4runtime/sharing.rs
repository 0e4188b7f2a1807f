//! Which entities are treegate's in a program of the user's, and which ids they have there.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use tonic::Status;
use treegate_device::tables::entry::{Action, Key};
use treegate_p4info::FIRST_ID;

use super::proto::Entity;
use super::proto::p4info::{Counter, Meter, Table};
use super::schema::Schema;

/// The multicast groups and clone sessions.
const IDS: RangeInclusive<u32> = FIRST_ID + 1..=29_999;

impl Schema {
    pub fn owns(&self, entity: &Entity) -> bool {
        let id = entity
            .multicast_group()
            .map(|group| group.id)
            .or(entity.clone_session().map(|session| session.id));
        !self.is_shared
            || id.is_some_and(|id| IDS.contains(&id))
            || entity.table_entry.as_ref().is_some_and(|entry| self.by_id::<Table>(entry.table_id).is_ok())
            || entity
                .counter_entry
                .as_ref()
                .is_some_and(|entry| self.by_id::<Counter>(entry.counter_id).is_ok())
            || entity.meter_entry.as_ref().is_some_and(|entry| self.by_id::<Meter>(entry.meter_id).is_ok())
    }

    /// Whether the program has the entry's table.
    pub fn takes(&self, key: &Key) -> bool {
        !self.is_shared || key.is_replication() || self.by_name::<Table>(key.name()).is_ok()
    }

    /// What a multicast group or clone session is called on the switch.
    pub fn outer_id(&self, id: u32) -> u32 {
        if self.is_shared { id + FIRST_ID } else { id }
    }

    pub(super) fn inner_id(&self, id: u32) -> Result<u32, Status> {
        id.checked_sub(self.outer_id(0))
            .ok_or_else(|| Status::invalid_argument("the group is not treegate's"))
    }

    pub(super) fn with_outer_ids<'a>(&self, action: &'a Action) -> Cow<'a, Action> {
        let mut action = Cow::Borrowed(action);
        if self.is_shared {
            for id in action.to_mut().groups_mut() {
                *id = self.outer_id(*id);
            }
        }
        action
    }

    pub(super) fn with_inner_ids(&self, mut action: Action) -> Result<Action, Status> {
        for id in action.groups_mut() {
            *id = self.inner_id(*id)?;
        }
        Ok(action)
    }
}
