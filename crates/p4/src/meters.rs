//! Sets the meters that limit what each port sends to the controller.

use tonic::Status;
use treegate_device::counters::Meter;

use crate::p4runtime::proto::{Index, MeterConfig, MeterEntry, Update, UpdateKind, p4info};
use crate::p4runtime::schema::Object;
use crate::session::primary::Primary;
use crate::session::transport::Error;

/// A second's worth may come at once. Returns the first refusal, if there is one.
pub async fn limit(primary: &Primary, frames_a_second: u32) -> Result<Option<Status>, Error> {
    let rate = i64::from(frames_a_second);
    let config = MeterConfig { cir: rate, cburst: rate, pir: rate, pburst: rate };
    let mut updates = Vec::new();
    for meter in Meter::ALL {
        let info: &p4info::Meter = match primary.schema().by_name(meter.name()) {
            Ok(info) => info,
            Err(status) => return Ok(Some(status)),
        };
        // Servers that are built on PI take no wildcard here.
        for index in 0..info.size {
            let entry = MeterEntry {
                meter_id: info.id(),
                index: Some(Index { index }),
                config: Some(config.clone()),
            };
            updates.push(Update::new(UpdateKind::Modify, entry));
        }
    }
    Ok(primary.write(updates).await?.into_iter().next().map(|(_, status)| status))
}
