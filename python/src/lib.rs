//! `treegate._native`. The Python files beside this crate give it its types and its documentation.

mod errors;
mod fabric;
mod interrupt;
mod network;
mod plan;
mod results;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pyo3::pymodule]
mod _native {
    use std::ffi::OsString;
    use std::path::PathBuf;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::errors::{Error, InputError};
    #[pymodule_export]
    use crate::fabric::Fabric;
    #[pymodule_export]
    use crate::network::Network;
    #[pymodule_export]
    use crate::plan::Plan;

    /// Runs the command, and returns its exit code.
    #[pyfunction]
    fn run(py: Python, arguments: Vec<OsString>, program: PathBuf) -> u8 {
        py.detach(|| treegate::cli::run(arguments, program))
    }
}
