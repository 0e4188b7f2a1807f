//! Finds treegate's P4 library in a program, by the names of its controls.

use crate::Object;
use crate::messages::{P4Info, Table};

/// That of `p4/common/features.p4`. It changes with any table, action or header that treegate relies on.
pub const VERSION: u32 = 1;
/// What the library adds to the ids of multicast groups and clone sessions in a program of the user's.
pub const FIRST_ID: u32 = 10_000;

const VERSION_MARK: &str = "treegate library ";

/// A part of the library that a program can leave out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Feature {
    Bier,
    Seet,
    Streams,
    Failover,
    Frer,
}

impl Feature {
    /// What a program defines to get it.
    pub fn define(self) -> &'static str {
        match self {
            Self::Bier => "TG_BIER",
            Self::Seet => "TG_SEET",
            Self::Streams => "TG_STREAMS",
            Self::Failover => "TG_FAILOVER",
            Self::Frer => "TG_FRER",
        }
    }

    /// A program with the feature has one of these.
    fn tables(self) -> &'static [&'static str] {
        match self {
            Self::Bier => &["bift"],
            Self::Seet => &["seet_static_groups"],
            Self::Streams => &["streams"],
            Self::Failover => &["monitored_ports", "hellos"],
            Self::Frer => &["stream_recoveries"],
        }
    }
}

/// treegate's part of a program.
#[derive(Clone, Debug, PartialEq)]
pub struct Library {
    /// Its tables, actions, counters and meters, with the program's controller headers.
    pub info: P4Info,
}

impl Library {
    /// The error is a sentence for the user.
    pub fn find(program: &P4Info) -> Result<Self, String> {
        let Some(version) = program.tables.iter().find_map(version_on) else {
            return Err("this program does not call treegate's `TgIngress`".to_owned());
        };
        if version != VERSION.to_string() {
            let version = version.escape_debug();
            return Err(format!(
                "this program has version {version} of the library, and treegate needs {VERSION}"
            ));
        }
        let roots = Vec::from_iter(program.tables.iter().filter_map(|table| root_of(table.full_name())));
        Ok(Self {
            info: P4Info {
                package: None,
                tables: below(&roots, program),
                actions: below(&roots, program),
                counters: below(&roots, program),
                meters: below(&roots, program),
                controller_headers: program.controller_headers.clone(),
            },
        })
    }

    pub fn has(&self, feature: Feature) -> bool {
        feature.tables().iter().any(|name| self.size(name) > 0)
    }

    pub fn is_for_tofino(&self) -> bool {
        self.size("entrances") > 0
    }

    /// 0 for a table that the program lacks.
    pub fn size(&self, table: &str) -> usize {
        self.info.tables.iter().find(|own| own.is_named(table)).map_or(0, |own| own.size.max(0) as usize)
    }

    /// Whether the program is treegate's own, and not one of the user's.
    pub fn is_alone(&self) -> bool {
        self.info
            .controller_headers
            .iter()
            .flat_map(|header| &header.fields)
            .any(|field| field.name == "marker")
    }
}

fn version_on(table: &Table) -> Option<&str> {
    table.preamble.as_ref()?.doc.as_ref()?.brief.strip_prefix(VERSION_MARK)
}

/// What the program calls its instance of `TgIngress` or `TgEgress`, if this table is in one of their controls.
fn root_of(name: &str) -> Option<&str> {
    let mut end = 0;
    for part in name.split_inclusive('.') {
        let is_ours = part.strip_prefix("Tg").is_some_and(|rest| rest.starts_with(char::is_uppercase));
        if is_ours && !["TgIngress.", "TgEgress."].contains(&part) {
            return Some(&name[..end]).filter(|root| !root.is_empty());
        }
        end += part.len();
    }
    None
}

fn below<T: Object + Clone>(roots: &[&str], program: &P4Info) -> Vec<T> {
    let is_ours = |name: &str| name.starts_with("tg_") || roots.iter().any(|root| name.starts_with(root));
    T::all(program).iter().filter(|object| is_ours(object.full_name())).cloned().collect()
}
