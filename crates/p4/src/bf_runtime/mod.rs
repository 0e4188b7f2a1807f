//! A session over BF Runtime, which the Tofino SDE serves by default.
//!
//! In BF Runtime everything is a table: the pipeline's own, its counters and meters, and fixed ones for
//! replication, ports, queues and the packet generator. `bfrt.json` describes them all.

mod cpu_port;
mod device;
mod entities;
mod info;
mod proto;
mod replication;
mod row;
mod setup;
mod subscription;

use device::{Device, Source};
use prost::Message;
use proto::bf_runtime_client::BfRuntimeClient;
use proto::{BfPipelineConfig, UpdateType};
use replication::Engine;
use row::Change;
use setup::Mode;
use tonic::transport::Channel;
use tonic::{Code, Status};
use treegate_model::network::{Chip, Switch};

use crate::architecture::tofino::PROGRAM;
use crate::p4runtime::proto::{Entity, Update, UpdateKind};
use crate::p4runtime::schema::Schema;
use crate::program::Program;
use crate::session::protocol::{Hardware, Protocol, Refusals, StreamChannel};
use crate::session::transport::MOST_MESSAGE_BYTES;

/// The [`Protocol`] that turns P4Runtime's entities into BF Runtime's rows, and back.
pub(super) struct Client {
    device: Device,
    chip: Chip,
    schema: &'static Schema,
    cpu_interface: Option<String>,
}

impl Client {
    pub fn new(channel: Channel, switch: &Switch, chip: &Chip, program: &Program) -> Result<Self, String> {
        let id =
            u32::try_from(switch.device_id).map_err(|_| "its `device_id` is too large for BF Runtime")?;
        let pipeline = BfPipelineConfig::decode(&*program.device_config)
            .ok()
            .filter(|pipeline| !pipeline.profiles.is_empty())
            .ok_or("its `tofino.pipeline` is neither the compiler's folder nor a BfPipelineConfig")?;
        Ok(Self {
            device: Device::new(channel, id, pipeline),
            chip: chip.clone(),
            schema: program.schema,
            cpu_interface: cpu_port::interface(switch, chip),
        })
    }

    /// `engine` must be there if the update is of a multicast group.
    fn changes(&self, update: &Update, engine: Option<&Engine>) -> Result<Vec<Change>, Status> {
        let kind = match update.kind() {
            UpdateKind::Insert => UpdateType::Insert,
            UpdateKind::Modify => UpdateType::Modify,
            UpdateKind::Delete => UpdateType::Delete,
            UpdateKind::Unspecified => UpdateType::Unspecified,
        };
        let entity =
            update.entity.as_ref().ok_or_else(|| Status::invalid_argument("an update has no entity"))?;
        if let Some((group, engine)) = entity.multicast_group().zip(engine) {
            return Ok(engine.changes(kind, group));
        }
        let row = match entity {
            Entity { table_entry: Some(entry), .. } => entities::table_row(self.schema, entry)?,
            Entity { meter_entry: Some(entry), .. } => entities::meter_row(self.schema, entry)?,
            _ => return Err(Status::unimplemented("treegate writes no such entity over BF Runtime")),
        };
        Ok(vec![(kind, if kind == UpdateType::Delete { row.without_data() } else { row })])
    }

    /// Carries packets for ever. Without an interface there are none, which only some commands mind.
    async fn carry_packets(&self, channel: &mut StreamChannel) {
        if let Some(interface) = &self.cpu_interface {
            _ = cpu_port::carry(interface, self.schema, channel).await;
        }
        std::future::pending().await
    }
}

#[tonic::async_trait]
impl Protocol for Client {
    async fn runs(&self, _: &Program) -> Result<bool, Status> {
        Ok(self.device.catalog().await?.runs_our_pipeline)
    }

    async fn foreign_program(&self) -> Result<Option<String>, Status> {
        let catalog = self.device.catalog().await?;
        let name = catalog.programs.iter().find(|&name| name != PROGRAM);
        Ok(name.map(|name| format!("the program `{}`", name.escape_debug())))
    }

