//! Who is primary. BF Runtime has no election, but its server lets only one client subscribe with an id.
//! So every treegate uses the same id for a chip, and the one that has it is the primary.
//!
//! Nobody is told when it becomes free, so a standby subscribes now and then, and leaves at once.

use std::time::{Duration, Instant};

use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Status, Streaming};
use treegate_device::agent::Standing;

use super::device::Device;
use super::proto;
use super::proto::{BfPipelineConfig, PipelineAction, StreamMessageRequest, StreamMessageResponse};
use crate::session::protocol::{Backoff, StreamChannel, random};

/// A bid that finds the id in use gives up after one to two times this. Two controllers that have bid at
/// once thus do not give up together.
const BID_TIMEOUT: Duration = Duration::from_secs(1);

/// The stream channel. Its holder is primary while it stays open.
pub struct Subscription {
    /// The stream is open for as long as this is there.
    requests: mpsc::Sender<StreamMessageRequest>,
    responses: Streaming<StreamMessageResponse>,
}

impl Subscription {
    /// `None` if another client has the id.
    async fn open(device: &Device) -> Result<Option<Self>, Status> {
        let (requests, outgoing) = mpsc::channel(1);
        let subscribe = Some(proto::Subscribe { device_id: device.id });
        _ = requests.try_send(StreamMessageRequest { client_id: device.primary_id(), subscribe });
        let opening = async {
            let mut responses =
                device.stub.clone().stream_channel(ReceiverStream::new(outgoing)).await?.into_inner();
            while responses.message().await?.ok_or_else(ended)?.subscribe.is_none() {}
            Ok::<_, Status>(responses)
        };
        match opening.await {
            Ok(responses) => Ok(Some(Self { requests, responses })),
            Err(status) if status.code() == Code::InvalidArgument => Ok(None),
            Err(status) => Err(status),
        }
    }

    /// Waits until the server has let go of the id.
    pub async fn close(mut self) {
        drop(self.requests);
        while let Ok(Some(_)) = self.responses.message().await {}
    }

    /// Notices it when anyone pushes a pipeline. Returns why the stream has ended.
    pub async fn watch(&mut self, device: &Device) -> Status {
        loop {
            match self.responses.message().await {
                Ok(Some(news)) if news.set_forwarding_pipeline_config_response.is_some() => {
                    device.forget_catalog().await
                }
                Ok(Some(_)) => {}
                Ok(None) => return ended(),
                Err(status) => return status,
            }
        }
    }
}

fn ended() -> Status {
    Status::aborted("the stream ended")
}

/// Stands by until a bid gets the id. `None` if the bids end before that.
pub async fn win(device: &Device, channel: &mut StreamChannel) -> Result<Option<Subscription>, Status> {
    let mut backoff = Backoff::new();
    let timeout = BID_TIMEOUT.mul_f64(1.0 + (random() % 100) as f64 / 100.0);
    let mut bidding_since = None;
    loop {
        let bid = *channel.bids.borrow_and_update();
        match (Subscription::open(device).await?, bid) {
            (Some(subscription), Some(election_id)) => {
                device.forget_catalog().await;
                channel.verdicts.tell(bid, Standing::Ours, election_id);
                return Ok(Some(subscription));
            }
            (Some(subscription), None) => {
                let is_bound = is_another_client_bound(device).await?;
                subscription.close().await;
                channel.verdicts.tell(bid, if is_bound { Standing::Taken } else { Standing::Vacant }, 0);
            }
            (None, Some(election_id)) => {
                if bidding_since.get_or_insert_with(Instant::now).elapsed() > timeout {
                    // To the election, that is as if the other had bid higher.
                    channel.verdicts.tell(bid, Standing::Taken, election_id.saturating_add(1));
                }
            }
            (None, None) => channel.verdicts.tell(bid, Standing::Taken, 0),
        }
        if !backoff.wait(&mut channel.bids).await {
            return Ok(None);
        }
    }
}

/// Other controllers bind to their program, which only one client can. Our own try ends with our subscription.
async fn is_another_client_bound(device: &Device) -> Result<bool, Status> {
    for p4_name in device.catalog().await?.programs.clone() {
        let request = proto::SetForwardingPipelineConfigRequest {
            device_id: device.id,
            client_id: device.primary_id(),
            action: PipelineAction::Bind.into(),
            base_path: String::new(),
            config: vec![BfPipelineConfig { p4_name, ..BfPipelineConfig::default() }],
        };
        match device.stub.clone().set_pipeline(request).await {
            Ok(_) => {}
            Err(status) if status.code() == Code::AlreadyExists => return Ok(true),
            // Someone has pushed another program since we asked.
            Err(status) if status.code() == Code::NotFound => device.forget_catalog().await,
            Err(status) => return Err(status),
        }
    }
    Ok(false)
}
