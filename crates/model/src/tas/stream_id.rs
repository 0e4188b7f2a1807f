//! Typed indices, so that a stream's cannot be taken for a count, or for a position in another list.

use typed_index_collections::TiVec;

/// Declares an index for a [`TiVec`].
#[macro_export]
#[doc(hidden)]
macro_rules! index_type {
    ($(#[$meta:meta])* $name:ident) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(u32);

        impl From<usize> for $name {
            #[inline]
            fn from(position: usize) -> Self {
                Self(position as u32)
            }
        }

        impl From<$name> for usize {
            #[inline]
            fn from(index: $name) -> Self {
                index.0 as usize
            }
        }
    };
}

index_type! {
    /// A stream's place in one [`Problem`](super::Problem).
    StreamId
}

/// One value for each stream of a problem.
pub type ByStream<T> = TiVec<StreamId, T>;
