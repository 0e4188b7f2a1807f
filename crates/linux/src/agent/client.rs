//! A session with an agent.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use serde::de::DeserializeOwned;
use tonic::transport::Channel;
use treegate_device::dot1q::{
    Bridge, Changes, Claim, Failure, Reading, Session, Status, Synchronization, Verdict,
};
use treegate_model::network::{Linux, Switch};

use super::stubs::agent_client::AgentClient;
use super::{Call, Json, MOST_MESSAGE_BYTES, PROTOCOL, Request};

/// An agent that has been silent for so long counts as lost, whatever the limit on a write is.
const KEEPALIVE: Duration = Duration::from_secs(5);

struct Remote {
    client: AgentClient<Channel>,
    session: u64,
    keys: Linux,
    timeout: Duration,
    description: String,
}

pub fn connect(device: Switch, timeout: Duration) -> BoxFuture<'static, Result<Box<dyn Session>, Failure>> {
    async move {
        let channel = treegate_grpc::connect(&device, timeout).await;
        let channel = channel.map_err(|error| {
            Failure::Lost(format!("{error}; is `treegate agent {}` running?", device.name))
        })?;
        let mut remote = Remote {
            client: AgentClient::new(channel).max_decoding_message_size(MOST_MESSAGE_BYTES),
            session: RandomState::new().hash_one(&device.name),
            keys: crate::keys_of(Some(&device), &device.name, false),
            timeout,
            description: String::new(),
        };
        remote.description = remote.call(Call::Describe).await?;
        Ok(Box::new(remote) as Box<dyn Session>)
    }
    .boxed()
}

impl Remote {
    async fn call<T: DeserializeOwned>(&mut self, call: Call) -> Result<T, Failure> {
        let lost = |cause: &dyn std::fmt::Display| Failure::Lost(format!("its agent: {cause}"));
        let timeout = if matches!(call, Call::Write(_) | Call::Compare(_)) {
            self.timeout
        } else {
            self.timeout.min(KEEPALIVE)
        };
        let request = Request { protocol: PROTOCOL, session: self.session, keys: self.keys.clone(), call };
        let text = serde_json::to_string(&request).map_err(|error| lost(&error))?;
        let answer = match tokio::time::timeout(timeout, self.client.call(Json { text })).await {
            Err(_) => return Err(lost(&format!("no answer within {timeout:?}"))),
            Ok(Err(status)) if status.code() == tonic::Code::Unimplemented => {
                return Err(Failure::Lost(
                    "a gRPC server answers there, but not `treegate agent`".to_owned(),
                ));
            }
            Ok(answer) => answer.map_err(|status| lost(&treegate_grpc::describe(&status)))?,
        };
        let result: Result<T, String> =
            serde_json::from_str(&answer.get_ref().text).map_err(|error| lost(&error))?;
        result.map_err(Failure::Refused)
    }
}

impl Session for Remote {
    fn describe(&self) -> String {
        self.description.clone()
    }

    fn arbitrate(&mut self, claim: Claim) -> BoxFuture<'_, Result<Verdict, Failure>> {
        self.call(Call::Arbitrate(claim)).boxed()
    }

    fn compare<'a>(&'a mut self, wanted: &'a Bridge) -> BoxFuture<'a, Result<Changes, Failure>> {
        self.call(Call::Compare(wanted.clone())).boxed()
    }

    fn write<'a>(&'a mut self, wanted: &'a Bridge) -> BoxFuture<'a, Result<Changes, Failure>> {
        self.call(Call::Write(wanted.clone())).boxed()
    }

    fn status(&mut self) -> BoxFuture<'_, Result<Status, Failure>> {
        self.call(Call::Status).boxed()
    }

    fn synchronization(&mut self) -> BoxFuture<'_, Result<Synchronization, Failure>> {
        self.call(Call::Synchronization).boxed()
    }

    /// The agent knows what it has installed.
    fn counters<'a>(&'a mut self, _: &'a Bridge) -> BoxFuture<'a, Result<Reading, Failure>> {
        self.call(Call::Counters).boxed()
    }

    /// A claim that cannot be given up runs out.
    fn close(mut self: Box<Self>) -> BoxFuture<'static, ()> {
        self.timeout = self.timeout.min(Duration::from_millis(500));
        async move { _ = self.call::<()>(Call::Release).await }.boxed()
    }
}
