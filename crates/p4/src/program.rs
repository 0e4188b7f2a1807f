//! The pipeline that a switch should run, and what fits into it.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use sha2::{Digest, Sha256};
use treegate_device::tables::Tables;
use treegate_device::tables::entry::{Action, Key};
use treegate_model::Config;
use treegate_model::network::{NodeId, P4InfoFile, Pipeline, Switch};
use treegate_wire::seet::NEXT_PROTOCOL_BYTES;

use crate::architecture::{P4INFOS, P4Info};
use crate::p4runtime::proto::p4info::Table;
use crate::p4runtime::proto::{Cookie, PipelineConfig, Update};
use crate::p4runtime::schema::Schema;
use crate::{architecture, runtime_json};

/// That of BMv2 and the built-in switch.
pub static SCHEMA: LazyLock<&Schema> = LazyLock::new(|| decoded(&architecture::V1MODEL));

fn decoded(p4info: &'static P4Info) -> &'static Schema {
    static SCHEMAS: LazyLock<BTreeMap<&str, Schema>> = LazyLock::new(|| {
        let decode = |info: &'static P4Info| {
            let mut schema = Schema::decode(info.binary).expect("p4c wrote this P4Info");
            schema.is_full_width = info.is_full_width;
            (info.file_name, schema)
        };
        P4INFOS.map(decode).into()
    });
    &SCHEMAS[p4info.file_name]
}

pub fn schema(switch: &Switch) -> &'static Schema {
    /// One for each program that a config has ever named.
    static SHARED: Mutex<Vec<(Arc<P4InfoFile>, &Schema)>> = Mutex::new(Vec::new());
    let Some(Pipeline { p4info: file, .. }) = &switch.pipeline else {
        return decoded(architecture::of(switch).p4info());
    };
    let mut shared = SHARED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(&(_, schema)) =
        shared.iter().find(|(known, _)| Arc::ptr_eq(known, file) || known.encoded == file.encoded)
    {
        return schema;
    }
    let schema = Box::leak(Box::new(Schema::of_library(&file.library)));
    shared.push((file.clone(), schema));
    schema
}

/// What is pushed to a switch, and the cookie by which it is known there.
pub struct Program {
    pub schema: &'static Schema,
    /// Tells whether a switch runs this very pipeline.
    pub cookie: u64,
    pub(crate) has_clone_sessions: bool,
    p4info: Cow<'static, [u8]>,
    pub(crate) device_config: Cow<'static, [u8]>,
    /// Each with its place in its file.
    pub(crate) users_entries: Vec<(String, Update)>,
}

impl Program {
    pub fn of(switch: &Switch) -> Result<Self, String> {
        let &P4Info { binary: own, has_clone_sessions, .. } = architecture::of(switch).p4info();
        let p4info = switch
            .pipeline
            .as_ref()
            .map_or(own.into(), |pipeline| Cow::from(pipeline.p4info.encoded.clone()));
        let device_config = architecture::of(switch).device_config(switch)?;
        let digest = Sha256::new().chain_update(&p4info).chain_update(&device_config).finalize();
        let cookie = u64::from_be_bytes(std::array::from_fn(|i| digest[i]));
        let users_entries = users_entries(switch)?;
        Ok(Self { schema: schema(switch), cookie, has_clone_sessions, p4info, device_config, users_entries })
    }

    pub fn config(&self) -> PipelineConfig {
        PipelineConfig {
            p4info: Some(self.p4info.to_vec()),
            device_config: self.device_config.to_vec(),
            cookie: Some(Cookie { cookie: self.cookie }),
        }
    }
}

pub(crate) fn users_entries(switch: &Switch) -> Result<Vec<(String, Update)>, String> {
    let Some(Pipeline { p4info, entries: Some(path), .. }) = &switch.pipeline else { return Ok(Vec::new()) };
    let program = Schema::decode(&p4info.encoded).map_err(|status| status.message().to_owned())?;
    runtime_json::read(path, &program, schema(switch)).map_err(|error| error.to_string())
}

/// Says which of the pipeline's sizes a switch's entries exceed, if any.
pub fn check_fit(config: &Config, id: NodeId, tables: &Tables) -> Result<(), String> {
    let switch = config.network.switch(id);
    let schema = schema(switch);
    let limits = switch.capabilities();
    architecture::of(switch).check(config, id)?;
    if !config.bier.lengths.iter().any(|bsl| limits.bitstrings.contains(bsl)) {
        let given = config.bier.lengths[0];
        let [least, most] = [*limits.bitstrings.start(), *limits.bitstrings.end()];
        let (bound, limit) = if given > most { ("at most", most) } else { ("at least", least) };
        return Err(format!(
            "bitstring_length is {}, and the pipeline's is {bound} {}",
            given.bits(),
            limit.bits()
        ));
    }
    let mut counts: BTreeMap<&str, i64> = BTreeMap::new();
    let is_too_long = |bytes: u16| usize::from(bytes) + NEXT_PROTOCOL_BYTES > limits.seet_header.0 as usize;
    for (key, action) in tables.0.iter().filter(|(key, _)| !key.is_replication()) {
        if matches!(action, &Action::PushSeet { bytes, .. } if is_too_long(bytes)) {
            return Err(format!("a SEET header may have at most {}", limits.seet_header));
        }
        // Every switch has one of these for each stream, and any MAC address fits.
        if !matches!(key, Key::StreamAddress { .. }) {
            schema.encode(key, action).map_err(|status| format!("{key}: {}", status.message()))?;
        }
        *counts.entry(key.name()).or_default() += 1;
    }
    for (name, count) in counts {
        let size = schema.by_name::<Table>(name).map_or(0, |table| table.size);
        if count > size {
            return Err(format!("table `{name}` needs {count} entries, and holds {size}"));
        }
    }
    Ok(())
}

/// Whether the table called `name` can take `more` entries beside those that `tables` has for it.
pub fn table_holds(switch: &Switch, tables: &Tables, name: &str, more: usize) -> bool {
    let size = schema(switch).by_name::<Table>(name).map_or(0, |table| table.size as usize);
    tables.len() + more <= size || tables.0.keys().filter(|key| key.name() == name).count() + more <= size
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_planners_limits_are_the_compiled_pipelines() {
        for name in ["bmv2", "tofino", "tofino2"] {
            let config = Config::parse(&format!("switches: [{{name: s, target: {name}}}]")).unwrap();
            let switch = config.network.switch(NodeId::new(0));
            let limits = switch.capabilities();
            let size = |name| schema(switch).by_name::<Table>(name).unwrap().size as usize;
            assert_eq!(
                [
                    limits.tables.encapsulation,
                    limits.tables.receivers,
                    limits.tables.source_receivers,
                    limits.tables.streams
                ],
                ["encapsulation", "receivers", "source_receivers", "streams"].map(size)
            );
            assert_eq!([limits.tables.policers, limits.tables.arrivals], ["policers", "arrivals"].map(size));
            assert_eq!([limits.tables.matches, limits.tables.stations], ["matches", "stations"].map(size));
            let push: &crate::p4runtime::proto::p4info::Action = schema(switch).by_name("push_seet").unwrap();
            assert_eq!(
                push.params[0].bitwidth as usize / 8 + NEXT_PROTOCOL_BYTES,
                limits.seet_header.0 as usize
            );
            assert!(limits.gcl_entries.is_none_or(|entries| entries * 3 / 2 + 64 <= size("windows")));
        }
    }
}
