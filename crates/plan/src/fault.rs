//! What `verify` finds.

use std::fmt::{self, Display};

use treegate_model::network::{LinkId, Network, NodeId};

/// One way in which a plan breaks its config. It prints as the sentence of `treegate verify`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault {
    /// What is at fault.
    pub subject: Subject,
    sentence: String,
}

/// The part of a plan that a [`Fault`] is about.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Subject {
    /// BIER's bitstring length or subdomains.
    Subdomains,
    /// The BFR-id or the SEET ids of this switch.
    Switch(NodeId),
    /// The group with this name.
    Group(String),
    /// The stream with this name.
    Stream(String),
    /// The gates or queues of the port that this link leaves by.
    Port(LinkId),
}

#[doc(hidden)]
impl Fault {
    pub fn new(subject: Subject, sentence: String) -> Self {
        Self { subject, sentence }
    }

    pub fn of_switch(network: &Network, switch: NodeId, cause: impl Display) -> Self {
        Self::new(Subject::Switch(switch), format!("{}: {cause}", network.name(switch)))
    }

    pub fn of_group(name: &str, cause: impl Display) -> Self {
        Self::new(Subject::Group(name.to_owned()), format!("{name}: {cause}"))
    }

    pub fn of_stream(name: &str, cause: impl Display) -> Self {
        Self::new(Subject::Stream(name.to_owned()), format!("{name}: {cause}"))
    }

    pub fn of_port(network: &Network, link: LinkId, cause: impl Display) -> Self {
        Self::new(Subject::Port(link), format!("{}: {cause}", network.describe(link)))
    }

    pub(crate) fn of_queue(network: &Network, link: LinkId, queue: u8, cause: impl Display) -> Self {
        Self::new(Subject::Port(link), format!("{}, queue {queue}: {cause}", network.describe(link)))
    }
}

impl Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.sentence)
    }
}
