//! The exports that only a P4 switch has a use for (`docs/exporting.md`).

pub mod entries;
pub mod tofino;
