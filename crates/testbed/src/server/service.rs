//! The six RPCs.

use std::sync::{Arc, MutexGuard};

use prost::Message;
use tonic::{Code, Request, Response, Status, Streaming};
use treegate_p4::p4runtime::proto;
use treegate_p4::p4runtime::proto::p4_runtime_server::P4Runtime;
use treegate_p4::p4runtime::proto::{PipelineAction, PipelineParts};
use treegate_p4::p4runtime::schema::Schema;
use treegate_p4::program::SCHEMA;

use super::arbitration::Role;
use super::counters::Counts;
use super::outbox::{Messages, Outbox};
use super::store::Store;
use super::{Device, State};

/// Keeps each response below the 4 MiB that clients accept by default.
const ENTITIES_PER_RESPONSE: usize = 2000;

/// What an RPC answers.
type Reply<T> = Result<Response<T>, Status>;

/// The gRPC service of one built-in switch.
pub struct Service(pub Arc<Device>);

impl Device {
    fn state_of(&self, device_id: u64) -> Result<MutexGuard<'_, State>, Status> {
        if device_id == self.device_id {
            return Ok(self.lock());
        }
        Err(Status::not_found(format!("this is device {}, not {device_id}", self.device_id)))
    }

    /// The bridge is asked only if one of the entities is a counter.
    async fn counts_for<'a>(&self, mut entities: impl Iterator<Item = &'a proto::Entity>) -> Counts {
        if entities.any(|entity| entity.counter_entry.is_some()) {
            self.bridge.counters().await
        } else {
            Counts::default()
        }
    }

    async fn converse(
        &self,
        stream: u64,
        mut requests: Streaming<proto::StreamMessageRequest>,
        outbox: &Outbox,
    ) -> Result<(), Status> {
        while let Some(request) = requests.message().await? {
            if let Some(bid) = request.arbitration {
                self.state_of(bid.device_id)?.arbiter.bid(stream, outbox, bid)?;
            }
            if let Some(packet) = request.packet.filter(|_| self.lock().arbiter.is_primary(stream)) {
                self.packet_out(packet);
            }
        }
        Ok(())
    }
}

fn no_pipeline() -> Status {
    Status::failed_precondition("no pipeline has been pushed")
}

/// The software data plane is one fixed program, so it takes that program's P4Info and no other.
fn verified(config: Option<proto::PipelineConfig>) -> Result<proto::PipelineConfig, Status> {
    let config = config.unwrap_or_default();
    if Schema::decode(config.p4info.as_deref().unwrap_or_default())? == **SCHEMA {
        return Ok(config);
    }
    Err(Status::invalid_argument("the built-in switch runs only the pipeline of its own treegate version"))
}

/// A batch with any failure is reported with one error for each update (P4Runtime, "Error Reporting").
fn batch_error(results: Vec<Result<(), Status>>) -> Status {
    const MESSAGE: &str = "some updates failed";
    let details = results.into_iter().map(|result| {
        let status = result.err().unwrap_or_else(|| Status::ok(""));
        let error =
            proto::UpdateError { canonical_code: status.code().into(), message: status.message().to_owned() };
        proto::Any { type_url: "type.googleapis.com/p4.v1.Error".to_owned(), value: error.encode_to_vec() }
    });
    let status = proto::RpcStatus {
        code: Code::Unknown.into(),
        message: MESSAGE.to_owned(),
        details: details.collect(),
    };
    Status::with_details(Code::Unknown, MESSAGE, status.encode_to_vec().into())
}

#[tonic::async_trait]
impl P4Runtime for Service {
    type ReadStream = tokio_stream::Iter<std::vec::IntoIter<Result<proto::ReadResponse, Status>>>;
    type StreamChannelStream = Messages;

    async fn write(&self, request: Request<proto::WriteRequest>) -> Reply<proto::WriteResponse> {
        let request = request.into_inner();
        let counts = self.0.counts_for(request.updates.iter().flat_map(|update| &update.entity)).await;
        let mut results = Vec::new();
        let in_force = {
            let mut state = self.0.state_of(request.device_id)?;
            state
                .arbiter
                .require_primary(&Role { name: request.role, id: request.role_id }, request.election_id)?;
            let awaits_commit = state.saved.is_some();
            let store = state.newest_store().ok_or_else(no_pipeline)?;
            if request.atomicity != 0 {
                return Err(Status::unimplemented("only CONTINUE_ON_ERROR is supported"));
            }
            let mut changes = Vec::new();
            for update in &request.updates {
                results.push(store.write(update, &counts, &mut changes));
            }
            self.0.bridge.write(if awaits_commit { Vec::new() } else { changes })
        };
        in_force.await.map_err(|_| Status::unavailable("the data path has stopped"))?;
        if results.iter().all(Result::is_ok) {
            Ok(Response::new(proto::WriteResponse {}))
        } else {
            Err(batch_error(results))
        }
    }

