//! P4Info lookup: names to ids and back.

use prost::Message;
use tonic::Status;
use treegate_p4info::Library;

pub use treegate_p4info::Object;

use super::proto::p4info::{Action, P4Info, Table};

/// A pipeline's P4Info, and the form in which its server wants numbers.
#[derive(Clone, Debug, PartialEq)]
pub struct Schema {
    info: P4Info,
    /// Whether numbers are sent with all the bytes of their field, and not in their shortest form.
    pub is_full_width: bool,
    /// Whether it describes only treegate's part of a program of the user's.
    pub is_shared: bool,
    /// Known only of such a part.
    pub(super) is_for_tofino: bool,
}

impl Schema {
    pub fn decode(p4info: &[u8]) -> Result<Self, Status> {
        P4Info::decode(p4info)
            .map(|info| Self { info, is_full_width: false, is_shared: false, is_for_tofino: false })
            .map_err(|error| Status::invalid_argument(format!("bad P4Info: {error}")))
    }

    pub fn of_library(library: &Library) -> Self {
        let is_for_tofino = library.is_for_tofino();
        Self { info: library.info.clone(), is_full_width: is_for_tofino, is_shared: true, is_for_tofino }
    }

    pub fn all<T: Object>(&self) -> &[T] {
        T::all(&self.info)
    }

    pub fn by_name<T: Object>(&self, name: &str) -> Result<&T, Status> {
        let found = self.all::<T>().iter().find(|object| object.is_named(name));
        found.ok_or_else(|| Status::invalid_argument(format!("the pipeline has no {} `{name}`", T::KIND)))
    }

    /// Of several actions with this name, the table's own.
    pub fn action_for(&self, table: &Table, name: &str) -> Result<&Action, Status> {
        let is_own = |action: &&Action| table.action_refs.iter().any(|own| own.id == action.id());
        let own = self.all::<Action>().iter().filter(|action| action.is_named(name)).find(is_own);
        own.map_or_else(|| self.by_name(name), Ok)
    }

    pub fn by_id<T: Object>(&self, id: u32) -> Result<&T, Status> {
        let found = self.all::<T>().iter().find(|object| object.id() == id);
        found.ok_or_else(|| Status::invalid_argument(format!("the pipeline has no {} with id {id}", T::KIND)))
    }
}
