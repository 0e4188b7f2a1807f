//! A node's `target`, and a switch's `cpu_port` and `tofino` keys.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_saphyr::Spanned;

use super::schema::{Count, Flag, Packing, TargetName, Value};
use super::topology::Unique;
use super::{InputError, Source, dot1q, schema};
use crate::network::{Cage, Chip, Generation, Pipeline, Port, Rate, Server, Switch, Target};

const CPU_PORT: Port = Port(255);
/// Linux's `IFNAMSIZ`, less its final zero.
const LONGEST_INTERFACE_NAME: usize = 15;

/// The target, and the number that entries have for the CPU port.
pub fn build(
    source: &Source,
    defaults: &schema::Defaults,
    name: &str,
    own: Option<&schema::Switch>,
) -> Result<(Target, Port), InputError> {
    let cpu_port = own.and_then(|s| s.cpu_port.as_ref());
    let keys = own.and_then(|s| s.tofino.as_ref());
    let plain = |target| match keys {
        Some(keys) => Err(source.error(keys, "these keys are for `target: tofino` or `tofino2`")),
        None => Ok((target, source.count(cpu_port, 1, 65535)?.map_or(CPU_PORT, |port| Port(port as u16)))),
    };
    let target_name = own.and_then(|s| s.target).unwrap_or(defaults.target);
    let own_keys =
        OwnKeys { linux: own.and_then(|s| s.linux.as_ref()), netconf: own.and_then(|s| s.netconf.as_ref()) };
    if let Some(target) =
        own_keys.target(source, defaults, dot1q::Node { name, is_host: false }, target_name)?
    {
        return plain(target);
    }
    let generation = match target_name {
        TargetName::Bmv2 => return plain(Target::Bmv2),
        TargetName::BuiltIn => return plain(Target::BuiltIn),
        TargetName::Tofino => Generation::First,
        TargetName::Tofino2 => Generation::Second,
        _ => return plain(Target::Software),
    };
    let layers = layers(keys, &defaults.tofino);
    Ok((Target::Tofino(Arc::new(chip(source, generation, cpu_port, &layers)?)), CPU_PORT))
}

/// `None` if it has none. The switches' default is not a host's.
pub fn of_host(
    source: &Source,
    defaults: &schema::Defaults,
    own: &schema::Host,
) -> Result<Option<Target>, InputError> {
    let own_keys = OwnKeys { linux: own.linux.as_ref(), netconf: own.netconf.as_ref() };
    let node = dot1q::Node { name: &own.name.value, is_host: true };
    let name = own.target.as_ref().map_or(TargetName::Software, |item| item.value);
    match (own_keys.target(source, defaults, node, name)?, &own.target, &own.address) {
        (None, Some(item), _) => Err(source.error(item, "a host's `target` is `linux` or `netconf`")),
        (None, None, Some(item)) => {
            Err(source.error(item, "this is for a host with a `target`; its own address is `ip`"))
        }
        (target, ..) => Ok(target),
    }
}

/// A node's own `linux` and `netconf`.
struct OwnKeys<'a> {
    linux: Option<&'a Spanned<schema::Linux>>,
    netconf: Option<&'a Spanned<schema::Netconf>>,
}

impl OwnKeys<'_> {
    /// `None` unless `name` is one of those two.
    fn target(
        &self,
        source: &Source,
        defaults: &schema::Defaults,
        node: dot1q::Node,
        name: TargetName,
    ) -> Result<Option<Target>, InputError> {
        if let Some(keys) = self.linux.filter(|_| name != TargetName::Linux) {
            return Err(source.error(keys, "these keys are for `target: linux`"));
        }
        if let Some(keys) = self.netconf.filter(|_| name != TargetName::Netconf) {
            return Err(source.error(keys, "these keys are for `target: netconf`"));
        }
        match name {
            TargetName::Linux => dot1q::linux(source, node, &layers(self.linux, &defaults.linux)).map(Some),
            TargetName::Netconf => {
                dot1q::netconf(source, node, &layers(self.netconf, &defaults.netconf)).map(Some)
            }
            _ => Ok(None),
        }
    }
}

fn layers<'a, T>(own: Option<&'a Spanned<T>>, defaults: &'a Option<Spanned<T>>) -> Vec<&'a T> {
    own.into_iter().chain(defaults).map(|keys| &keys.value).collect()
}

