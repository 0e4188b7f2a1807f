//! Schedules for electrical loads.
//!
//! `input` reads time series and YAML. `production`, `heat_pump`, `forecast` and `negotiation` are
//! pure functions of those, and none knows the others. `cli` prints their results, and writes each
//! as CSV and as a chart.

// A module imports only from the groups above it.
mod input;
mod program;

mod forecast;
mod generate;
mod heat_pump;
mod negotiation;
mod production;

mod cli;

fn main() -> std::process::ExitCode {
    cli::main()
}
