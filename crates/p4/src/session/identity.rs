//! Finds out which server answers at a switch's address, and for which device ids. It only reads.

use std::error::Error as _;
use std::fmt;
use std::time::Duration;

use tonic::transport::Channel;
use tonic::{Code, Status};
use treegate_model::network::{Server, Switch};

use super::transport::{Error, within};
use crate::bf_runtime;
use crate::p4runtime::client::VERSION_OF_THE_SDE;
use crate::p4runtime::proto::p4_runtime_client::P4RuntimeClient;
use crate::p4runtime::proto::{CapabilitiesRequest, GetForwardingPipelineConfigRequest, PipelineParts};

const WHAT: &str = "asking which server it is";

/// The kind of server that has answered.
#[derive(Clone, Debug, PartialEq)]
pub enum Identity {
    /// One of the servers of a Tofino.
    Tofino(Server),
    /// Any other P4Runtime server, with its API version.
    P4Runtime(String),
    /// A server with neither protocol.
    Other,
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Tofino(Server::Stratum) => f.write_str("Stratum"),
            Self::Tofino(Server::SdeP4Runtime) => f.write_str("the SDE's P4Runtime server"),
            Self::Tofino(Server::BfRuntime) => f.write_str("the SDE's BF Runtime server"),
            Self::P4Runtime(version) => write!(f, "P4Runtime {}", version.escape_debug()),
            Self::Other => f.write_str("a server with neither P4Runtime nor BF Runtime"),
        }
    }
}

/// What a server says to a device id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Device {
    Absent,
    /// It has no pipeline. PI and Stratum say that of any id.
    Empty,
    Present,
}

/// A connection to a server that has been identified.
pub struct Inquiry {
    pub identity: Identity,
    channel: Channel,
    timeout: Duration,
}

impl Inquiry {
    pub async fn start(switch: &Switch, timeout: Duration) -> Result<Self, Error> {
        let channel = treegate_grpc::connect(switch, timeout).await?;
        let identity = within(WHAT, timeout, identify(&channel)).await?;
        Ok(Self { identity, channel, timeout })
    }

    pub async fn device(&self, device_id: u64) -> Result<Device, Error> {
        within("asking for a device", self.timeout, async {
            let answer = match self.identity {
                Identity::Tofino(Server::BfRuntime) => {
                    bf_runtime::ask_for_device(&self.channel, device_id).await
                }
                _ => ask_for_cookie(&self.channel, device_id).await,
            };
            match answer {
                Ok(()) => Ok(Device::Present),
                Err(status) if status.source().is_some() => Err(status),
                Err(status) if status.code() == Code::FailedPrecondition => Ok(Device::Empty),
                Err(_) => Ok(Device::Absent),
            }
        })
        .await
    }
}

async fn ask_for_cookie(channel: &Channel, device_id: u64) -> Result<(), Status> {
    let request = GetForwardingPipelineConfigRequest { device_id, parts: PipelineParts::CookieOnly.into() };
    let answer = P4RuntimeClient::new(channel.clone()).get_pipeline(request).await?;
    match answer.into_inner().config.and_then(|config| config.cookie) {
        Some(_) => Ok(()),
        None => Err(Status::failed_precondition("it has no pipeline")),
    }
}

/// tonic makes up a status for an HTTP answer that is not gRPC, and says so only in its message.
fn is_from_a_web_server(status: &Status) -> bool {
    ["mapped from HTTP status", "invalid compression flag"]
        .iter()
        .any(|words| status.message().contains(words))
}

async fn identify(channel: &Channel) -> Result<Identity, Status> {
    match ask_for_cookie(channel, 0).await {
        // The connection has failed, so this is no answer.
        Err(status) if status.source().is_some() => return Err(status),
        Err(status) if is_from_a_web_server(&status) => return Ok(Identity::Other),
        Err(status) if status.code() == Code::Unimplemented => {
            let is_bf_runtime = bf_runtime::is_served(channel).await;
            return Ok(if is_bf_runtime { Identity::Tofino(Server::BfRuntime) } else { Identity::Other });
        }
        // Only Stratum forbids device 0 (`p4_service.cc`).
        Err(status) if status.code() == Code::InvalidArgument && status.message() == "Invalid device ID." => {
            return Ok(Identity::Tofino(Server::Stratum));
        }
        _ => {}
    }
    Ok(match P4RuntimeClient::new(channel.clone()).capabilities(CapabilitiesRequest {}).await {
        Ok(answer) if answer.get_ref().api_version == VERSION_OF_THE_SDE => {
            Identity::Tofino(Server::SdeP4Runtime)
        }
        Ok(answer) => Identity::P4Runtime(answer.into_inner().api_version),
        Err(_) => Identity::P4Runtime("1.0".to_owned()),
    })
}
