//! Stands in for another controller in tests.

use std::sync::Arc;
use std::time::Duration;

use treegate_device::tables::replication::{FIXED_GROUPS, instance};
use treegate_model::network::Switch;

use super::Session;
use super::transport::Error;
use crate::p4runtime::proto::{MulticastGroup, Replica, Update, UpdateKind};

/// Pushes the pipeline under another cookie, twice. Each time it leaves multicast groups with treegate's ids,
/// which copy to the first few ports.
pub async fn use_as_another_controller(switch: &Switch) -> Result<(), Error> {
    let mut session = Session::connect(switch, Duration::from_secs(30)).await?;
    if let Some(program) = Arc::get_mut(&mut session.program) {
        program.cookie ^= 1;
    }
    let primary = session.become_primary(true).await?;
    for _ in 0..2 {
        primary.push_program().await?;
        let replica = |port| Replica { egress_port: Some(port), instance: instance::HOST.into(), port: None };
        let group = |id| MulticastGroup { id, replicas: (1..=4).map(replica).collect() };
        primary.write(FIXED_GROUPS.map(|id| Update::new(UpdateKind::Insert, group(id))).collect()).await?;
    }
    primary.resign().await;
    Ok(())
}
