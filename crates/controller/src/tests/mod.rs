//! The controller against software pipelines, with no socket and no sleep.

mod devices;
mod discovery;
mod drivers;
mod failures;
mod intents;
mod keeping;
mod leading;
mod membership;
mod policing;
mod routers;
mod storing;
mod world;

use treegate_model::network::{Host, Nanos};
use treegate_wire::Mac;
use world::World;

/// Long enough for a join to be programmed, and for a cut link to be found and planned round.
const MOMENT: Nanos = Nanos::millis(30);
const WHILE: Nanos = Nanos::seconds(2);

/// Switches s1 to s`size` in a ring, with host h1 on port 3 of s1, and so on.
fn ring(size: usize, rest: &str) -> String {
    let list = |item: &dyn Fn(usize) -> String| (1..=size).map(item).collect::<Vec<_>>().join(", ");
    format!(
        "topology:\n  switches: [{}]\n  hosts: [{}]\n  links: [{}]\n{rest}\n",
        list(&|n| format!("s{n}")),
        list(&|n| format!("h{n}")),
        list(&|n| format!("['s{n}:1', 's{}:2'], [h{n}, 's{n}:3']", n % size + 1)),
    )
}

const GROUPS: &str = "groups:
  - {name: b, address: 239.0.0.1, source: h1, receivers: [h2, h3]}
  - {name: s, address: 'ff3e::1', source: h1, receivers: [h2, h3], transport: seet}";

/// A device that no config has.
fn guest(world: &World, number: u8) -> Host {
    let model = world.network.host(world.node("h1")).clone();
    Host { mac: Mac([2, 0, 0, 0, 7, number]), ipv4: [10, 0, 7, number].into(), ..model }
}