    async fn read(&self, request: Request<proto::ReadRequest>) -> Reply<Self::ReadStream> {
        let request = request.into_inner();
        let counts = self.0.counts_for(request.entities.iter()).await;
        let mut state = self.0.state_of(request.device_id)?;
        let store = state.newest_store().ok_or_else(no_pipeline)?;
        let mut entities = Vec::new();
        for filter in &request.entities {
            entities.extend(store.read(filter, &counts)?);
        }
        let chunks = entities.chunks(ENTITIES_PER_RESPONSE);
        let responses: Vec<_> =
            chunks.map(|chunk| Ok(proto::ReadResponse { entities: chunk.to_vec() })).collect();
        Ok(Response::new(tokio_stream::iter(responses)))
    }

    async fn set_pipeline(
        &self,
        request: Request<proto::SetForwardingPipelineConfigRequest>,
    ) -> Reply<proto::SetForwardingPipelineConfigResponse> {
        let action = request.get_ref().action();
        let request = request.into_inner();
        let state = &mut *self.0.state_of(request.device_id)?;
        state
            .arbiter
            .require_primary(&Role { name: request.role, id: request.role_id }, request.election_id)?;
        match (action, &mut state.store) {
            (PipelineAction::Unspecified, _) => {
                return Err(Status::invalid_argument("the request has no action"));
            }
            (PipelineAction::Verify, _) => _ = verified(request.config)?,
            (PipelineAction::VerifyAndSave, _) => state.saved = Some(Store::new(verified(request.config)?)),
            (PipelineAction::Commit, _) if request.config.is_some() => {
                return Err(Status::invalid_argument("COMMIT takes no config; it commits the saved one"));
            }
            (PipelineAction::Commit, _) => {
                let saved = state.saved.take().ok_or_else(no_pipeline)?;
                self.0.install(state, Some(saved));
            }
            (PipelineAction::ReconcileAndCommit, Some(store)) => {
                store.config = verified(request.config)?;
                state.saved = None;
            }
            _ => self.0.install(state, Some(Store::new(verified(request.config)?))),
        }
        Ok(Response::new(proto::SetForwardingPipelineConfigResponse {}))
    }

    async fn get_pipeline(
        &self,
        request: Request<proto::GetForwardingPipelineConfigRequest>,
    ) -> Reply<proto::GetForwardingPipelineConfigResponse> {
        let parts = request.get_ref().parts();
        let mut config = self
            .0
            .state_of(request.get_ref().device_id)?
            .store
            .as_ref()
            .ok_or_else(no_pipeline)?
            .config
            .clone();
        if !matches!(parts, PipelineParts::All | PipelineParts::P4infoAndCookie) {
            config.p4info = None;
        }
        if !matches!(parts, PipelineParts::All | PipelineParts::DeviceConfigAndCookie) {
            config.device_config.clear();
        }
        Ok(Response::new(proto::GetForwardingPipelineConfigResponse { config: Some(config) }))
    }

    async fn stream_channel(
        &self,
        request: Request<Streaming<proto::StreamMessageRequest>>,
    ) -> Reply<Self::StreamChannelStream> {
        let device = self.0.clone();
        let (outbox, messages) = Outbox::open();
        let stream = device.lock().arbiter.enrol();
        tokio::spawn(async move {
            let end = device.converse(stream, request.into_inner(), &outbox).await;
            device.lock().arbiter.leave(device.device_id, stream);
            if let Err(status) = end {
                outbox.end(status);
            }
        });
        Ok(Response::new(messages))
    }

    async fn capabilities(
        &self,
        _: Request<proto::CapabilitiesRequest>,
    ) -> Reply<proto::CapabilitiesResponse> {
        Ok(Response::new(proto::CapabilitiesResponse { api_version: "1.4.0".to_owned() }))
    }
}
