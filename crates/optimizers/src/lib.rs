//! One optimizer each for BIER, SEET and TAS, with a `Problem`, a `Solution` and `solve`. None knows the others.
//!
//! `treegate-plan` runs them. Nothing here is a stable interface.

pub mod bier;
pub mod effort;
pub mod seet;
pub mod solver;
pub mod tas;