    /// Clone sessions are not read: the pipeline uses none, and a push ends all.
    async fn read(&self, filters: Vec<Entity>) -> Result<Vec<Entity>, Status> {
        if !self.device.catalog().await?.runs_our_pipeline {
            return Err(Status::failed_precondition("it does not run this pipeline"));
        }
        let mut tables = Vec::new();
        let mut counters = Vec::new();
        let mut found = Vec::new();
        for filter in &filters {
            if let Some(entry) = &filter.table_entry {
                tables.extend(entities::table_query(self.schema, entry));
            } else if let Some(entry) = &filter.counter_entry {
                counters.push(entities::counter_query(self.schema, entry)?);
            } else if filter.multicast_group().is_some() {
                found.extend(Engine::read(&self.device).await?.groups().map(Entity::from));
            }
        }
        for row in self.device.read(&tables, Source::Driver).await? {
            found.extend(entities::table_entry(self.schema, &row).map(Entity::from));
        }
        for row in self.device.read(&counters, Source::Hardware).await? {
            found.extend(entities::counter_entry(self.schema, &row).map(Entity::from));
        }
        Ok(found)
    }

    async fn serve(&self, mut channel: StreamChannel) -> Result<(), Status> {
        let Some(mut subscription) = subscription::win(&self.device, &mut channel).await? else {
            return Ok(());
        };
        let mut bids = channel.bids.clone();
        tokio::select! {
            status = subscription.watch(&self.device) => return Err(status),
            () = self.carry_packets(&mut channel) => {}
            () = async { while bids.changed().await.is_ok() {} } => {}
        }
        subscription.close().await;
        Ok(())
    }

    async fn push(&self, _: Option<u128>, _: &Program) -> Result<(), Status> {
        self.device.push().await
    }

    async fn write(&self, _: Option<u128>, updates: Vec<Update>) -> Result<Refusals, Status> {
        let has_groups =
            updates.iter().flat_map(|update| &update.entity).any(|entity| entity.multicast_group().is_some());
        let engine = if has_groups { Some(Engine::read(&self.device).await?) } else { None };
        let mut changes = Vec::new();
        // For each change, the index of the update that it comes from.
        let mut origins = Vec::new();
        for (index, update) in updates.iter().enumerate() {
            changes.extend(self.changes(update, engine.as_ref())?);
            origins.resize(changes.len(), index);
        }
        let refused = self.device.write(&changes).await?.into_iter();
        let mut refused: Refusals =
            refused.filter_map(|(index, cause)| Some((*origins.get(index)?, cause))).collect();
        refused.dedup_by_key(|refusal| refusal.0);
        Ok(refused)
    }

    fn has_elections(&self) -> bool {
        false
    }

    fn check_packet_io(&self) -> Result<(), Status> {
        let cause = match &self.cpu_interface {
            None => "it has no `tofino.cpu_interface`".to_owned(),
            Some(interface) => match cpu_port::check(interface) {
                Ok(()) => return Ok(()),
                Err(cause) => cause.to_string(),
            },
        };
        Err(Status::failed_precondition(format!(
            "{cause}; BF Runtime carries no packets, so `tofino.cpu_interface` must lead to the CPU port, as \
             bf_pci0 does on a switch that has loaded bf_kpkt"
        )))
    }

    async fn pending_settings(&self) -> Result<Vec<String>, Status> {
        setup::reconcile(&self.device, &self.chip, Mode::Look).await
    }

    async fn set_up(&self) -> Result<Vec<String>, Status> {
        setup::reconcile(&self.device, &self.chip, Mode::Change).await
    }

    async fn hardware(&self) -> Result<Option<Hardware>, Status> {
        setup::hardware(&self.device).await.map(Some)
    }
}

/// Whether the server knows this protocol. It is sent a read of nothing.
pub(super) async fn is_served(channel: &Channel) -> bool {
    let request = proto::ReadRequest { client_id: device::reader_id(0), ..proto::ReadRequest::default() };
    let answer = BfRuntimeClient::new(channel.clone()).read(request).await;
    !answer.is_err_and(|status| status.code() == Code::Unimplemented)
}

/// Fails if the server has no such chip.
pub(super) async fn ask_for_device(channel: &Channel, device_id: u64) -> Result<(), Status> {
    let device_id = u32::try_from(device_id).map_err(|_| Status::not_found("no chip has such a number"))?;
    let request =
        proto::GetForwardingPipelineConfigRequest { device_id, client_id: device::reader_id(device_id) };
    let mut stub = BfRuntimeClient::new(channel.clone()).max_decoding_message_size(MOST_MESSAGE_BYTES);
    stub.get_pipeline(request).await.map(drop)
}
