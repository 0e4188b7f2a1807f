//! The corners of P4Runtime, on the built-in switch and on BMv2.

#[path = "../../tests/common/tools.rs"]
mod tools;

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use prost::Message;
use tonic::Code;

use super::apply::{Options, apply};
use super::program::SCHEMA;
use super::proto::{self, TableEntry, UpdateKind};
use super::server::Device;
use super::session::Session;
use crate::bridge::{engine, memory};
use crate::network::{Network, Port, Switch};
use crate::tables::entry::{Action, Key};
use crate::tables::field::{GateStates, Phase};
use crate::wire::Bits;
use crate::{Config, Tables};

const OPTIONS: Options = Options { dry_run: false, take_over: false, patience: Duration::from_secs(60) };

/// Makes a test of each function for each kind of server.
macro_rules! on_both_servers {
    ($($test:ident),*) => {
        $(mod $test {
            use super::*;

            #[tokio::test]
            async fn built_in() {
                let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
                let switch = switch_at(&listener.local_addr().unwrap().to_string());
                let (links, ..) = memory::connect(&Network::new(Vec::new(), Vec::new()));
                let bridge = engine::start(links, &[switch.cpu_port]).unwrap().remove(0);
                tokio::spawn(Device::new(1, bridge).serve(listener, None));
                $test(&switch).await;
            }

            #[tokio::test]
            async fn bmv2() {
                if tools::have_bmv2() {
                    let address = tools::free_address();
                    let _process = tools::start_bmv2(&address, 1, &[]);
                    $test(&switch_at(&address)).await;
                }
            }
        })*
    };
}

on_both_servers!(
    a_read_may_pass_4_mib,
    each_update_of_a_large_batch_gets_its_error,
    a_refusal_names_the_entry_and_the_cause,
    a_primary_is_displaced_only_on_request
);

fn switch_at(address: &str) -> Switch {
    let network = Config::parse(&format!("switches: [{{name: s, address: '{address}'}}]")).unwrap().network;
    network.switch(network.node("s").unwrap()).clone()
}

/// Groups with the longest SEET header.
fn groups(count: u32) -> Tables {
    let entries = (0..count).map(|n| {
        let key = Key::Encapsulation {
            port: Port(1),
            group: IpAddr::V4(Ipv4Addr::from_bits(239 << 24 | n)),
            copy: 0,
        };
        (key, Action::PushSeet { stack: Bits::from_bytes(&[7; 256]), bytes: 256, more: false })
    });
    Tables(entries.collect())
}

fn insertion(key: &Key, action: &Action) -> proto::Update {
    proto::Update { kind: UpdateKind::Insert.into(), entity: SCHEMA.encode(key, action).ok() }
}

async fn a_read_may_pass_4_mib(switch: &Switch) {
    assert_eq!(apply(switch, groups(15_000), OPTIONS).await.unwrap().updates.len(), 15_000);
    let session = Session::connect(switch, OPTIONS.patience).await.unwrap();
    let entities = session.read(vec![TableEntry::default().into()]).await.unwrap();
    assert!(entities.iter().map(Message::encoded_len).sum::<usize>() > 4 << 20);
    assert_eq!(apply(switch, groups(15_000), OPTIONS).await.unwrap().updates, []);
}

async fn each_update_of_a_large_batch_gets_its_error(switch: &Switch) {
    apply(switch, groups(1999), OPTIONS).await.unwrap();
    let primary =
        Session::connect(switch, OPTIONS.patience).await.unwrap().become_primary(false).await.unwrap();
    let refused = primary
        .write(groups(2000).0.iter().map(|(key, action)| insertion(key, action)).collect())
        .await
        .unwrap();
    assert!(
        refused
            .iter()
            .map(|(index, status)| (*index, status.code()))
            .eq((0..1999).map(|i| (i, Code::AlreadyExists)))
    );
}

async fn a_refusal_names_the_entry_and_the_cause(switch: &Switch) {
    let clock = Action::SetClock { offset_ns: 0, cycle_ns: 1 };
    let gate = |first| {
        (
            Key::Gate { port: Port(1), phase_ns: Phase { first, last: first } },
            Action::SetGates { open: GateStates(1) },
        )
    };
    let wanted =
        Tables([(Key::Clock { id: 1 }, clock.clone()), gate(0), (Key::Port { port: Port(1) }, clock)].into());
    let error = apply(switch, wanted, OPTIONS).await.unwrap_err().to_string();
    assert!(
        error.contains("refused 1 of")
            && error.contains("+ ports port=1 -> set_clock")
            && error.contains("InvalidArgument"),
        "{error}"
    );
    // The stage before the refusal stands, and the one after it was not begun.
    assert_eq!(apply(switch, Tables([gate(0)].into()), OPTIONS).await.unwrap().updates, []);
}

async fn a_primary_is_displaced_only_on_request(switch: &Switch) {
    apply(switch, groups(1), OPTIONS).await.unwrap();
    let other =
        Session::connect(switch, OPTIONS.patience).await.unwrap().become_primary(false).await.unwrap();
    assert!(apply(switch, groups(2), OPTIONS).await.unwrap_err().to_string().contains("another controller"));
    assert_eq!(
        apply(switch, groups(2), Options { dry_run: true, ..OPTIONS }).await.unwrap().updates.len(),
        1
    );
    assert_eq!(
        apply(switch, groups(2), Options { take_over: true, ..OPTIONS }).await.unwrap().updates.len(),
        1
    );
    // BMv2 goes back to the earlier primary once `apply` has left, so take over again and stay.
    let session = Session::connect(switch, OPTIONS.patience).await.unwrap();
    let _usurper = session.become_primary(true).await.unwrap();
    assert!(other.write(Vec::new()).await.unwrap_err().to_string().contains("PermissionDenied"));
}
