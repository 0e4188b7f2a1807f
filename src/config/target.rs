//! A switch's `target`, `cpu_port` and `tofino` keys.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::schema::{self, Count, Flag, TargetName, Value};
use super::topology::Unique;
use super::{InputError, Source};
use crate::network::{Chip, Generation, Port, Target};

const CPU_PORT: Port = Port(255);

/// The target, and the number that entries have for the CPU port.
pub fn build(
    source: &Source,
    defaults: &schema::Defaults,
    own: Option<&schema::Switch>,
) -> Result<(Target, Port), InputError> {
    let (cpu_port, keys) = (own.and_then(|s| s.cpu_port.as_ref()), own.and_then(|s| s.tofino.as_ref()));
    let plain = |target| match keys {
        Some(keys) => Err(source.error(keys, "these keys are for `target: tofino` or `tofino2`")),
        None => Ok((target, source.count(cpu_port, 1, 65535)?.map_or(CPU_PORT, |port| Port(port as u16)))),
    };
    let generation = match own.and_then(|s| s.target).unwrap_or(defaults.target) {
        TargetName::Bmv2 => return plain(Target::Bmv2),
        TargetName::BuiltIn => return plain(Target::BuiltIn),
        TargetName::Software => return plain(Target::Software),
        TargetName::Tofino => Generation::First,
        TargetName::Tofino2 => Generation::Second,
    };
    let layers: Vec<_> = keys.into_iter().chain(&defaults.tofino).map(|keys| &keys.value).collect();
    Ok((Target::Tofino(Arc::new(chip(source, generation, cpu_port, &layers)?)), CPU_PORT))
}

/// Each key comes from the first of `layers` that has it.
fn chip(
    source: &Source,
    generation: Generation,
    cpu_port: Option<&Value<Count>>,
    layers: &[&schema::Tofino],
) -> Result<Chip, InputError> {
    let (ports, recirculation) = (
        layers.iter().find_map(|keys| keys.ports.as_ref()),
        layers.iter().find_map(|keys| keys.recirculation.as_ref()).filter(|ports| !ports.is_empty()),
    );
    let mut device_ports = DevicePorts { source, generation, given: Unique::new(source), usual: Vec::new() };
    device_ports.usual.extend(cpu_port.is_none().then(|| (generation.cpu_port(), "`cpu_port`")));
    device_ports
        .usual
        .extend(recirculation.is_none().then(|| (generation.recirculation_port(), "`recirculation`")));

    let mut chip = Chip {
        generation,
        pipeline: layers
            .iter()
            .find_map(|keys| keys.pipeline.as_ref())
            .map(|path| source.folder().join(path)),
        packing: layers.iter().find_map(|keys| keys.packing).unwrap_or_default(),
        ports: ports.map_or_else(|| Ok(generation.ports()), |ports| device_ports.front_panel(ports))?,
        is_mapped: ports.is_some(),
        cpu_port: cpu_port.map_or(Ok(generation.cpu_port()), |item| device_ports.claim(item))?,
        recirculation: match recirculation {
            Some(items) => items.iter().map(|item| device_ports.claim(item)).collect::<Result<_, _>>()?,
            None => vec![generation.recirculation_port()],
        },
        is_synchronized: source
            .value_or(layers.iter().find_map(|keys| keys.synchronized.as_ref()), Flag(false))?
            .0,
    };
    chip.ports.retain(|_, port| *port != chip.cpu_port && !chip.recirculation.contains(port));
    Ok(chip)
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
        let highest = Chip::HIGHEST_DEVICE_PORT.0.into();
        let port = Port(self.source.count(Some(item), 0, highest)?.unwrap_or(0) as u16);
        if let Some((_, key)) = self.usual.iter().find(|usual| usual.0 == port) {
            return Err(self.source.error(item, format!("device port {port} is the default of {key}")));
        } else if self.generation == Generation::Second && port == Chip::tick_port(port) {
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
