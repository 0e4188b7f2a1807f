//! P4Info lookup: names to ids and back.

use prost::Message;
use tonic::Status;

use super::proto::p4info::{Action, ControllerHeader, Counter, Meter, P4Info, Preamble, Table};

/// Something in a P4Info with an id and a name.
pub trait Object: Sized {
    const KIND: &'static str;

    fn all(info: &P4Info) -> &[Self];
    fn preamble(&self) -> Option<&Preamble>;

    fn id(&self) -> u32 {
        self.preamble().map_or(0, |preamble| preamble.id)
    }

    fn full_name(&self) -> &str {
        self.preamble().map_or("", |preamble| &preamble.name)
    }

    /// The name without the controls around it. Two actions may have the same.
    fn name(&self) -> &str {
        let alias = self.preamble().map_or("", |preamble| &preamble.alias);
        alias.rsplit_once('.').map_or(alias, |(_, name)| name)
    }

    /// Quicker than a look at [`Self::name`], which matters since each entry is encoded by names.
    fn is_named(&self, name: &str) -> bool {
        let controls = self.preamble().and_then(|preamble| preamble.alias.strip_suffix(name));
        controls.is_some_and(|controls| controls.is_empty() || controls.ends_with('.'))
    }
}

macro_rules! objects {
    ($($type:ty: $kind:literal in $list:ident),*) => {
        $(impl Object for $type {
            const KIND: &'static str = $kind;

            fn all(info: &P4Info) -> &[Self] {
                &info.$list
            }

            fn preamble(&self) -> Option<&Preamble> {
                self.preamble.as_ref()
            }
        })*
    };
}

objects!(Table: "table" in tables, Action: "action" in actions, Counter: "counter" in counters,
         Meter: "meter" in meters, ControllerHeader: "controller header" in controller_headers);

/// A pipeline's P4Info, and the form in which its server wants numbers.
#[derive(Clone, Debug, PartialEq)]
pub struct Schema {
    info: P4Info,
    /// Whether numbers are sent with all the bytes of their field, and not in their shortest form.
    pub is_full_width: bool,
}

impl Schema {
    pub fn decode(p4info: &[u8]) -> Result<Self, Status> {
        P4Info::decode(p4info)
            .map(|info| Self { info, is_full_width: false })
            .map_err(|error| Status::invalid_argument(format!("bad P4Info: {error}")))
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
