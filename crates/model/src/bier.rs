//! What the config asks of BIER's subdomains.

use treegate_wire::bier::Bsl;

use crate::network::{Group, Transport};

/// The paper's MILP solves no more, in three days.
pub const MOST_MILP_SWITCHES: usize = 256;

/// The config's `bier` section.
#[derive(Clone, Debug)]
pub struct Problem {
    /// The bitstring lengths to choose from, shortest first. At least one.
    pub lengths: Vec<Bsl>,
    /// The most members of a subdomain, if that is below the length.
    pub subdomain_size: usize,
    pub algorithm: Algorithm,
    pub optimize_for: Workload,
}

impl Problem {
    /// The most members of a subdomain at the length `bsl`.
    pub fn capacity(&self, bsl: Bsl) -> usize {
        bsl.bits().min(self.subdomain_size)
    }

    /// Those of `groups` whose packets the subdomains are to minimize.
    pub fn favoured<'a>(&self, groups: impl Iterator<Item = &'a Group>) -> Vec<&'a Group> {
        match self.optimize_for {
            Workload::AllToAll => Vec::new(),
            Workload::Groups => groups.filter(|group| group.transport != Transport::Seet).collect(),
        }
    }
}

/// The traffic that subdomains are formed for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Workload {
    /// Every BFER sends to every other.
    #[default]
    AllToAll,
    /// The config's groups, and all-to-all traffic as the tie-break.
    Groups,
}

/// How subdomains are formed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Algorithm {
    #[default]
    #[serde(alias = "default")]
    Search,
    Random,
    Bubble,
    Milp,
}

/// How many subdomains can be told apart: a set number has 8 bits, a BFR-id 16.
pub fn most_subdomains(bsl: Bsl) -> usize {
    256.min(65535 / bsl.bits())
}
