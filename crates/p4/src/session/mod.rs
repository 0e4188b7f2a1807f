//! A client's connection to one switch, in either protocol.

pub(crate) mod identity;
pub mod primary;
pub(crate) mod protocol;
pub mod stranger;
pub mod transport;

use std::sync::Arc;
use std::time::Duration;

use tonic::Status;
use tonic::transport::Channel;
use treegate_model::network::{Server, Switch};

use crate::bf_runtime;
use crate::p4runtime::client;
use crate::p4runtime::proto::p4_runtime_client::P4RuntimeClient;
use crate::p4runtime::proto::{CapabilitiesRequest, Entity};
use crate::program::Program;
use crate::session::protocol::{Hardware, Protocol};
use crate::session::transport::{Error, within};

const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(1);
const KEEPALIVE_TIMEOUT: Duration = Duration::from_secs(5);
/// A Tofino's driver resets the chip to load a pipeline.
const LEAST_PUSH_TIMEOUT_OF_A_CHIP: Duration = Duration::from_secs(120);

/// Enough to read. Writing takes a [`Primary`](super::Primary).
#[derive(Clone)]
pub struct Session {
    pub(crate) protocol: Arc<dyn Protocol>,
    pub channel: Channel,
    pub(crate) timeout: Duration,
    pub(crate) push_timeout: Duration,
    /// What the switch should run.
    pub program: Arc<Program>,
}

impl Session {
    /// `timeout` limits each exchange with the switch.
    pub async fn connect(switch: &Switch, timeout: Duration) -> Result<Self, Error> {
        let channel = treegate_grpc::connect(switch, timeout).await?;
        let program = Program::of(switch).map_err(Error::Local)?;
        let chip = switch.target.chip();
        let protocol: Arc<dyn Protocol> = match chip {
            Some(chip) if chip.server == Server::BfRuntime => Arc::new(
                bf_runtime::Client::new(channel.clone(), switch, chip, &program).map_err(Error::Local)?,
            ),
            _ => Arc::new(client::Client::new(channel.clone(), switch)),
        };
        let push_timeout = if chip.is_some() { timeout.max(LEAST_PUSH_TIMEOUT_OF_A_CHIP) } else { timeout };
        Ok(Self { protocol, channel, timeout, push_timeout, program: Arc::new(program) })
    }

    pub async fn runs_program(&self) -> Result<bool, Error> {
        within("asking for its pipeline", self.timeout, self.protocol.runs(&self.program)).await
    }

    /// What a push would replace, unless that is a program of treegate's own.
    pub async fn foreign_program(&self) -> Option<String> {
        within("asking for its pipeline", self.timeout, self.protocol.foreign_program()).await.ok()?
    }

    pub async fn require_program(&self, what: &'static str) -> Result<(), Error> {
        if self.runs_program().await? {
            return Ok(());
        }
        let status = Status::failed_precondition("it does not run this pipeline; run `treegate apply`");
        Err(Error::Refused { what, status })
    }

    pub async fn read(&self, entities: Vec<Entity>) -> Result<Vec<Entity>, Error> {
        within("reading", self.timeout, self.protocol.read(entities)).await
    }

    /// A line for each setting of a port, queue or packet generator that differs from the config. Only
    /// BF Runtime reaches those.
    pub async fn pending_settings(&self) -> Result<Vec<String>, Error> {
        within("reading its ports and queues", self.timeout, self.protocol.pending_settings()).await
    }

    /// Only BF Runtime tells.
    pub async fn hardware(&self) -> Result<Option<Hardware>, Error> {
        within("reading its ports", self.timeout, self.protocol.hardware()).await
    }

    pub fn check_packet_io(&self) -> Result<(), Error> {
        self.protocol.check_packet_io().map_err(|status| Error::Local(status.message().to_owned()))
    }

    /// Ends only when the switch stops answering. A switch that has lost power sends nothing, so without
    /// this its connection would look open for ever. gRPC's own servers refuse frequent HTTP/2 pings.
    pub async fn keep_alive(&self) -> Error {
        let timeout = self.timeout.min(KEEPALIVE_TIMEOUT);
        let mut client = P4RuntimeClient::new(self.channel.clone());
        loop {
            tokio::time::sleep(KEEPALIVE_INTERVAL).await;
            // Any answer will do, even that the method is unknown. A broken connection ends the stream channel.
            if tokio::time::timeout(timeout, client.capabilities(CapabilitiesRequest {})).await.is_err() {
                return Error::Silent { what: "keepalive", timeout };
            }
        }
    }
}
