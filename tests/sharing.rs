//! treegate inside the user's own P4 program.
#![cfg(target_os = "linux")]

mod mistakes;
mod on_switches;
pub mod programs;
