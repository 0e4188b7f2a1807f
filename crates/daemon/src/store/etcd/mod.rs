//! The state in etcd. Its keys are below the cluster's `NAME/`.
//!
//! | key | value |
//! | --- | --- |
//! | `leader` | Who has the lease. |
//! | `writes` | The term of the last claim, and the number of its last write. |
//! | `current` | Which of the snapshots is whole. |
//! | `snapshots/WRITE/PART` | A state file's text, in parts that fit a request. |
//! | `requests/NUMBER/PART` | A line of its log. |
//!
//! Each write is a transaction that needs `leader` to have our lease, and `writes` to be no further than it. So neither a
//! replaced leader nor a late copy of one of our own requests can change anything.

mod cluster;
mod lease;
mod messages;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

pub use cluster::Cluster;
use cluster::{Client, Error};
use lease::Campaign;
use messages::{Compare, Keys, Operand, RangeResponse, Relation, RequestOp, TxnRequest, TxnResponse};
use tokio::runtime::Runtime;
use treegate_controller::{Claimed, State, StoreError};

use super::{Lease, Store, Tenure, Texts};

const RANGE: &str = "/etcdserverpb.KV/Range";
const TXN: &str = "/etcdserverpb.KV/Txn";
/// etcd takes 1.5 MiB by default. A smaller part also holds up its heartbeats less.
const PART_BYTES: usize = 512 << 10;
/// Long enough for an election among its servers.
const LIMIT: Duration = Duration::from_secs(4);

/// How far this controller's writes have come.
#[derive(Default)]
struct Position {
    lease: i64,
    term: u64,
    write: u64,
    /// That of the newest snapshot.
    last_request: u64,
}

impl Position {
    /// These sort as their numbers do.
    fn stamp(&self) -> String {
        format!("{:020}-{:020}", self.term, self.write)
    }
}

/// A cluster, and this controller's claim to the state in it.
pub struct Etcd {
    cluster: Cluster,
    /// It has a thread of its own, so that its callers can block.
    runtime: Option<Runtime>,
    campaign: Campaign,
    position: Mutex<Position>,
}

impl Etcd {
    /// `identity` says in the key `leader` who this is. `takes_over` ends another's lease.
    pub fn connect(cluster: Cluster, identity: String, takes_over: bool) -> Result<Self, String> {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .map_err(|error| error.to_string())?;
        let client = Arc::new(runtime.block_on(async { Client::new(&cluster) })?);
        let campaign =
            Campaign { client, key: format!("{}/leader", cluster.name), identity, holding: Arc::default() };
        runtime.spawn(campaign.clone().run(takes_over));
        Ok(Self { cluster, runtime: Some(runtime), campaign, position: Mutex::default() })
    }

    pub fn has_leader(&self) -> Result<bool, String> {
        Ok(self.wait_for(self.campaign.holder()).map_err(|error| self.describe(&error))?.is_some())
    }

    fn wait_for<T>(&self, work: impl Future<Output = T>) -> T {
        self.runtime.as_ref().expect("it is taken only at the end").block_on(work)
    }

    fn describe(&self, error: &Error) -> String {
        format!("{}: {error}", self.cluster)
    }

    fn key(&self, name: &str) -> String {
        format!("{}/{name}", self.cluster.name)
    }

    /// By the rest of their names, the values of the keys that begin so. They are all from one moment.
    fn read(&self, beginning: &str) -> Result<BTreeMap<String, Vec<u8>>, String> {
        let first = self.key(beginning);
        let keys = Keys { end: format!("{first}~"), first: first.clone() };
        let found: RangeResponse = self
            .wait_for(self.campaign.client.call(RANGE, keys, LIMIT))
            .map_err(|error| self.describe(&error))?;
        let rest =
            |key: &[u8]| String::from_utf8_lossy(key.get(first.len()..).unwrap_or_default()).into_owned();
        Ok(found.kvs.into_iter().map(|pair| (rest(&pair.key), pair.value)).collect())
    }

    fn transact(&self, compare: Vec<Compare>, success: Vec<RequestOp>) -> Result<(), StoreError> {
        match self.wait_for(self.campaign.client.call(TXN, TxnRequest { compare, success }, LIMIT)) {
            Ok(TxnResponse { succeeded: true }) => Ok(()),
            Ok(_) => Err(StoreError::Superseded),
            Err(error @ Error::Refused(_)) => Err(StoreError::Failed(self.describe(&error))),
            Err(error @ Error::Unanswered(_)) => Err(StoreError::Unsure(self.describe(&error))),
        }
    }

    fn write_fenced(
        &self,
        position: &mut Position,
        mut operations: Vec<RequestOp>,
    ) -> Result<(), StoreError> {
        position.write += 1;
        let stamp = position.stamp();
        let compare = vec![
            Compare::new(self.key("leader"), Relation::Equal, Operand::Lease(position.lease)),
            Compare::new(self.key("leader"), Relation::Greater, Operand::CreateRevision(0)),
            Compare::new(self.key("writes"), Relation::Less, Operand::Value(format!("{stamp}~"))),
        ];
        operations.push(RequestOp::put(self.key("writes"), &*stamp));
        let written = self.transact(compare, operations);
        if !matches!(written, Err(StoreError::Superseded)) {
            return written;
        }
        // Without its lease the controller steps back. An earlier copy of this request may have come in time.
        self.give_up();
        Err(StoreError::Unsure("it has lost its lease on the state".to_owned()))
    }

