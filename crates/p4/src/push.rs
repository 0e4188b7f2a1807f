//! Replaces a switch's pipeline, and leaves nothing of the old one's replication.
//!
//! A push empties the tables, but BMv2 keeps its multicast groups. Its server forgets them, so they cannot be
//! read any more, and a new group with the same id gets the old replicas as well.

use treegate_device::tables::replication::FIXED_GROUPS;

use crate::apply::BATCH;
use crate::p4runtime::proto::{CloneSession, Entity, MulticastGroup, Update, UpdateKind};
use crate::session::primary::Primary;
use crate::session::transport::Error;

pub async fn replace(primary: &Primary) -> Result<(), Error> {
    for wildcard in [CloneSession::default().into(), MulticastGroup::default().into()] {
        delete_all(primary, wildcard).await?;
    }
    primary.push_program().await?;
    // Groups that an earlier push has hidden end when their id is deleted.
    for kind in [UpdateKind::Insert, UpdateKind::Delete] {
        let groups = FIXED_GROUPS.map(|id| {
            Update::new(kind, MulticastGroup { id: primary.schema().outer_id(id), replicas: Vec::new() })
        });
        primary.write(groups.collect()).await?;
    }
    Ok(())
}

/// A switch with no pipeline refuses to be read, and has nothing to delete.
async fn delete_all(primary: &Primary, wildcard: Entity) -> Result<(), Error> {
    let entities = match primary.session.read(vec![wildcard]).await {
        Err(Error::Refused { .. }) => return Ok(()),
        entities => entities?,
    };
    for batch in entities.chunks(BATCH) {
        let deletions = batch.iter().map(|entity| Update::new(UpdateKind::Delete, entity.clone()));
        primary.write(deletions.collect()).await?;
    }
    Ok(())
}
