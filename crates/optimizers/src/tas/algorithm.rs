//! The choice of schedulers.

use treegate_model::network::Network;

use super::published::ilp_jr::Variant;
use super::published::{Scheduler, Z3, ilp_jr};
use super::routing::Routing;
use super::{Problem, milp, published};

/// How streams are scheduled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Algorithm {
    /// Ejection chains and annealing.
    #[default]
    Search,
    /// The ERS paper's mixed-integer linear program, started from the search's result.
    Milp,
    /// Tabu search over the order of the streams, for the least flowspan.
    Tabu,
    /// A list scheduler that gives each stream the route on which it arrives first.
    Hls,
    /// Randomized construction and local search, with waits in several queues.
    Grasp,
    /// Move to Front: the earliest time at each port, in one queue.
    M2f,
    /// An integer program for the least flowspan, with no waits.
    IlpNoWait,
    /// Z3 places one stream at a time, and backtracks.
    SmtInc,
    /// Z3 places small subsets of the streams.
    SmtDec,
    /// A genetic algorithm that chooses routes, for the least flowspan.
    #[cfg_attr(feature = "clap", value(name = "genalg"))]
    GenAlg,
    /// An independent set in a graph of the conflicts between routes and offsets.
    #[cfg_attr(feature = "clap", value(name = "confgraph"))]
    ConfGraph,
    /// An integer program for routes and offsets together, with no waits.
    #[cfg_attr(feature = "clap", value(name = "ilp-jr-1"))]
    IlpJr1,
    /// The same with waits in one queue, and only short routes.
    #[cfg_attr(feature = "clap", value(name = "ilp-jr-2"))]
    IlpJr2,
}

#[doc(hidden)]
impl Algorithm {
    pub(super) fn published(self) -> Option<Scheduler> {
        match self {
            Self::Search | Self::Milp => None,
            Self::Tabu => Some(published::tabu::schedule),
            Self::Hls => Some(published::hls::schedule),
            Self::Grasp => Some(published::grasp::schedule),
            Self::M2f => Some(published::m2f::schedule),
            Self::IlpNoWait => Some(published::ilp_no_wait::schedule),
            Self::SmtInc => Some(published::smt_inc::schedule),
            Self::SmtDec => Some(published::smt_dec::schedule),
            Self::GenAlg => Some(published::genalg::schedule),
            Self::ConfGraph => Some(published::confgraph::schedule),
            Self::IlpJr1 => Some(ilp_jr::without_waits),
            Self::IlpJr2 => Some(ilp_jr::with_waits),
        }
    }

    /// Whether it hands the problem to a solver, which is slow.
    pub fn has_solver(self) -> bool {
        matches!(
            self,
            Self::Milp | Self::IlpNoWait | Self::IlpJr1 | Self::IlpJr2 | Self::SmtInc | Self::SmtDec
        )
    }

    /// Says which program it needs, if that is missing.
    pub fn check_tools(self) -> Result<(), String> {
        if matches!(self, Self::SmtInc | Self::SmtDec) { Z3::start().map(drop) } else { Ok(()) }
    }

    /// Refuses a problem that is too large for it.
    pub fn check_size(self, network: &Network, problem: &Problem) -> Result<(), String> {
        let routing = || Routing::new(network, problem);
        match self {
            Self::Milp | Self::IlpNoWait => milp::check_size(&routing()),
            Self::IlpJr1 => ilp_jr::check_size(Variant::NoWait, &routing()),
            Self::IlpJr2 => ilp_jr::check_size(Variant::Queuing, &routing()),
            _ => Ok(()),
        }
    }
}
