//! The `linux` and `netconf` keys of a switch or a host.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_saphyr::Spanned;

use super::schema::{Count, Either, Name, Value};
use super::topology::Unique;
use super::{InputError, Source, schema};
use crate::network::{Dot1q, Interfaces, Linux, Netconf, Port, Target, UTC_OFFSET};

/// The node that the keys are for.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    pub name: &'a str,
    pub is_host: bool,
}

/// Each key comes from the first of `layers` that has it.
pub fn linux(source: &Source, node: Node, layers: &[&schema::Linux]) -> Result<Target, InputError> {
    let interfaces = layers.iter().find_map(|keys| keys.interfaces.as_ref());
    let utc_offset = layers.iter().find_map(|keys| keys.utc_offset.as_ref());
    let offload = layers.iter().find_map(|keys| keys.offload.as_ref());
    let kernel = layers.iter().find_map(|keys| keys.kernel.as_ref());
    Ok(Target::Linux(Arc::new(Linux {
        node: common(source, node, interfaces, utc_offset)?,
        offload: offload.map(|item| source.value(item).map(|flag| flag.0)).transpose()?,
        kernel: kernel.map(|item| source.value(item)).transpose()?,
    })))
}

pub fn netconf(source: &Source, node: Node, layers: &[&schema::Netconf]) -> Result<Target, InputError> {
    let interfaces = layers.iter().find_map(|keys| keys.interfaces.as_ref());
    let utc_offset = layers.iter().find_map(|keys| keys.utc_offset.as_ref());
    let text = |pick: fn(&schema::Netconf) -> &Option<Name>| {
        layers.iter().find_map(|keys| pick(keys).as_ref()).map(|item| item.value.clone())
    };
    Ok(Target::Netconf(Arc::new(Netconf {
        node: common(source, node, interfaces, utc_offset)?,
        user: text(|keys| &keys.user),
        key: text(|keys| &keys.key).map(|path| source.folder().join(path)),
        known_hosts: text(|keys| &keys.known_hosts).map(|path| source.folder().join(path)),
        password_env: text(|keys| &keys.password_env),
    })))
}

fn common(
    source: &Source,
    node: Node,
    interfaces: Option<&Spanned<Either<BTreeMap<String, Name>>>>,
    utc_offset: Option<&Value<Count>>,
) -> Result<Dot1q, InputError> {
    Ok(Dot1q {
        name: node.name.to_owned(),
        is_host: node.is_host,
        interfaces: interfaces.map(|item| names(source, item)).transpose()?.unwrap_or_default(),
        utc_offset: source
            .count(utc_offset, 0, u16::MAX.into())?
            .map_or(UTC_OFFSET, |seconds| seconds as u16),
    })
}

fn names(source: &Source, item: &Spanned<Either<BTreeMap<String, Name>>>) -> Result<Interfaces, InputError> {
    let is_name = |name: &str| !name.trim().is_empty() && !name.contains(char::is_control);
    let expected = "expected a name such as \"swp{port}\", or each port's, as in {1: enp1s0, 2: enp2s0}";
    let given = match &item.value {
        Either::Scalar(_) if is_name(source.scalar(item)) => {
            return Ok(Interfaces::from_template(source.scalar(item)));
        }
        Either::Mapping(given) => given,
        _ => return Err(source.error(item, expected)),
    };
    let mut used = Unique::new(source);
    let mut names = BTreeMap::new();
    for (port, name) in given.iter() {
        let port = port.trim().parse().ok().filter(|_| is_name(&name.value));
        let port = port.map(Port).ok_or_else(|| source.error(name, expected))?;
        used.claim(&name.value, name.referenced, || format!("the interface {}", name.value))?;
        names.insert(port, name.value.clone());
    }
    Ok(Interfaces::Names(names))
}

/// `target` and its keys, as they stand in a config. `None` for any other target.
pub fn keys(target: &Target) -> Option<String> {
    let node = target.dot1q()?;
    let interfaces = match &node.interfaces {
        Interfaces::Template(template) => serde_json::json!(template),
        Interfaces::Names(names) => serde_json::json!(names),
    };
    let mut keys = serde_json::json!({"interfaces": interfaces, "utc_offset": node.utc_offset});
    let path = |path: &Option<std::path::PathBuf>| {
        Some(std::path::absolute(path.as_ref()?).ok()?.display().to_string())
    };
    let (name, optional) = match target {
        Target::Linux(linux) => (
            "linux",
            vec![
                ("offload", linux.offload.map(|flag| flag.to_string())),
                ("kernel", linux.kernel.map(|kernel| kernel.to_string())),
            ],
        ),
        Target::Netconf(netconf) => (
            "netconf",
            vec![
                ("user", netconf.user.clone()),
                ("key", path(&netconf.key)),
                ("known_hosts", path(&netconf.known_hosts)),
                ("password_env", netconf.password_env.clone()),
            ],
        ),
        _ => return None,
    };
    for (key, value) in optional {
        if let Some(value) = value {
            keys[key] = value.into();
        }
    }
    Some(format!("target: {name}, {name}: {keys}"))
}
