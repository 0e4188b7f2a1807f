//! The ports that lead to multicast routers (RFC 4541, section 2.1.1).

use std::collections::BTreeSet;
use std::sync::Arc;

use treegate_model::network::{Nanos, Place};
use treegate_wire::ip::Version;

use super::Membership;
use crate::context::Context;
use crate::discovery::{Discovery, Sender};
use crate::event_kind::EventKind;

/// The default Other Querier Present Interval. It is longer than PIM's and RFC 4286's own timeouts.
pub const USUAL_LIFETIME: Nanos = Nanos::seconds(255);

impl Membership {
    /// A router that has lost the querier election is still known by its PIM.
    pub fn hear_pim(
        &mut self,
        sender: Sender,
        version: Version,
        discovery: &Discovery,
        context: &mut Context,
    ) {
        let who = discovery.describe(sender.place, Some(sender.mac));
        self.see_router((version, sender.place), USUAL_LIFETIME, &who, context);
    }

    pub(super) fn see_router(
        &mut self,
        key: (Version, Place),
        lifetime: Nanos,
        who: &str,
        context: &mut Context,
    ) {
        let until = self.learned_routers.entry(key).or_default();
        *until = (*until).max(context.now() + lifetime);
        if !self.members.router_ports.contains(&key) {
            context.inform(EventKind::Router, format!("{who} is a multicast router for {}", name(key.0)));
            self.update_router_ports();
        }
    }

    pub(super) fn expire_routers(&mut self, discovery: &Discovery, context: &mut Context) {
        let now = context.now();
        let expired: Vec<_> = self.learned_routers.extract_if(.., |_, until| *until <= now).collect();
        for ((version, place), _) in expired {
            self.update_router_ports();
            if !self.members.router_ports.contains(&(version, place)) {
                let who = discovery.describe(place, None);
                context.inform(
                    EventKind::Router,
                    format!("{who} is no longer a multicast router for {}", name(version)),
                );
            }
        }
    }

    pub(super) fn update_router_ports(&mut self) {
        let configured = self.config.controller.router_ports.iter();
        let configured = configured.flat_map(|&place| Version::BOTH.map(|version| (version, place)));
        let ports: BTreeSet<_> = configured.chain(self.learned_routers.keys().copied()).collect();
        if ports != self.members.router_ports {
            Arc::make_mut(&mut self.members).router_ports = ports;
            self.have_routers_changed = true;
        }
    }
}

fn name(version: Version) -> &'static str {
    match version {
        Version::V4 => "IPv4",
        Version::V6 => "IPv6",
    }
}
