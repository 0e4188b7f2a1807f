//! The compiler's output folder as the device config that a server takes.

use std::path::Path;

use prost::Message;
use serde::Deserialize;
use treegate_model::network::{Chip, Server};

use crate::architecture::Architecture;

/// What the compiler names the program and its one pipeline after.
const PROGRAM: &str = "treegate";
const PIPELINE: &str = "pipe";

/// As Stratum's `bf.proto` has it. BF Runtime's `ForwardingPipelineConfig` has the same fields.
#[derive(Clone, PartialEq, Message)]
pub struct BfPipelineConfig {
    #[prost(string, tag = "1")]
    pub p4_name: String,
    #[prost(bytes, tag = "2")]
    pub bfruntime_info: Vec<u8>,
    #[prost(message, repeated, tag = "3")]
    pub profiles: Vec<Profile>,
}

/// One compiled pipeline, and the chip's pipes that run it.
#[derive(Clone, PartialEq, Message)]
pub struct Profile {
    #[prost(string, tag = "1")]
    pub profile_name: String,
    #[prost(bytes, tag = "2")]
    pub context: Vec<u8>,
    #[prost(bytes, tag = "3")]
    pub binary: Vec<u8>,
    #[prost(uint32, repeated, tag = "4")]
    pub pipe_scope: Vec<u32>,
}

/// The compiler's `context.json`, of which only the tables' names are read.
#[derive(Deserialize)]
struct Context {
    tables: Vec<Named>,
}

/// A table of `context.json`.
#[derive(Deserialize)]
struct Named {
    name: String,
}

pub fn device_config(chip: &Chip) -> Result<Vec<u8>, String> {
    let name = chip.generation.name();
    let advice = || format!("`scripts/compile-tofino {name} FOLDER` makes one");
    let path =
        chip.pipeline.as_deref().ok_or_else(|| format!("it needs a `tofino.pipeline`; {}", advice()))?;
    let read =
        |path: &Path| std::fs::read(path).map_err(|cause| format!("cannot read {}: {cause}", path.display()));
    if !path.is_dir() {
        return read(path);
    }
    let folder = path.join(PIPELINE);
    let wrong = |cause: String| {
        format!("{} is no compiled pipeline for {name} ({cause}); {}", path.display(), advice())
    };
    let binary = read(&folder.join(format!("{name}.bin"))).map_err(wrong)?;
    let context = read(&folder.join("context.json")).map_err(wrong)?;
    check_tables(&context, chip.p4info().text).map_err(wrong)?;
    let info = read(&path.join("bfrt.json"));
    Ok(match chip.server {
        Server::SdeP4Runtime => {
            // The SDE's `pi_imp.c` always reads a fourth length. Unless that is 0, the pipeline's name
            // and bfrt.json follow, by which `bfshell` knows the program.
            let mut parts = vec![PROGRAM.as_bytes(), &binary, &context];
            match &info {
                Ok(info) => parts.extend([PIPELINE.as_bytes(), info]),
                Err(_) => parts.push(&[]),
            }
            let mut packed = Vec::new();
            for part in parts {
                packed.extend((part.len() as u32).to_le_bytes());
                packed.extend_from_slice(part);
            }
            packed
        }
        Server::Stratum | Server::BfRuntime => BfPipelineConfig {
            p4_name: PROGRAM.to_owned(),
            bfruntime_info: info.map_err(wrong)?,
            profiles: vec![Profile {
                profile_name: PIPELINE.to_owned(),
                context,
                binary,
                pipe_scope: vec![0, 1, 2, 3],
            }],
        }
        .encode_to_vec(),
    })
}

/// A server would take another program's binary with our P4Info, and fail much later.
fn check_tables(context: &[u8], p4info: &str) -> Result<(), String> {
    let context: Context =
        serde_json::from_slice(context).map_err(|cause| format!("context.json: {cause}"))?;
    let mut names = p4info.split("\ntables {").skip(1).filter_map(|table| table.split('"').nth(1));
    match names.find(|&name| context.tables.iter().all(|table| table.name != name)) {
        Some(name) => Err(format!("it has no table {name}")),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use treegate_model::Config;
    use treegate_model::network::NodeId;

    use super::*;

    #[test]
    fn a_folder_is_packed_either_way_if_it_has_our_tables() {
        let folder = tempfile::tempdir().unwrap();
        let pack = |packing: &str| {
            let keys = format!("tofino: {{pipeline: {:?}, packing: {packing}}}", folder.path());
            let config = Config::parse(&format!("switches: [{{name: t, target: tofino2, {keys}}}]")).unwrap();
            device_config(config.network.switch(NodeId::new(0)).target.chip().unwrap())
        };
        let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
        std::fs::create_dir(folder.path().join(PIPELINE)).unwrap();
        write("bfrt.json", "I");
        write("pipe/tofino2.bin", "BIN");
        write("pipe/context.json", r#"{"tables": [{"name": "Other.table"}]}"#);
        assert!(pack("pi").unwrap_err().contains("it has no table Treegate"));

        let names = super::super::P4INFO_2.text.split('"').filter(|name| name.starts_with("Treegate"));
        let tables = serde_json::Value::from_iter(names.map(|name| serde_json::json!({"name": name})));
        let context = format!("{{\"tables\": {tables}}}");
        write("pipe/context.json", &context);
        let length = (context.len() as u32).to_le_bytes();
        let first_three = [&b"\x08\0\0\0treegate\x03\0\0\0BIN"[..], &length, context.as_bytes()].concat();
        assert_eq!(pack("pi").unwrap(), [&first_three, &b"\x04\0\0\0pipe\x01\0\0\0I"[..]].concat());
        let stratum = pack("stratum").unwrap();
        assert!(
            stratum.starts_with(b"\x0a\x08treegate\x12\x01I\x1a")
                && stratum.ends_with(b"\x1a\x03BIN\x22\x04\0\x01\x02\x03")
        );
        assert_eq!(BfPipelineConfig::decode(&*stratum).unwrap().profiles[0].context, context.as_bytes());

        std::fs::remove_file(folder.path().join("bfrt.json")).unwrap();
        assert_eq!(pack("pi").unwrap(), [&first_three[..], &[0; 4]].concat());
    }
}
