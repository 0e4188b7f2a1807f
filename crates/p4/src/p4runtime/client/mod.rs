//! A session over P4Runtime.

mod election;
mod stream;

pub(crate) use election::Election;
use tonic::transport::Channel;
use tonic::{Code, Status};
use treegate_model::network::{Server, Switch};

use super::proto::p4_runtime_client::P4RuntimeClient;
use super::proto::{Entity, PipelineConfig, PipelineParts, Update};
use super::{proto, recognition};
use crate::program::Program;
use crate::session::protocol::{Protocol, Refusals, StreamChannel, refusals};
use crate::session::transport::MOST_MESSAGE_BYTES;

/// The API version that the SDE's server reports (p4lang/PI at 4546038, `pi_server.cpp`).
pub(crate) const VERSION_OF_THE_SDE: &str = "1.2.0-dev";

/// The [`Protocol`] that sends P4Runtime's entities as they are.
pub(crate) struct Client {
    stub: P4RuntimeClient<Channel>,
    device_id: u64,
    election: Election,
    /// Whether the pipeline is a compiler's folder that we have packed for Stratum.
    is_packed_for_stratum: bool,
}

impl Client {
    pub fn new(channel: Channel, switch: &Switch) -> Self {
        let is_packed_for_stratum = switch.target.chip().is_some_and(|chip| {
            let path = switch.pipeline.as_ref().map(|pipeline| &pipeline.binary).or(chip.pipeline.as_ref());
            chip.server == Server::Stratum && path.is_some_and(|path| path.is_dir())
        });
        let election = Election { is_shared: switch.pipeline.is_some() };
        let stub = P4RuntimeClient::new(channel).max_decoding_message_size(MOST_MESSAGE_BYTES);
        Self { stub, device_id: switch.device_id, election, is_packed_for_stratum }
    }

    /// `None` if it has no pipeline.
    async fn pipeline(&self, parts: PipelineParts) -> Result<Option<PipelineConfig>, Status> {
        let request =
            proto::GetForwardingPipelineConfigRequest { device_id: self.device_id, parts: parts.into() };
        match self.stub.clone().get_pipeline(request).await {
            Ok(response) => Ok(response.into_inner().config),
            Err(status) if status.code() == Code::FailedPrecondition => Ok(None),
            Err(status) => Err(status),
        }
    }

    async fn is_the_sde(&self) -> bool {
        let answer = self.stub.clone().capabilities(proto::CapabilitiesRequest {}).await;
        answer.is_ok_and(|answer| answer.get_ref().api_version == VERSION_OF_THE_SDE)
    }
}

#[tonic::async_trait]
impl Protocol for Client {
    /// The cookie tells, unless someone else has pushed the user's program.
    async fn runs(&self, program: &Program) -> Result<bool, Status> {
        let Some(PipelineConfig { cookie, .. }) = self.pipeline(PipelineParts::CookieOnly).await? else {
            return Ok(false);
        };
        let is_ours = cookie.is_some_and(|cookie| cookie.cookie == program.cookie);
        if is_ours || !program.schema.is_shared {
            return Ok(is_ours);
        }
        Ok(self.pipeline(PipelineParts::All).await?.is_some_and(|running| program.is(&running)))
    }

    async fn foreign_program(&self) -> Result<Option<String>, Status> {
        Ok(self.pipeline(PipelineParts::P4infoAndCookie).await?.as_ref().and_then(recognition::describe))
    }

    async fn read(&self, entities: Vec<Entity>) -> Result<Vec<Entity>, Status> {
        let request = proto::ReadRequest { device_id: self.device_id, entities };
        let mut responses = self.stub.clone().read(request).await?.into_inner();
        let mut entities = Vec::new();
        while let Some(response) = responses.message().await? {
            entities.extend(response.entities);
        }
        Ok(entities)
    }

    async fn serve(&self, channel: StreamChannel) -> Result<(), Status> {
        stream::serve(&self.stub, self.device_id, self.election, channel).await
    }

    async fn push(&self, election_id: Option<u128>, program: &Program) -> Result<(), Status> {
        // The SDE resets the chip before it looks at what it was sent.
        if self.is_packed_for_stratum && self.is_the_sde().await {
            return Err(Status::unimplemented(
                "this is the SDE's server, which cannot unpack a pipeline for Stratum",
            ));
        }
        let request = proto::SetForwardingPipelineConfigRequest {
            device_id: self.device_id,
            election_id: self.election.on_the_wire(election_id),
            role: self.election.role_name(),
            action: proto::PipelineAction::VerifyAndCommit.into(),
            config: Some(program.config()),
            ..Default::default()
        };
        self.stub.clone().set_pipeline(request).await.map(drop)
    }

    async fn write(&self, election_id: Option<u128>, updates: Vec<Update>) -> Result<Refusals, Status> {
        let request = proto::WriteRequest {
            device_id: self.device_id,
            election_id: self.election.on_the_wire(election_id),
            role: self.election.role_name(),
            updates,
            ..Default::default()
        };
        match self.stub.clone().write(request).await {
            Ok(_) => Ok(Vec::new()),
            Err(status) => refusals(status),
        }
    }
}