/// Each key comes from the first of `layers` that has it.
fn chip(
    source: &Source,
    generation: Generation,
    cpu_port: Option<&Value<Count>>,
    layers: &[&schema::Tofino],
) -> Result<Chip, InputError> {
    let ports = layers.iter().find_map(|keys| keys.ports.as_ref());
    let recirculation =
        layers.iter().find_map(|keys| keys.recirculation.as_ref()).filter(|ports| !ports.is_empty());
    let mut has_four_pipes = false;
    for item in ports.into_iter().flat_map(BTreeMap::values).chain(recirculation.into_iter().flatten()) {
        has_four_pipes |= Chip::pipe(device_port(source, item)?) >= 2;
    }
    let pcie_cpu_port = generation.pcie_cpu_port(has_four_pipes);
    let mut device_ports = DevicePorts { source, generation, given: Unique::new(source), usual: Vec::new() };
    device_ports.usual.extend(cpu_port.is_none().then_some((pcie_cpu_port, "`cpu_port`")));
    device_ports
        .usual
        .extend(recirculation.is_none().then(|| (generation.recirculation_port(), "`recirculation`")));
    let flag = |pick: fn(&schema::Tofino) -> Option<&Value<Flag>>| {
        let item = layers.iter().find_map(|keys| pick(keys));
        item.map(|item| source.value(item).map(|flag| flag.0)).transpose()
    };

    let mut chip = Chip {
        generation,
        pipeline: layers
            .iter()
            .find_map(|keys| keys.pipeline.as_ref())
            .map(|path| source.folder().join(path)),
        server: server(source, layers)?,
        ports: ports.map_or_else(|| Ok(generation.ports()), |ports| device_ports.front_panel(ports))?,
        is_mapped: ports.is_some(),
        // These two follow from the links, which are read later.
        rates: BTreeMap::new(),
        usual_rate: Rate(0),
        has_fec: flag(|keys| keys.fec.as_ref())?,
        negotiates: flag(|keys| keys.autoneg.as_ref())?,
        cages: cages(source, layers.iter().find_map(|keys| keys.cages.as_ref()))?,
        cpu_port: cpu_port.map_or(Ok(pcie_cpu_port), |item| device_ports.claim(item))?,
        recirculation: match recirculation {
            Some(items) => items.iter().map(|item| device_ports.claim(item)).collect::<Result<_, _>>()?,
            None => vec![generation.recirculation_port()],
        },
        cpu_interface: cpu_interface(source, layers)?,
        is_synchronized: flag(|keys| keys.synchronized.as_ref())?.unwrap_or(false),
        hello_interval: None,
    };
    chip.ports.retain(|_, port| *port != chip.cpu_port && !chip.recirculation.contains(port));
    Ok(chip)
}

fn server(source: &Source, layers: &[&schema::Tofino]) -> Result<Server, InputError> {
    for keys in layers {
        let Some(packing) = &keys.packing else {
            match keys.server {
                Some(server) => return Ok(server),
                None => continue,
            }
        };
        let implied = match packing.value {
            Packing::Stratum => Server::Stratum,
            Packing::Pi => Server::SdeP4Runtime,
        };
        if keys.server.is_some_and(|server| server != implied) {
            let message = format!("this means `server: {}`; give only `server`", implied.name());
            return Err(source.error(packing, message));
        }
        return Ok(implied);
    }
    Ok(Server::default())
}

fn cpu_interface(source: &Source, layers: &[&schema::Tofino]) -> Result<Option<String>, InputError> {
    let Some(item) = layers.iter().find_map(|keys| keys.cpu_interface.as_ref()) else { return Ok(None) };
    let name = &item.value;
    let is_forbidden = |c: char| c == '/' || c.is_whitespace() || c.is_control();
    if name.is_empty() || name.len() > LONGEST_INTERFACE_NAME || name.contains(is_forbidden) {
        return Err(source.error(item, "expected the name of a network interface, as in bf_pci0"));
    }
    Ok(Some(name.clone()))
}

fn cages(
    source: &Source,
    given: Option<&BTreeMap<String, Value<Cage>>>,
) -> Result<BTreeMap<Port, Cage>, InputError> {
    let mut used = Unique::new(source);
    let mut cages = BTreeMap::new();
    for (name, item) in given.into_iter().flatten() {
        let port = name.trim().parse().map(Port).ok().filter(|&port| port <= Chip::HIGHEST_DEVICE_PORT);
        let message = || format!("`{name}` is no device port from 0 to {}", Chip::HIGHEST_DEVICE_PORT);
        let cage = source.value(item)?;
        used.claim(cage, item.referenced, || format!("cage {cage}"))?;
        cages.insert(port.ok_or_else(|| source.error(item, message()))?, cage);
    }
    Ok(cages)
}

