//! The compiler's output folder as the device config that a server takes.

use std::path::Path;

use prost::Message;
use treegate_model::network::{Chip, Server, Switch};

use crate::architecture::NamedTables;

/// What the compiler names treegate's own program and its one pipeline after.
pub const PROGRAM: &str = "treegate";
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

/// The program's name and its pipeline's, by the files that the compiler names after them.
fn names(folder: &Path) -> (String, String) {
    let paths = Vec::from_iter(folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()));
    let first = |is_it: fn(&Path) -> bool, usual: &str| {
        let name =
            paths.iter().filter(|path| is_it(path)).filter_map(|path| path.file_stem()?.to_str()).min();
        name.unwrap_or(usual).to_owned()
    };
    let program =
        first(|path| path.extension().is_some_and(|ending| ending == "conf" || ending == "p4pp"), PROGRAM);
    (program, first(|path| path.join("context.json").is_file(), PIPELINE))
}

pub fn device_config(chip: &Chip, switch: &Switch) -> Result<Vec<u8>, String> {
    let name = chip.generation.name();
    let advice = || match switch.pipeline {
        Some(_) => "`pipeline.binary` is the folder of p4c's `-o`".to_owned(),
        None => format!("`scripts/compile-tofino {name} FOLDER` makes one"),
    };
    let path = switch.pipeline.as_ref().map(|pipeline| &pipeline.binary).or(chip.pipeline.as_ref());
    let path = path.ok_or_else(|| format!("it needs a `tofino.pipeline`; {}", advice()))?;
    let read =
        |path: &Path| std::fs::read(path).map_err(|cause| format!("cannot read {}: {cause}", path.display()));
    if !path.is_dir() {
        return read(path);
    }
    let (program, pipeline) = names(path);
    let folder = path.join(&pipeline);
    let wrong = |cause: String| {
        format!("{} is no compiled pipeline for {name} ({cause}); {}", path.display(), advice())
    };
    let binary = read(&folder.join(format!("{name}.bin"))).map_err(wrong)?;
    let context = read(&folder.join("context.json")).map_err(wrong)?;
    let tables = serde_json::from_slice(&context).map_err(|cause| wrong(format!("context.json: {cause}")))?;
    NamedTables::check(&[tables], switch).map_err(wrong)?;
    let info = read(&path.join("bfrt.json"));
    Ok(match chip.server {
        Server::SdeP4Runtime => {
            // The SDE's `pi_imp.c` always reads a fourth length. Unless that is 0, the pipeline's name
            // and bfrt.json follow, by which `bfshell` knows the program.
            let mut parts = vec![program.as_bytes(), &binary, &context];
            match &info {
                Ok(info) => parts.extend([pipeline.as_bytes(), info]),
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
            p4_name: program,
            bfruntime_info: info.map_err(wrong)?,
            profiles: vec![Profile { profile_name: pipeline, context, binary, pipe_scope: vec![0, 1, 2, 3] }],
        }
        .encode_to_vec(),
    })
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
            let switch = config.network.switch(NodeId::new(0));
            device_config(switch.target.chip().unwrap(), switch)
        };
        let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
        std::fs::create_dir(folder.path().join(PIPELINE)).unwrap();
        write("bfrt.json", "I");
        write("pipe/tofino2.bin", "BIN");
        write("pipe/context.json", r#"{"tables": [{"name": "Other.table"}]}"#);
        assert!(pack("pi").unwrap_err().contains("it has no table Tg"));

        let names = super::super::P4INFO_2.text.split('"').filter(|name| name.starts_with("Tg"));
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
