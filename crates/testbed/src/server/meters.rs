//! The configurations of the P4 program's meters.

use std::collections::BTreeMap;

use tonic::Status;
use treegate_device::counters::Meter;
use treegate_p4::p4runtime::proto;
use treegate_p4::p4runtime::proto::{Entity, Index, MeterEntry, p4info};
use treegate_p4::p4runtime::schema::Object;
use treegate_p4::program::SCHEMA;
use treegate_switch::bridge::engine::Change;
use treegate_switch::dataplane::MeterConfig;

use super::store::{indices, one_or_all};

/// What clients have written, by meter and index.
#[derive(Default)]
pub struct Meters(BTreeMap<(Meter, u8), proto::MeterConfig>);

impl Meters {
    pub fn read(&self, filter: &MeterEntry) -> Result<Vec<Entity>, Status> {
        let mut entities = Vec::new();
        for info in one_or_all::<p4info::Meter>(filter.meter_id)? {
            for index in indices(filter.index.as_ref(), info.size)? {
                let config = self.0.get(&(meter(info)?, index as u8)).cloned();
                entities
                    .push(MeterEntry { meter_id: info.id(), index: Some(Index { index }), config }.into());
            }
        }
        Ok(entities)
    }

    /// Without an index, all of the meter's cells are written. Without a config, they are reset.
    pub fn write(&mut self, entry: &MeterEntry, changes: &mut Vec<Change>) -> Result<(), Status> {
        let info: &p4info::Meter = SCHEMA.by_id(entry.meter_id)?;
        let meter = meter(info)?;
        let is_valid = |config: &proto::MeterConfig| {
            (0..=config.pir).contains(&config.cir) && config.cburst >= 0 && config.pburst >= 0
        };
        if !entry.config.as_ref().is_none_or(is_valid) {
            return Err(Status::invalid_argument(
                "no rate or burst may be negative, nor the CIR above the PIR",
            ));
        }
        for index in indices(entry.index.as_ref(), info.size)? {
            let cell = index as u8;
            match &entry.config {
                Some(config) => self.0.insert((meter, cell), config.clone()),
                None => self.0.remove(&(meter, cell)),
            };
            changes.push(Change::Meter(meter, cell, entry.config.as_ref().map(committed)));
        }
        Ok(())
    }

    /// What gives an empty bridge these meters.
    pub fn changes(&self) -> impl Iterator<Item = Change> {
        self.0.iter().map(|(&(meter, cell), config)| Change::Meter(meter, cell, Some(committed(config))))
    }
}

fn meter(info: &p4info::Meter) -> Result<Meter, Status> {
    let found = Meter::ALL.into_iter().find(|meter| meter.name() == info.name());
    found.ok_or_else(|| Status::unimplemented("the data path has no such meter"))
}

fn committed(config: &proto::MeterConfig) -> MeterConfig {
    MeterConfig { frames_a_second: config.cir as f64, burst: config.cburst as f64 }
}