    /// The last part goes together with the `last` operations.
    fn write_in_parts(
        &self,
        position: &mut Position,
        folder: &str,
        text: &str,
        last: Vec<RequestOp>,
    ) -> Result<(), StoreError> {
        let mut parts = text
            .as_bytes()
            .chunks(PART_BYTES)
            .enumerate()
            .map(|(number, part)| RequestOp::put(self.key(&format!("{folder}/{number:06}")), part));
        let last_part = parts.next_back();
        for part in parts {
            self.write_fenced(position, vec![part])?;
        }
        self.write_fenced(position, last_part.into_iter().chain(last).collect())
    }

    fn try_to_claim(&self, least_term: u64) -> Result<Box<Claimed>, String> {
        let mut position = self.position.lock().unwrap_or_else(PoisonError::into_inner);
        let lease = self.campaign.holding().id.ok_or("another controller has the lease")?;
        let earlier = self.read("writes")?.remove("");
        if earlier.is_none() {
            let is_new = Compare::new(self.key("writes"), Relation::Equal, Operand::CreateRevision(0));
            // If this fails, so does the next write.
            _ = self.transact(
                vec![is_new],
                vec![RequestOp::put(self.key("writes"), Position::default().stamp())],
            );
        }
        let earlier =
            earlier.and_then(|stamp| String::from_utf8_lossy(&stamp).split('-').next()?.parse::<u64>().ok());
        let term = earlier.unwrap_or(0).saturating_add(1).max(least_term);
        *position = Position { lease, term, ..Position::default() };
        self.write_fenced(&mut position, Vec::new()).map_err(|error| error.to_string())?;
        let state = match self.texts()? {
            Some(Texts { state, log }) => State::of_texts(Path::new(&self.cluster.to_string()), &state, &log)
                .map_err(|error| error.to_string())?,
            None => State::default(),
        };
        position.last_request = state.last_request;
        Ok(Box::new(Claimed { state, term }))
    }
}

impl Store for Etcd {
    fn texts(&self) -> Result<Option<Texts>, String> {
        let keys = self.read("")?;
        let Some(current) = keys.get("current") else { return Ok(None) };
        let below = |folder: String| keys.range(folder.clone()..format!("{folder}~"));
        let text = |parts: &mut dyn Iterator<Item = &Vec<u8>>| {
            String::from_utf8_lossy(&Vec::from_iter(parts.flatten().copied())).into_owned()
        };
        let state = text(
            &mut below(format!("snapshots/{}/", String::from_utf8_lossy(current))).map(|(_, part)| part),
        );
        let requests = Vec::from_iter(below("requests/".to_owned()));
        let folder = |key: &str| key.rsplit_once('/').map(|(folder, _)| folder.to_owned());
        let lines = requests
            .chunk_by(|a, b| folder(a.0) == folder(b.0))
            .map(|parts| text(&mut parts.iter().map(|&(_, part)| part)));
        // A line that lacks its last part was never acknowledged.
        Ok(Some(Texts { state, log: lines.filter(|line| line.ends_with('\n')).collect() }))
    }

    /// After a failure, another controller gets its turn.
    fn claim(&self, least_term: u64) -> Result<Box<Claimed>, String> {
        self.try_to_claim(least_term).inspect_err(|_| self.give_up())
    }

    fn write(&self, text: &str, last_request: u64) -> Result<(), StoreError> {
        let mut position = self.position.lock().unwrap_or_else(PoisonError::into_inner);
        // The snapshot at the end can overtake one that is under way.
        if last_request < position.last_request {
            return Err(StoreError::Failed("a later state is stored already".to_owned()));
        }
        position.last_request = last_request;
        let name = Position { write: position.write + 1, ..*position }.stamp();
        let folder = format!("snapshots/{name}");
        let last = vec![
            RequestOp::put(self.key("current"), name),
            RequestOp::delete(self.key("snapshots/"), self.key(&folder)),
            RequestOp::delete(self.key("requests/"), self.key(&format!("requests/{last_request:020}~"))),
        ];
        self.write_in_parts(&mut position, &folder, text, last)
    }

    fn append(&self, number: u64, line: &str) -> Result<(), StoreError> {
        let mut position = self.position.lock().unwrap_or_else(PoisonError::into_inner);
        // An earlier leader may have left parts of a request with the same number.
        let folder = format!("requests/{number:020}-{:020}", position.term);
        self.write_in_parts(&mut position, &folder, line, Vec::new())
    }

    fn lease(&self) -> Option<&dyn Lease> {
        Some(self)
    }
}

impl Lease for Etcd {
    fn pursue(&self) {
        self.campaign.holding().wanted_at = Some(Instant::now());
    }

    fn tenure(&self) -> Option<Tenure> {
        self.campaign.holding().tenure()
    }

    fn give_up(&self) {
        self.wait_for(self.campaign.give_up());
    }
}

/// The last reference may go inside another runtime, where this one must not wait for its thread.
impl Drop for Etcd {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
