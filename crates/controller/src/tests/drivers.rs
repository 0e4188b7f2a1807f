//! This crate depends on no P4 driver, so every test here runs without P4Runtime or a P4Info.

use serde_json::json;
use treegate_device::Driver;
use treegate_device::tables::entry::{Action, Key};
use treegate_device::tables::{Compiler, Tables};
use treegate_model::Config;
use treegate_model::config::Kind;
use treegate_model::network::{NodeId, Switch};
use treegate_switch::Software;

use super::{MOMENT, World, ring};

pub fn software(_: &Switch) -> &'static dyn Driver {
    &Software
}

/// A bridge with no gates, policers or clock, and with a filtering database for one stream.
/// Its schedule is made from the neutral port state alone.
struct SmallBridge;

impl Driver for SmallBridge {
    fn underlay(&self, compiler: &Compiler, switch: NodeId) -> Tables {
        Software.underlay(compiler, switch)
    }

    fn schedule(&self, compiler: &Compiler, switch: NodeId) -> Tables {
        let entries = compiler.states.streams(switch).into_iter().map(|stream| {
            let key = Key::Stream { port: stream.ingress, mac: stream.mac, vlan: stream.vlan };
            (
                key,
                Action::StreamReplicate {
                    ports: stream.egress.into_iter().collect(),
                    queue: stream.priority,
                },
            )
        });
        Tables(entries.collect())
    }

    fn open_cpu_port(&self, switch: &Switch, tables: &mut Tables) {
        Software.open_cpu_port(switch, tables);
    }

    fn check_fit(&self, _: &Config, _: NodeId, tables: &Tables) -> Result<(), String> {
        let streams = tables.0.keys().filter(|key| matches!(key, Key::Stream { .. })).count();
        if streams > 1 { Err("its filtering database is full".to_owned()) } else { Ok(()) }
    }

    fn has_room(&self, _: &Switch, _: &Tables, _: Key, _: usize) -> bool {
        true
    }
}

#[test]
fn each_switch_gets_the_entries_and_the_limits_of_its_own_driver() {
    let yaml = ring(3, "");
    let mut world =
        World::with_drivers(
            &yaml,
            &yaml,
            |switch| if switch.name == "s2" { &SmallBridge } else { &Software },
        );
    let stream = |name: &str, listener: &str| json!({"name": name, "talker": "h1", "listeners": [listener], "period": "1ms", "size": "200B"});
    let schedule_of = |world: &World, switch: &str| {
        let tables = world.tables(world.node(switch));
        let mut names: Vec<&str> = tables.0.range(Key::SCHEDULE).map(|(key, _)| key.name()).collect();
        names.dedup();
        names
    };

    world.add(Kind::Stream, stream("first", "h2")).unwrap();
    world.pass(super::WHILE);
    assert_eq!(schedule_of(&world, "s2"), ["streams"]);
    assert!(schedule_of(&world, "s1").contains(&"gates"));

    let refusal = world.add(Kind::Stream, stream("second", "h2")).unwrap_err();
    assert_eq!(refusal.to_string(), "the plan does not fit s2: its filtering database is full");
    world.add(Kind::Stream, stream("elsewhere", "h3")).unwrap();
    world.pass(MOMENT);
    assert_eq!(schedule_of(&world, "s2"), ["streams"]);
}
