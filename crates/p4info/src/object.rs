//! The ids and names of tables, actions and the like.

use crate::messages::{Action, ControllerHeader, Counter, Meter, P4Info, Preamble, Table};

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

    /// The name without the controls around it, or the library's prefix. Two actions may have the same.
    fn name(&self) -> &str {
        let alias = self.preamble().map_or("", |preamble| &preamble.alias);
        let name = alias.rsplit_once('.').map_or(alias, |(_, name)| name);
        name.strip_prefix("tg_").unwrap_or(name)
    }

    /// Quicker than a look at [`Self::name`], which matters since each entry is encoded by names.
    fn is_named(&self, name: &str) -> bool {
        let controls = self.preamble().and_then(|preamble| preamble.alias.strip_suffix(name));
        let controls = controls.map(|controls| controls.strip_suffix("tg_").unwrap_or(controls));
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
