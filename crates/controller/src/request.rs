//! A request of the API that adds or removes a group or a stream, and the ways to refuse it.

use std::sync::Arc;

use treegate_model::config::{Intent, Kind};
use treegate_plan::Difference;

use crate::planning::Purpose;

pub const NOT_LEADING: Refusal = Refusal::Unavailable("this controller does not lead; see /health");

/// A change to the intents.
#[derive(Clone)]
pub enum Request {
    Add(Arc<Intent>),
    Remove(Kind, String),
}

impl Request {
    pub fn subject(&self) -> (Kind, &str) {
        match self {
            Self::Add(intent) => (intent.kind, &intent.name),
            Self::Remove(kind, name) => (*kind, name),
        }
    }
}

/// Why a request is not in force. Each kind has its HTTP status.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    Conflict(String),
    #[error("there is no {0} named `{1}`")]
    NotFound(Kind, String),
    #[error("no plan with the id {0} is kept; see /v1/plans")]
    NotKept(u64),
    /// With the first few names.
    #[error("it would reject {0}, which the plan in force carries; only `force` allows that")]
    WouldLose(String, Box<Difference>),
    #[error("{0}")]
    Unavailable(&'static str),
    #[error("nothing has changed, because the state cannot be stored: {0}")]
    NotStored(String),
    #[error("the request is not in force, but the state file may have it until storing works again: {0}")]
    MaybeStored(String),
}

/// A request on its way.
pub struct Pending {
    pub id: u64,
    pub request: Request,
    /// The intents as they will be once it is stored.
    pub intents: Vec<Arc<Intent>>,
}

impl Pending {
    pub fn purpose(&self) -> Purpose {
        match self.request {
            Request::Add(_) => Purpose::Admit,
            Request::Remove(Kind::Group, _) => Purpose::Regroup,
            Request::Remove(Kind::Stream, _) => Purpose::Improve,
        }
    }
}
