//! The key `NAME/leader`, which exists for as long as its holder renews its lease.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::cluster::{Client, Error};
use super::messages::{
    Compare, Keys, LeaseGrantRequest, LeaseId, LeaseResponse, Operand, RangeResponse, Relation, RequestOp,
    TxnRequest, TxnResponse,
};
use super::{RANGE, TXN};
use crate::store::Tenure;

/// etcd grants no shorter lease with its default election timeout.
const SECONDS: i64 = 2;
const LENGTH: Duration = Duration::from_secs(SECONDS as u64);
const RENEWAL: Duration = Duration::from_millis(200);
/// How often a standby looks whether the key is still there.
const POLL: Duration = Duration::from_millis(100);
const LIMIT: Duration = Duration::from_secs(1);

/// What the task that renews the lease shares with the store.
#[derive(Default)]
pub struct Holding {
    /// When the controller has last asked for it.
    pub wanted_at: Option<Instant>,
    /// It may have run out.
    pub id: Option<i64>,
    /// Counted from before the last renewal was sent, so etcd keeps it at least as long.
    until: Option<Instant>,
    tenures: u64,
}

impl Holding {
    pub fn tenure(&self) -> Option<Tenure> {
        self.until.is_some_and(|until| Instant::now() < until).then_some(Tenure(self.tenures))
    }

    fn is_wanted(&self) -> bool {
        self.wanted_at.is_some_and(|at| at.elapsed() < LENGTH / 2)
    }
}

#[derive(Clone)]
pub struct Campaign {
    pub client: Arc<Client>,
    pub key: String,
    /// Tells people who leads.
    pub identity: String,
    pub holding: Arc<Mutex<Holding>>,
}

impl Campaign {
    pub fn holding(&self) -> MutexGuard<'_, Holding> {
        self.holding.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// `takes_over` ends another's lease, once.
    pub async fn run(self, mut takes_over: bool) {
        let mut was_answered = true;
        loop {
            let (is_wanted, id) = {
                let holding = self.holding();
                (holding.is_wanted(), holding.id)
            };
            let result = match id {
                _ if !is_wanted => Ok(()),
                Some(id) => self.renew(id).await,
                None => self.acquire(takes_over).await.map(|()| takes_over = false),
            };
            if let (Err(error), true) = (&result, was_answered) {
                tracing::warn!(kind = "not_stored", "{error}");
            }
            was_answered = result.is_ok();
            let is_held = self.holding().id.is_some();
            tokio::time::sleep(if is_held && was_answered { RENEWAL } else { POLL }).await;
        }
    }

    /// The lease that the key has, if it is there.
    pub async fn holder(&self) -> Result<Option<i64>, Error> {
        let key = Keys { first: self.key.clone(), end: String::new() };
        let found: RangeResponse = self.client.call(RANGE, key, LIMIT).await?;
        Ok(found.kvs.first().map(|leader| leader.lease))
    }

    async fn acquire(&self, takes_over: bool) -> Result<(), Error> {
        match self.holder().await? {
            Some(other) if takes_over => self.revoke(other).await,
            Some(_) => return Ok(()),
            None => {}
        }
        let request = LeaseGrantRequest { seconds: SECONDS };
        let lease: LeaseResponse = self.client.call("/etcdserverpb.Lease/LeaseGrant", request, LIMIT).await?;
        let transaction = TxnRequest {
            compare: vec![Compare::new(self.key.clone(), Relation::Equal, Operand::CreateRevision(0))],
            success: vec![RequestOp::put_with_lease(self.key.clone(), &*self.identity, lease.id)],
        };
        // If it has been sent twice, the answer may be that of the second. So the key says who has won.
        self.client.call::<_, TxnResponse>(TXN, transaction, LIMIT).await?;
        if self.holder().await? == Some(lease.id) {
            self.holding().id = Some(lease.id);
            self.renew(lease.id).await?;
        }
        Ok(())
    }

    async fn renew(&self, id: i64) -> Result<(), Error> {
        let start = Instant::now();
        let lease: LeaseResponse =
            self.client.call("/etcdserverpb.Lease/LeaseKeepAlive", LeaseId { id }, LIMIT).await?;
        // An operator may have deleted the key, to make the other controller lead.
        let is_ours = lease.seconds > 0 && self.holder().await? == Some(id);
        let mut holding = self.holding();
        if !is_ours {
            (holding.id, holding.until) = (None, None);
        } else if holding.id == Some(id) {
            holding.tenures += u64::from(holding.tenure().is_none());
            holding.until = Some(start + LENGTH);
        }
        Ok(())
    }

    pub async fn give_up(&self) {
        let id = {
            let mut holding = self.holding();
            (holding.wanted_at, holding.until) = (None, None);
            holding.id.take()
        };
        if let Some(id) = id {
            self.revoke(id).await;
        }
    }

    /// Where that fails, the lease runs out.
    async fn revoke(&self, id: i64) {
        _ = self.client.call::<_, ()>("/etcdserverpb.Lease/LeaseRevoke", LeaseId { id }, LIMIT).await;
    }
}
