//! The built-in switch: a pipeline that follows the P4 program, and the queues and links around it.
//!
//! What `treegate::dataplane` exports is stable. The rest is not.

pub mod bridge;
pub mod dataplane;
mod driver;
pub mod frames;

pub use driver::Software;
