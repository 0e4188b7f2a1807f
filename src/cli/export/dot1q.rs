//! The formats for devices without a pipeline: `tc` commands, and YANG.

use anyhow::Result;
use treegate_device::dot1q::Bridge;
use treegate_device::tables::Compiler;
use treegate_linux::script::Script;
use treegate_model::network::{Forwarding, Kernel, Linux, Network, NodeId, Port};
use treegate_netconf::{Export, Models, Style};

use crate::cli::local::linux_keys;
use crate::cli::{BadArgument, output};

#[derive(Clone, Copy, clap::ValueEnum)]
enum Model {
    /// IEEE 802.1Qcw of 2023, with the modules that were published beside it
    Published,
    /// The same, with gates, slopes and preemption on interfaces, as IEEE 802.1DC has them
    Dot1dc,
    /// The drafts from 2020 to 2022
    Draft2020,
    /// The drafts until 2019, with `gate-parameters`
    Draft2018,
}

#[derive(clap::Args)]
pub struct Devices {
    /// What the nodes call their ports, for taprio and YANG [default: their `interfaces`, or {switch}-eth{port}]
    #[arg(long, value_name = "TEMPLATE")]
    pub interface: Option<String>,
    /// How many seconds their PTP time (TAI) is ahead of UTC, for YANG and offload [default: their own key, or 37]
    #[arg(long, value_name = "SECONDS")]
    utc_offset: Option<u16>,
    /// The version of Linux that the taprio script is for [default: their `linux.kernel`, or one from 6.3 on]
    #[arg(long, value_name = "VERSION")]
    kernel: Option<Kernel>,
    /// Which YANG modules the devices have
    #[arg(long, value_enum, default_value = "published", value_name = "MODEL")]
    yang_model: Model,
    /// Leave out YANG's `supported-*` leaves, for a device that has them read-only
    #[arg(long)]
    read_only_limits: bool,
}

impl Devices {
    fn keys(&self, network: &Network, node: NodeId) -> Linux {
        let mut keys = linux_keys(network, node, self.interface.as_deref());
        keys.node.utc_offset = self.utc_offset.unwrap_or(keys.node.utc_offset);
        Linux { kernel: self.kernel.or(keys.kernel), ..keys }
    }

    pub fn script(&self, compiler: &Compiler, nodes: &[NodeId]) -> Result<String> {
        let network = &compiler.config.network;
        let mut script = Script::default();
        for &node in nodes {
            let bridge = Bridge::of(compiler, node);
            script.add(&self.keys(network, node), &bridge, describe(network, node)).map_err(BadArgument)?;
        }
        output::warn(script.warnings.iter().cloned().chain(planned_for_others(
            network,
            nodes,
            Forwarding::ByAddress,
        )));
        Ok(script.text())
    }

    /// Each node's.
    pub fn yang(&self, compiler: &Compiler, nodes: &[NodeId]) -> Result<Vec<Export>> {
        let network = &compiler.config.network;
        let mut models = Models::all(match self.yang_model {
            Model::Published => Style::Published,
            Model::Dot1dc => Style::Interface,
            Model::Draft2020 => Style::LateDraft,
            Model::Draft2018 => Style::EarlyDraft,
        });
        models.can_write_limits &= !self.read_only_limits;
        let mut exports = Vec::new();
        let mut warnings = Vec::from_iter(planned_for_others(network, nodes, Forwarding::ByVlanAndAddress));
        for &node in nodes {
            let bridge = Bridge::of(compiler, node);
            let export = treegate_netconf::export(
                &self.keys(network, node).node,
                &bridge,
                models.clone(),
                describe(network, node),
            );
            let export = export.map_err(|cause| BadArgument(format!("{}: {cause}", network.name(node))))?;
            for warning in &export.warnings {
                if !warnings.contains(warning) {
                    warnings.push(warning.clone());
                }
            }
            exports.push(export);
        }
        output::warn(warnings);
        Ok(exports)
    }
}

fn describe(network: &Network, node: NodeId) -> impl Fn(Port) -> String {
    move |port| match network.link_at(node, port) {
        Some(link) => network.describe(link),
        None => network.place_name((node, port)),
    }
}

/// A plan allows only for what the config's targets do.
pub fn planned_for_others(network: &Network, nodes: &[NodeId], forwarding: Forwarding) -> Option<String> {
    let other =
        nodes.iter().find(|&&node| network.is_switch(node) && network.forwarding(node) != forwarding)?;
    let target = if forwarding == Forwarding::ByAddress { "linux" } else { "netconf" };
    Some(format!(
        "{} has another `target`; only with `target: {target}` does the plan allow for such a device, and say what is proved there",
        network.name(*other)
    ))
}
