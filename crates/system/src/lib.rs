//! The operating system's clock, priorities and packet sockets. Only crates that do I/O use this.
//!
//! Nothing here is a stable interface.

#[cfg(target_os = "linux")]
pub mod carrier;
pub mod clock;
#[cfg(target_os = "linux")]
pub mod interface;
#[cfg(target_os = "linux")]
mod ring;
