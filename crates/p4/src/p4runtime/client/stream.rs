//! The stream channel: arbitration, packet-in and packet-out.
//!
//! A standby must learn who is primary without deposing anyone. By the specification it joins with no
//! election id, but the servers differ:
//!
//! | server | a client with no id | the primary |
//! | --- | --- | --- |
//! | the built-in switch | is a backup | has the highest id ever seen |
//! | PI, as in BMv2 and the SDE | has id 0, which only one may have | has the highest id now connected |
//! | Stratum | is refused, so we take id 1 | has the highest id ever seen |
//!
//! So a standby must not keep the lowest id from others. Behind a primary it moves to a random id below that
//! one's. Where there is none it leaves, since it may have become primary itself, and looks again later.

use tokio::sync::{mpsc, watch};
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::Channel;
use tonic::{Code, Status};
use treegate_device::agent::Standing;

use super::Election;
use crate::p4runtime::proto::p4_runtime_client::P4RuntimeClient;
use crate::p4runtime::proto::{Arbitration, StreamMessageRequest};
use crate::session::protocol::{Backoff, StreamChannel, random};

const LOWEST_ID_OF_STRATUM: u128 = 1;
/// Requests that wait for the connection. More packet-outs wait before this queue.
const MOST_QUEUED: usize = 64;

pub async fn serve(
    stub: &P4RuntimeClient<Channel>,
    device_id: u64,
    election: Election,
    mut channel: StreamChannel,
) -> Result<(), Status> {
    let mut lowest_id = None;
    let mut backoff = Backoff::new();
    loop {
        let is_standby = channel.bids.borrow().is_none();
        match open(stub.clone(), device_id, election, lowest_id, &mut channel).await {
            Ok(()) => {}
            Err(status) if is_standby && lowest_id.is_none() && demands_an_id(&status) => {
                lowest_id = Some(LOWEST_ID_OF_STRATUM);
                continue;
            }
            // The client that has this id may well be the primary.
            Err(status) if is_standby && is_id_in_use(&status) => {
                let rival = election.inner(lowest_id.unwrap_or(0));
                let standing = if rival.is_some() { Standing::Taken } else { Standing::Vacant };
                channel.verdicts.tell(None, standing, rival.unwrap_or(0));
            }
            Err(status) => return Err(status),
        }
        if !backoff.wait(&mut channel.bids).await {
            return Ok(());
        }
    }
}

/// Stratum's `p4_service.cc`, in `StreamChannel`.
fn demands_an_id(status: &Status) -> bool {
    status.code() == Code::InvalidArgument && status.message().contains("Invalid election ID")
}

fn is_id_in_use(status: &Status) -> bool {
    status.code() == Code::InvalidArgument && status.message().contains("already")
}

/// One stream. It ends well when we resign, and when a standby finds no primary.
async fn open(
    mut stub: P4RuntimeClient<Channel>,
    device_id: u64,
    election: Election,
    lowest_id: Option<u128>,
    channel: &mut StreamChannel,
) -> Result<(), Status> {
    let StreamChannel { bids, packet_outs, packet_in, verdicts } = channel;
    let arbitration = |election_id: Option<u128>| StreamMessageRequest {
        arbitration: Some(Arbitration {
            device_id,
            role: election.role(),
            election_id: election_id.map(Into::into),
            ..Arbitration::default()
        }),
        packet: None,
    };
    let outer = |bid: Option<u128>| bid.map(|id| election.outer(id));
    let (requests, outgoing) = mpsc::channel(MOST_QUEUED);
    let first_bid = *bids.borrow_and_update();
    _ = requests.try_send(arbitration(outer(first_bid).or(lowest_id)));
    let mut responses = stub.stream_channel(ReceiverStream::new(outgoing)).await?.into_inner();

    // The bid that the switch has been sent, and the id that a standby should move to.
    let sent_bid = watch::Sender::new(first_bid);
    let (standby_ids, mut standby_id) = watch::channel(lowest_id);
    let send = async {
        loop {
            let request = tokio::select! {
                changed = bids.changed() => {
                    if changed.is_err() {
                        return;
                    }
                    let bid = *bids.borrow_and_update();
                    sent_bid.send_replace(bid);
                    arbitration(outer(bid).or(lowest_id))
                }
                Ok(()) = standby_id.changed(), if sent_bid.borrow().is_none() => arbitration(*standby_id.borrow()),
                Some(packet) = packet_outs.recv() => StreamMessageRequest { arbitration: None, packet: Some(packet) },
            };
            // If the stream has ended, the next response says why.
            _ = requests.send(request).await;
        }
    };
    let receive = async {
        while let Some(response) = responses.message().await? {
            if let Some(packet) = response.packet {
                packet_in(packet);
            }
            let Some(update) = response.arbitration else { continue };
            let bid = *sent_bid.borrow();
            let highest_id = update.election_id.map_or(0, u128::from);
            let rival = election.inner(highest_id);
            let standing = match Code::from(update.status.map_or(0, |status| status.code)) {
                Code::Ok if outer(bid) == Some(highest_id) => Standing::Ours,
                Code::AlreadyExists if rival.is_some() => Standing::Taken,
                _ => Standing::Vacant,
            };
            verdicts.tell(bid, standing, rival.unwrap_or(0));
            if bid.is_none() && standing == Standing::Vacant {
                return Ok(());
            }
            if bid.is_none() && *standby_ids.borrow() == lowest_id && highest_id > 2 {
                standby_ids.send_replace(Some(2 + u128::from(random()) % (highest_id - 2)));
            }
        }
        Err(Status::aborted("the stream ended"))
    };
    tokio::select! {
        () = send => {}
        result = receive => result?,
    }
    // Once the switch has ended its half too, the next client finds our id free.
    drop(requests);
    while let Ok(Some(_)) = responses.message().await {}
    Ok(())
}
