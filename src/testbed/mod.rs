//! What the project's own tests, fuzzers and benchmarks use. It is no part of the library's interface.

#![allow(missing_docs)]

pub mod fuzz;

pub use treegate_testbed::*;
