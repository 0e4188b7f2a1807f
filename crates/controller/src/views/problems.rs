//! What is broken: switches and links that are down, and streams and groups that do not get what they are owed.

use treegate_model::network::{LinkId, Network, NodeId};
use treegate_model::text::first_few;
use treegate_plan::reached;

use super::types::{Problem, ProblemKind};
use crate::discovery::Reach;
use crate::machine::Controller;
use crate::planning::Model;

impl Controller {
    /// The worst first. A controller that does not lead knows of no switch's state.
    pub fn problems(&self) -> Vec<Problem> {
        let Model { config, .. } = &*self.model;
        let network = &config.network;
        let mut problems = Vec::new();
        for (id, switch) in self.config.network.switches().zip(&self.reconciler.switches) {
            if self.leads() && self.discovery.reach(id) == Reach::Down {
                let name = self.config.network.name(id);
                let cause = switch.error.as_ref().map(|cause| format!(": {cause}")).unwrap_or_default();
                problems.push(Problem::new(
                    ProblemKind::SwitchDown,
                    "switch",
                    name,
                    format!("{name} is down{cause}"),
                ));
            }
        }
        for link in network.cables().filter(|&link| network.is_trunk(link) && !network.is_up(link)) {
            let name = ends(network, link).join(" - ");
            problems.push(Problem::new(
                ProblemKind::LinkDown,
                "link",
                &name,
                format!("the link {name} is down"),
            ));
        }
        for (kind, rejection) in self.model.losses_by_kind() {
            let message = format!("the {kind} {} is rejected: {}", rejection.name, rejection.reason);
            problems.push(Problem::new(ProblemKind::Rejected, &kind.to_string(), &rejection.name, message));
        }
        // /health is asked often, and in a whole network no one is cut off.
        if network.links().any(|link| !network.is_up(link))
            || network.hosts().any(|host| network.attachment(host).is_none())
        {
            problems.extend(self.model.stream_problems());
            problems.extend(self.model.group_problems());
        }
        problems.sort_by_key(|problem| problem.kind);
        problems
    }
}

/// Each as SWITCH:PORT.
pub fn ends(network: &Network, link: LinkId) -> [String; 2] {
    [(network.link(link).from, network.link(link).port), network.far_end(link)]
        .map(|place| network.place_name(place))
}

impl Problem {
    fn new(kind: ProblemKind, of: &str, name: &str, message: String) -> Self {
        Self { kind, of: of.to_owned(), name: name.to_owned(), message }
    }
}

impl Model {
    fn stream_problems(&self) -> impl Iterator<Item = Problem> {
        let Self { config, plan, .. } = self;
        plan.tas.carried().filter_map(|index| {
            let stream = &config.tas.streams[index];
            let copies = Vec::from_iter(
                plan.tas.trees_of(&config.tas, index).map(|tree| reached(&config.network, tree.links)),
            );
            let with_fewer_than = |least: usize| {
                let count = |host| copies.iter().filter(|nodes| nodes.contains(host)).count();
                self.some_names(stream.listeners.iter().filter(|host| count(host) < least))
            };
            let name = &stream.name;
            let (kind, message) = match with_fewer_than(1) {
                Some(hosts) => (ProblemKind::CutOff, format!("the stream {name} does not reach {hosts}")),
                None => (
                    ProblemKind::Unprotected,
                    format!("only one copy of the stream {name} reaches {}", with_fewer_than(copies.len())?),
                ),
            };
            Some(Problem::new(kind, "stream", name, message))
        })
    }

    fn group_problems(&self) -> impl Iterator<Item = Problem> {
        self.listed.iter().enumerate().filter_map(|(index, group)| {
            let message = format!(
                "the group {} does not reach {}",
                group.name,
                self.some_names(self.unreachable(index))?
            );
            Some(Problem::new(ProblemKind::CutOff, "group", &group.name, message))
        })
    }

    /// The receivers that the config or the API gives a group, and that it has lost.
    pub(super) fn unreachable(&self, index: usize) -> impl Iterator<Item = &NodeId> {
        let group = &self.config.groups[index];
        self.listed.get(index).into_iter().flat_map(|listed| &listed.receivers).filter(|&&host| {
            let port_host = self.config.network.port_host(host);
            port_host != group.source && group.receivers.binary_search(&port_host).is_err()
        })
    }

    fn some_names<'a>(&self, hosts: impl Iterator<Item = &'a NodeId>) -> Option<String> {
        let names = Vec::from_iter(hosts.map(|&host| self.config.network.name(host)));
        (!names.is_empty()).then(|| first_few(&names, 5))
    }
}
