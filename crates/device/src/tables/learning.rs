//! What only a running controller writes: the entries that show it hosts and multicast sources.

use treegate_model::network::Port;

use super::entry::{Action, Key};
use super::field::Role;
use super::replication::{Replica, instance};
use super::{Tables, replication};

#[doc(hidden)]
impl Tables {
    /// Lets packet-in and packet-out work, whatever else the switch has.
    pub fn open_cpu_port(&mut self, port: Port, device_port: Port) {
        let replicas = [Replica { port: device_port, instance: instance::CONTROLLER }].into_iter().collect();
        self.0.insert(Key::Replication { id: replication::CONTROLLER }, Action::Replicate { replicas });
        self.0.insert(Key::Port { port }, Action::Face { role: Role::Controller });
    }

    /// The CPU port must be open. With `stations`, any frame of a device without a `stations` entry is news.
    pub fn start_learning(&mut self, stations: bool) {
        let replicas = |id| match self.0.get(&Key::Replication { id }) {
            Some(Action::Replicate { replicas }) => replicas.as_slice(),
            _ => &[],
        };
        let replicas = [replication::CONTROLLER, replication::ALL].into_iter().flat_map(replicas);
        let replicate = Action::Replicate { replicas: replicas.copied().collect() };
        self.0.insert(Key::Replication { id: replication::CONTROLLER_AND_ALL }, replicate);
        self.0.insert(Key::LEARNING, Action::Learn { stations });
    }
}
