//! One chip behind a BF Runtime server: its pipeline, and the rows of its tables.

use std::sync::Arc;

use tokio::sync::Mutex;
use tonic::Status;
use tonic::transport::Channel;

use super::info::Info;
use super::proto;
use super::proto::bf_runtime_client::BfRuntimeClient;
use super::proto::{BfPipelineConfig, Entity, PipelineAction, TableFlags, TargetDevice};
use super::row::{Change, Row};
use crate::session::protocol::{Refusals, refusals};
use crate::session::transport::MOST_MESSAGE_BYTES;

/// Each chip has two client ids, from here on. They begin with "tg" in ASCII.
const FIRST_CLIENT_ID: u32 = 0x7467_0000;
/// In bf_switchd's working directory.
const FOLDER_ON_THE_SWITCH: &str = "treegate-pipeline";

/// The connection to one chip, shared by all requests to it.
pub struct Device {
    pub stub: BfRuntimeClient<Channel>,
    pub id: u32,
    pipeline: BfPipelineConfig,
    /// The server's answer holds the whole binary, so it is asked only when the pipeline may have changed.
    catalog: Mutex<Option<Arc<Catalog>>>,
    /// The server has one driver session for each client id, so each id has one request at a time.
    reading: Mutex<()>,
    writing: Mutex<()>,
}

/// What a chip runs.
pub struct Catalog {
    pub programs: Vec<String>,
    pub runs_our_pipeline: bool,
    /// The fixed tables, and those of our pipeline if it runs that.
    info: Info,
}

/// The server makes up a client for each request with this id, which needs no subscription.
pub fn reader_id(device_id: u32) -> u32 {
    FIRST_CLIENT_ID.wrapping_add(device_id.wrapping_mul(2))
}

/// Where a read gets its values.
#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    Driver,
    /// Counters are up to date only there.
    Hardware,
}

impl Device {
    pub fn new(channel: Channel, id: u32, pipeline: BfPipelineConfig) -> Self {
        let stub = BfRuntimeClient::new(channel).max_decoding_message_size(MOST_MESSAGE_BYTES);
        Self {
            stub,
            id,
            pipeline,
            catalog: Mutex::default(),
            reading: Mutex::default(),
            writing: Mutex::default(),
        }
    }

    /// Whoever has subscribed with this id is the primary.
    pub fn primary_id(&self) -> u32 {
        reader_id(self.id).wrapping_add(1)
    }

    pub async fn catalog(&self) -> Result<Arc<Catalog>, Status> {
        let mut cached = self.catalog.lock().await;
        if let Some(catalog) = &*cached {
            return Ok(catalog.clone());
        }
        let request =
            proto::GetForwardingPipelineConfigRequest { device_id: self.id, client_id: reader_id(self.id) };
        let answer = self.stub.clone().get_pipeline(request).await?.into_inner();
        let mut info = Info::default();
        info.add(&answer.non_p4_config.unwrap_or_default().bfruntime_info)?;
        let ours = answer.config.iter().find(|program| self.is_ours(program));
        if let Some(program) = ours {
            info.add(&program.bfruntime_info)?;
        }
        let programs = answer.config.iter().map(|program| program.p4_name.clone()).collect();
        Ok(cached.insert(Arc::new(Catalog { programs, runs_our_pipeline: ours.is_some(), info })).clone())
    }

    /// BF Runtime has no cookie, so the binary tells. It may also have been loaded when bf_switchd started.
    fn is_ours(&self, program: &BfPipelineConfig) -> bool {
        let [theirs, ours] =
            [program, &self.pipeline].map(|one| one.profiles.iter().map(|profile| &profile.binary));
        program.p4_name == self.pipeline.p4_name && theirs.eq(ours)
    }

    pub async fn forget_catalog(&self) {
        *self.catalog.lock().await = None;
    }

    /// Resets the chip, and with it all tables, ports and queues.
    pub async fn push(&self) -> Result<(), Status> {
        let request = proto::SetForwardingPipelineConfigRequest {
            device_id: self.id,
            client_id: self.primary_id(),
            action: PipelineAction::VerifyAndWarmInitBeginAndEnd.into(),
            base_path: FOLDER_ON_THE_SWITCH.to_owned(),
            config: vec![self.pipeline.clone()],
        };
        let result = self.stub.clone().set_pipeline(request).await;
        self.forget_catalog().await;
        result.map(drop)
    }

    pub async fn read(&self, rows: &[Row], source: Source) -> Result<Vec<Row>, Status> {
        if rows.is_empty() {
            return Ok(Vec::new());
        }
        let catalog = self.catalog().await?;
        let flags = (source == Source::Hardware).then_some(TableFlags { from_hw: true });
        let entities = rows.iter().map(|row| self.entity(&catalog, row, flags.clone()));
        let request = proto::ReadRequest {
            target: Some(TargetDevice::new(self.id, None)),
            client_id: reader_id(self.id),
            entities: entities.collect::<Result<_, _>>()?,
            p4_name: self.pipeline.p4_name.clone(),
        };
        let _turn = self.reading.lock().await;
        let mut responses = self.stub.clone().read(request).await.map_err(first_cause)?.into_inner();
        let mut found = Vec::new();
        while let Some(response) = responses.message().await.map_err(first_cause)? {
            let entries = response.entities.iter().filter_map(|entity| entity.table_entry.as_ref());
            found.extend(entries.filter_map(|entry| catalog.info.decode(entry)));
        }
        Ok(found)
    }

    /// The server carries them out in their order.
    pub async fn write(&self, changes: &[Change]) -> Result<Refusals, Status> {
        if changes.is_empty() {
            return Ok(Vec::new());
        }
        let catalog = self.catalog().await?;
        let mut updates = Vec::new();
        for (kind, row) in changes {
            updates.push(proto::Update {
                kind: (*kind).into(),
                entity: Some(self.entity(&catalog, row, None)?),
            });
        }
        let request = proto::WriteRequest {
            target: Some(TargetDevice::new(self.id, None)),
            client_id: self.primary_id(),
            updates,
            p4_name: self.pipeline.p4_name.clone(),
        };
        let _turn = self.writing.lock().await;
        match self.stub.clone().write(request).await {
            Ok(_) => Ok(Vec::new()),
            Err(status) => refusals(status),
        }
    }

    fn entity(&self, catalog: &Catalog, row: &Row, flags: Option<TableFlags>) -> Result<Entity, Status> {
        let mut entry = catalog.info.encode(row)?;
        entry.entry_tgt = row.pipe.map(|pipe| TargetDevice::new(self.id, Some(pipe)));
        entry.table_flags = flags;
        Ok(Entity { table_entry: Some(entry) })
    }
}

/// A failed read has its causes in its details, as a write does.
fn first_cause(status: Status) -> Status {
    match refusals(status) {
        Ok(mut causes) => causes.swap_remove(0).1,
        Err(status) => status,
    }
}