fn device_port(source: &Source, item: &Value<Count>) -> Result<Port, InputError> {
    Ok(Port(source.count(Some(item), 0, Chip::HIGHEST_DEVICE_PORT.0.into())?.unwrap_or(0) as u16))
}

/// Sees to it that each of a chip's device ports has one job.
struct DevicePorts<'a> {
    source: &'a Source,
    generation: Generation,
    given: Unique<'a, Port>,
    /// Those that a missing key stands for.
    usual: Vec<(Port, &'static str)>,
}

impl DevicePorts<'_> {
    fn claim(&mut self, item: &Value<Count>) -> Result<Port, InputError> {
        let port = device_port(self.source, item)?;
        if let Some((_, key)) = self.usual.iter().find(|usual| usual.0 == port) {
            return Err(self.source.error(item, format!("device port {port} is the default of {key}")));
        } else if self.generation == Generation::Second && port == self.generation.generator_port(port) {
            return Err(self.source.error(item, format!("device port {port} is the packet generator's")));
        }
        self.given.claim(port, item.referenced, || format!("device port {port}"))?;
        Ok(port)
    }

    fn front_panel(
        &mut self,
        ports: &BTreeMap<String, Value<Count>>,
    ) -> Result<BTreeMap<Port, Port>, InputError> {
        let pair = |(name, item): (&String, &Value<Count>)| {
            let port = name
                .trim()
                .parse()
                .map(Port)
                .ok()
                .filter(|port| (Port(1)..=Chip::HIGHEST_PORT).contains(port));
            let message = || format!("`{name}` is no front-panel port from 1 to {}", Chip::HIGHEST_PORT);
            Ok((port.ok_or_else(|| self.source.error(item, message()))?, self.claim(item)?))
        };
        ports.iter().map(pair).collect()
    }
}

impl Switch {
    /// Its `cpu_port`, `bfr_id`, `pipeline` and the keys of its target, as they stand in a config.
    pub fn target_keys(&self) -> String {
        let mut keys = self.own_target_keys();
        if let Some(id) = self.bfr_id {
            keys += &format!(", bfr_id: {id}");
        }
        if let Some(Pipeline { p4info, binary, entries, relay }) = &self.pipeline {
            let paths =
                [("p4info", Some(&p4info.path)), ("binary", Some(binary)), ("entries", entries.as_ref())];
            let paths = paths.into_iter().filter_map(|(key, path)| {
                Some((key, std::path::absolute(path?).ok()?.display().to_string()))
            });
            let pipeline = serde_json::Value::from_iter(
                paths.chain(relay.map(|address| ("relay", address.to_string()))),
            );
            keys += &format!(", pipeline: {pipeline}");
        }
        keys
    }

    fn own_target_keys(&self) -> String {
        if let Some(keys) = dot1q::keys(&self.target) {
            return keys;
        }
        let Some(chip) = self.target.chip() else { return format!("cpu_port: {}", self.cpu_port) };
        let ports = chip.ports.iter().map(|(port, device_port)| (port.to_string(), device_port.0));
        let mut keys = serde_json::json!({
            "server": chip.server.name(),
            "ports": serde_json::Value::from_iter(ports),
            "recirculation": serde_json::Value::from_iter(chip.recirculation.iter().map(|port| port.0)),
            "synchronized": chip.is_synchronized,
        });
        let cages = chip.cages.iter().map(|(device_port, cage)| (device_port.to_string(), cage.to_string()));
        let optional = [
            ("cages", (!chip.cages.is_empty()).then(|| serde_json::Value::from_iter(cages))),
            ("fec", chip.has_fec.map(serde_json::Value::from)),
            ("autoneg", chip.negotiates.map(serde_json::Value::from)),
            ("cpu_interface", chip.cpu_interface.clone().map(serde_json::Value::from)),
        ];
        for (key, value) in optional {
            if let Some(value) = value {
                keys[key] = value;
            }
        }
        if let Some(path) = chip.pipeline.as_ref().and_then(|path| std::path::absolute(path).ok()) {
            keys["pipeline"] = path.to_string_lossy().into();
        }
        format!("cpu_port: {}, target: {}, tofino: {keys}", chip.cpu_port, chip.generation.name())
    }
}
