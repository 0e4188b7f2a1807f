//! The built-in switch: a pipeline that follows the P4 program, and the queues and links around it.
//!
//! What `treegate::dataplane` exports is stable. The rest is not.

pub mod bridge;
pub mod dataplane;
pub mod frames;
