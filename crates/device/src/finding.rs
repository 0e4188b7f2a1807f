//! The outcome of one check on one switch.

use serde::Serialize;

/// In the order in which they are shown. Each builds on those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Check {
    Reachable,
    Server,
    DeviceId,
    Pipeline,
    Ports,
    CpuPort,
    Clock,
    Cabling,
    Gates,
}

impl Check {
    pub const ALL: [Self; 9] = [
        Self::Reachable,
        Self::Server,
        Self::DeviceId,
        Self::Pipeline,
        Self::Ports,
        Self::CpuPort,
        Self::Clock,
        Self::Cabling,
        Self::Gates,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Reachable => "reachable",
            Self::Server => "server",
            Self::DeviceId => "device id",
            Self::Pipeline => "pipeline",
            Self::Ports => "ports",
            Self::CpuPort => "CPU port",
            Self::Clock => "clock",
            Self::Cabling => "cabling",
            Self::Gates => "gates",
        }
    }
}

/// How a check has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Ok,
    /// It may be in order.
    Warning,
    Failed,
    Skipped,
}

/// What one check has found, and what to do about it.
#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    pub check: Check,
    pub outcome: Outcome,
    pub detail: String,
    /// What to change.
    pub advice: Option<String>,
}

impl Check {
    fn with(self, outcome: Outcome, detail: impl ToString) -> Finding {
        Finding { check: self, outcome, detail: detail.to_string(), advice: None }
    }

    pub fn ok(self, detail: impl ToString) -> Finding {
        self.with(Outcome::Ok, detail)
    }

    pub fn warning(self, detail: impl ToString) -> Finding {
        self.with(Outcome::Warning, detail)
    }

    pub fn failed(self, detail: impl ToString) -> Finding {
        self.with(Outcome::Failed, detail)
    }

    pub fn skipped(self, reason: impl ToString) -> Finding {
        self.with(Outcome::Skipped, reason)
    }
}

impl Finding {
    pub fn advise(self, advice: impl ToString) -> Self {
        Self { advice: Some(advice.to_string()), ..self }
    }
}
