//! The P4Info of a compiled program, and treegate's library in it.
//!
//! Nothing here is a stable interface.

mod library;
pub mod messages;
mod object;
pub mod text;

pub use library::{FIRST_ID, Feature, Library, VERSION};
pub use object::Object;
