//! The corners of P4Runtime, on the built-in switch and on BMv2.

#[path = "../../../../tests/common/tools.rs"]
mod tools;

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use futures::StreamExt;
use prost::Message;
use tonic::Code;
use tonic::transport::Channel;
use treegate_device::apply::Options;
use treegate_device::tables::Tables;
use treegate_device::tables::entry::{Action, Key};
use treegate_device::tables::field::{GateStates, Phase};
use treegate_model::Config;
use treegate_model::network::{Network, Port, Switch};
use treegate_p4::apply::apply;
use treegate_p4::p4runtime::proto;
use treegate_p4::p4runtime::proto::p4_runtime_client::P4RuntimeClient;
use treegate_p4::p4runtime::proto::{Entity, PipelineAction, TableEntry, Update, UpdateKind, p4info};
use treegate_p4::p4runtime::schema::Object;
use treegate_p4::program::SCHEMA;
use treegate_p4::session::Session;
use treegate_p4::session::primary::Primary;
use treegate_switch::bridge::{engine, memory};
use treegate_wire::Bits;

use super::Device;

const OPTIONS: Options = Options { dry_run: false, take_over: false, timeout: Duration::from_secs(60) };

/// Makes a test of each function for each kind of server.
macro_rules! on_both_servers {
    ($($test:ident),*) => {
        $(mod $test {
            use super::*;

            #[tokio::test]
            async fn built_in() {
                $test(&built_in_switch().await).await;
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
    a_primary_is_displaced_only_on_request,
    a_replica_reads_back_as_it_was_written,
    a_counter_can_be_reset_and_a_meter_read_back
);

async fn built_in_switch() -> Switch {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let switch = switch_at(&listener.local_addr().unwrap().to_string());
    let (links, ..) = memory::connect(&Network::new(Vec::new(), Vec::new()));
    let bridge = engine::start(links, &[switch.cpu_port]).unwrap().remove(0);
    tokio::spawn(Device::new(1, bridge).serve(listener, None));
    switch
}

async fn primary_of(switch: &Switch) -> Primary {
    apply(switch, groups(1), OPTIONS).await.unwrap();
    Session::connect(switch, OPTIONS.timeout).await.unwrap().become_primary(false).await.unwrap()
}

fn stub(primary: &Primary) -> P4RuntimeClient<Channel> {
    P4RuntimeClient::new(primary.session.channel.clone())
}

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
    let session = Session::connect(switch, OPTIONS.timeout).await.unwrap();
    let entities = session.read(vec![TableEntry::default().into()]).await.unwrap();
    assert!(entities.iter().map(Message::encoded_len).sum::<usize>() > 4 << 20);
    assert_eq!(apply(switch, groups(15_000), OPTIONS).await.unwrap().updates, []);
}

async fn each_update_of_a_large_batch_gets_its_error(switch: &Switch) {
    apply(switch, groups(1999), OPTIONS).await.unwrap();
    let primary =
        Session::connect(switch, OPTIONS.timeout).await.unwrap().become_primary(false).await.unwrap();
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
    let other = Session::connect(switch, OPTIONS.timeout).await.unwrap().become_primary(false).await.unwrap();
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
    let session = Session::connect(switch, OPTIONS.timeout).await.unwrap();
    let _usurper = session.become_primary(true).await.unwrap();
    assert!(other.write(Vec::new()).await.unwrap_err().to_string().contains("PermissionDenied"));
}

/// BMv2's server ignores roles.
#[tokio::test]
async fn another_role_displaces_no_primary() {
    let primary = primary_of(&built_in_switch().await).await;
    let bid = proto::Arbitration {
        device_id: 1,
        role: Some(proto::Role { name: "monitor".to_owned(), ..Default::default() }),
        election_id: Some(1000.into()),
        status: None,
    };
    let request = proto::StreamMessageRequest { arbitration: Some(bid.clone()), packet: None };
    let requests = futures::stream::iter([request]).chain(futures::stream::pending());
    let mut monitor = stub(&primary).stream_channel(requests).await.unwrap().into_inner();
    let verdict = monitor.message().await.unwrap().unwrap().arbitration.unwrap();
    assert_eq!((verdict.role, verdict.status.unwrap().code), (bid.role, 0));
    assert!(primary.write(Vec::new()).await.unwrap().is_empty());
}

async fn a_replica_reads_back_as_it_was_written(switch: &Switch) {
    let primary = primary_of(switch).await;
    for (id, egress_port, port) in [(20, Some(7), None), (21, None, Some(vec![7]))] {
        let group = |replicas| Entity::from(proto::MulticastGroup { id, replicas });
        let written = group(vec![proto::Replica { egress_port, instance: 1, port }]);
        assert!(
            primary.write(vec![Update::new(UpdateKind::Insert, written.clone())]).await.unwrap().is_empty()
        );
        assert_eq!(primary.session.read(vec![group(Vec::new())]).await.unwrap(), [written]);
    }
}

async fn a_counter_can_be_reset_and_a_meter_read_back(switch: &Switch) {
    let primary = primary_of(switch).await;
    let cell = proto::CounterEntry {
        counter_id: SCHEMA.by_name::<p4info::Counter>("received").unwrap().id(),
        index: Some(proto::Index { index: switch.cpu_port.0.into() }),
        data: None,
    };
    let packets = async || {
        let read = primary.session.read(vec![cell.clone().into()]).await.unwrap();
        read[0].counter_entry.as_ref().unwrap().data.as_ref().unwrap().packet_count
    };
    for _ in 0..2 {
        primary.outlet().send(Port(1), vec![0; 60], treegate_device::agent::Urgency::Urgent);
        while packets().await != 1 {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        let zero = proto::CounterEntry { data: Some(Default::default()), ..cell.clone() };
        assert!(primary.write(vec![Update::new(UpdateKind::Modify, zero)]).await.unwrap().is_empty());
        assert_eq!(packets().await, 0);
    }

    assert!(treegate_p4::meters::limit(&primary, 500).await.unwrap().is_none());
    let meter_id = SCHEMA.by_name::<p4info::Meter>("control_meter").unwrap().id();
    let cell = proto::MeterEntry { meter_id, index: Some(proto::Index { index: 3 }), config: None };
    let read = primary.session.read(vec![cell.into()]).await.unwrap();
    assert_eq!(read[0].meter_entry.as_ref().unwrap().config.as_ref().unwrap().cburst, 500);
}

#[tokio::test]
async fn a_commit_keeps_what_was_written_after_the_save() {
    let switch = built_in_switch().await;
    let primary = primary_of(&switch).await;
    let set_pipeline = async |action: PipelineAction, config| {
        let request = proto::SetForwardingPipelineConfigRequest {
            device_id: 1,
            election_id: primary.election_id().map(Into::into),
            action: action.into(),
            config,
            ..Default::default()
        };
        stub(&primary).set_pipeline(request).await.map(drop).map_err(|status| status.code())
    };
    set_pipeline(PipelineAction::VerifyAndSave, Some(primary.session.program.config())).await.unwrap();
    let mut wanted = Tables::default();
    wanted.open_cpu_port(switch.cpu_port, switch.cpu_port);
    let insertions = wanted.0.iter().map(|(key, action)| insertion(key, action));
    assert!(primary.write(insertions.collect()).await.unwrap().is_empty());
    set_pipeline(PipelineAction::Commit, None).await.unwrap();
    assert_eq!(treegate_p4::apply::installed(&switch, OPTIONS.timeout).await.unwrap(), (wanted, 0));
    // The data path has those entries too, or no probe would come back.
    treegate_p4::clock::measure(&primary, switch.cpu_port, 1).await.unwrap();
    assert_eq!(set_pipeline(PipelineAction::Commit, None).await, Err(Code::FailedPrecondition));
}
