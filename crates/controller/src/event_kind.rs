//! What an entry of the event log is about. `docs/api.md` lists the names.

use schemars::JsonSchema;
use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, JsonSchema, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum EventKind {
    // The network
    SwitchUp,
    SwitchDown,
    LinkUp,
    LinkDown,
    Host,
    Miscabled,
    LatentError,
    Redundant,

    // Members
    Join,
    Leave,
    Filter,
    Source,
    Router,
    Querier,

    // Plans
    Intent,
    Rerouted,
    Planned,
    Takeover,
    Programmed,
    Rejected,
    Moved,

    // Switches' state
    Drift,
    Clock,
    Refused,

    // Hosts' mistakes
    Policing,
    ForgedProbe,
    Malformed,
    Ignored,
    Limit,

    // The controller
    Role,
    Config,
    NotStored,
}

impl EventKind {
    /// As the API, the log and the metrics spell it.
    pub fn name(self) -> String {
        serde_json::json!(self).as_str().unwrap_or_default().to_owned()
    }
}
