//! The topology for Graphviz, with a colour for each subdomain.

use std::fmt::Write;

use treegate_model::Config;
use treegate_plan::Plan;

/// The size of Graphviz's `set312` scheme.
const COLOURS: usize = 12;

pub fn graph(config: &Config, plan: &Plan) -> String {
    let network = &config.network;
    let positions = plan.bier.positions(&config.network);
    let mut text = "graph treegate {\n  layout=neato\n  overlap=false\n  node [colorscheme=set312]\n  edge [fontsize=8]\n".to_owned();
    for node in network.switches().chain(network.hosts()) {
        let style = match network.is_switch(node).then(|| positions.subdomain(node)) {
            Some(Some(set)) => {
                format!("shape=box, style=filled, fillcolor={}", usize::from(set) % COLOURS + 1)
            }
            Some(None) => "shape=box".to_owned(),
            None => "shape=plaintext".to_owned(),
        };
        let label = network.name(node).replace('\\', r"\\").replace('"', "\\\"").replace('&', "&amp;");
        _ = writeln!(text, "  n{} [label=\"{label}\", {style}]", node.index());
    }
    for link in network.cables() {
        let ends = [("taillabel", network.far_end(link.reverse())), ("headlabel", network.far_end(link))];
        let ports = ends
            .iter()
            .filter(|(_, end)| network.is_switch(end.0))
            .map(|(key, end)| format!("{key}={}", end.1));
        let [from, to] = ends.map(|(_, end)| end.0.index());
        _ = writeln!(text, "  n{from} -- n{to} [{}]", ports.collect::<Vec<_>>().join(", "));
    }
    text + "}\n"
}
