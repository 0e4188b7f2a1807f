//! The state file's `members`. Timers are not kept: they start afresh, and so does the querier.

use std::collections::BTreeMap;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::{Listener, Members, Membership};
use crate::controller::events::{Context, Time};
use crate::network::Network;

/// By group.
pub type Saved = BTreeMap<IpAddr, Group>;

/// By port.
#[derive(Default, Serialize, Deserialize)]
pub struct Group {
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    listeners: BTreeMap<String, Filter>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    senders: BTreeMap<String, IpAddr>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Filter {
    Include(Vec<IpAddr>),
    Exclude(Vec<IpAddr>),
}

impl Members {
    pub fn save(&self, network: &Network) -> Saved {
        let mut saved = Saved::new();
        for (&(group, place), listener) in &self.listeners {
            let filter = match listener.filter() {
                (true, sources) => Filter::Exclude(sources),
                (false, sources) => Filter::Include(sources),
            };
            saved.entry(group).or_default().listeners.insert(network.place_name(place), filter);
        }
        for (&(group, place), &source) in &self.senders {
            saved.entry(group).or_default().senders.insert(network.place_name(place), source);
        }
        saved
    }
}

impl Membership {
    pub fn restore(&mut self, saved: &Saved, time: Time) {
        let (config, until) = (self.config.clone(), Some(self.deadlines(time.steady).lasting));
        let quiet = &mut Context { time, ..Context::default() };
        for (&group, Group { listeners, senders }) in saved {
            let seat = |port: &str| config.network.place(port).map(|place| (group, place));
            for (seat, filter) in listeners.iter().filter_map(|(port, filter)| Some((seat(port)?, filter))) {
                let mut listener = Listener::default();
                (listener.all_until, listener.sources) = match filter {
                    Filter::Include(sources) => {
                        (None, sources.iter().map(|&source| (source, until)).collect())
                    }
                    Filter::Exclude(sources) => {
                        (until, sources.iter().map(|&source| (source, None)).collect())
                    }
                };
                self.put(seat, listener, quiet);
            }
            for (seat, &source) in senders.iter().filter_map(|(port, source)| Some((seat(port)?, source))) {
                self.see_sender(seat, source, quiet);
            }
        }
        self.changed.clear();
    }
}
