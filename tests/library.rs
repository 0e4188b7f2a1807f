//! The library as an integration test of a user's would call it. The Python tests hold its results against the command's.

use std::time::{Duration, Instant};

use treegate::dataplane::Fabric;
use treegate::network::Nanos;
use treegate::plan::{BfrId, Shaper, Subject};
use treegate::testbed::frames::{Filter, RecordType, report};
use treegate::testing::{self, ReplayOptions, Switches};
use treegate::{Compiler, Config, Error, Plan};

use crate::common::Folder;
use crate::common::frames::datagram;

const RING: &str = "
topology:
  switches: [s1, {name: s2, bfer: false}, s3]
  hosts: [a, b]
  links: [['s1:1', s3], [s1, s2], [s2, s3], [a, 's1:4'], [b, 's3:4']]
groups: [{name: g, address: 239.0.0.1, source: a, receivers: [b]}]
streams:
  - {name: servo, talker: a, listeners: [b], period: 1ms, size: 200B, max_latency: 50us}
  - {name: camera, talker: a, listeners: [b], period: 1ms, size: 1000B, max_latency: 2ms, shaper: cbs, queue: 5}
";

#[test]
fn a_plan_is_read_as_types() {
    let config = Config::parse(RING).unwrap();
    let plan = Plan::new(&config);
    let ids = plan.bfr_ids(&config);
    assert_eq!(Vec::from_iter(ids.keys().map(|&switch| config.network().name(switch))), ["s1", "s3"]);
    assert_eq!(ids.values().min(), Some(&BfrId(1)));
    assert_eq!(plan.seet_headers(&config, "g"), None);

    let [servo, camera] = &plan.streams(&config)[..] else { panic!("expected two streams") };
    assert_eq!((servo.shaper, servo.offsets.len(), servo.links.len()), (Shaper::TimeAware, 1, 3));
    assert_eq!((camera.shaper, camera.priority, camera.offsets.len()), (Shaper::CreditBased, 5, 0));
    let last = config.link_from("s3:4").unwrap();
    assert!(plan.gate_control_list(last).iter().any(|entry| entry.gates == 1 << servo.priority));
    // 1000 bytes a millisecond.
    assert!(plan.idle_slope(last, 5).unwrap().0 >= 8_000_000);
    assert_eq!(plan.idle_slope(last, 7), None);
}

#[test]
fn a_fault_has_its_subject_and_the_sentence_of_verify() {
    let plan = Plan::new(&Config::parse(RING).unwrap());
    let changed = Config::parse(&RING.replace("50us", "1us").replace("bfer: false", "bfer: true")).unwrap();
    let faults = plan.faults(&changed);
    let subjects = Vec::from_iter(faults.iter().map(|fault| fault.subject.clone()));
    assert_eq!(
        subjects,
        [Subject::Switch(changed.switch("s2").unwrap()), Subject::Stream("servo".to_owned())]
    );
    assert_eq!(Vec::from_iter(faults.iter().map(ToString::to_string)), plan.verify(&changed));
}

#[test]
fn a_fabric_shows_the_packet_ins_of_the_last_frame() {
    let config = Config::parse(RING).unwrap();
    let plan = Plan::new(&config);
    let compiler = Compiler::new(&config, &plan);
    let mut fabric = Fabric::new(config.network(), |switch| compiler.tables(switch));
    let a = config.host("a").unwrap();
    let join = report(config.network().host(a), RecordType::ToExclude, [239, 0, 0, 2].into(), &[]);
    fabric.send(a, &join, Nanos::ZERO);
    let [packet] = fabric.last_packet_ins() else { panic!("expected one packet-in") };
    assert_eq!((packet.switch, packet.port.0, &packet.frame), (config.switch("s1").unwrap(), 4, &join));
    fabric.send(a, &datagram(config.network().host(a), "239.0.0.1", b"x"), Nanos::ZERO);
    assert_eq!((fabric.last_packet_ins().len(), fabric.packet_ins()), (0, 1));
}

#[test]
fn each_of_parallel_links_gets_its_own_capture() {
    let config =
        Config::parse("switches: [a, b]\nhosts: [h]\nlinks: [['a:1', b], ['a:7', b], [h, a]]").unwrap();
    let folder = Folder::new("");
    let mut options = ReplayOptions::default();
    options.output = Some(folder.path("out"));
    options.with_links = true;
    options.from = Some("h".to_owned());
    testing::replay(&config, &Plan::new(&config), "tests/fixtures/camera.pcap", &options).unwrap();
    assert!(
        ["a%3A1/b", "a%3A7/b", "a/h"]
            .iter()
            .all(|name| folder.path(&format!("out/links/{name}.pcap")).exists())
    );
}

#[test]
fn apply_names_the_switches_that_it_cannot_reach() {
    let config = Config::parse("switches: [{name: far, address: '127.0.0.1:1'}]").unwrap();
    let error = testing::apply(&config, &Plan::new(&config)).unwrap_err();
    assert!(matches!(&error, Error::Failed(message) if message.starts_with("far: ")), "{error}");
}

#[cfg(unix)]
#[test]
fn a_controller_in_the_test_follows_a_join_and_repairs_a_cut() {
    let mut switches = Switches::start(&Config::parse(RING).unwrap()).unwrap();
    let config = switches.config().clone();
    let controller = testing::Controller::start(&config).unwrap();
    controller.wait_until_settled(Duration::from_secs(60)).unwrap();

    let [a, b] = ["a", "b"].map(|name| config.host(name).unwrap());
    let [from_a, from_b, trunk] = ["a", "b", "s1:1"].map(|place| config.link_from(place).unwrap());
    switches
        .send(from_b, &report(config.network().host(b), RecordType::ToExclude, [239, 0, 0, 2].into(), &[]));
    for payload in [&b"before"[..], b"after"] {
        let frame = datagram(config.network().host(a), "239.0.0.2", payload);
        let start = Instant::now();
        loop {
            switches.send(from_a, &frame);
            let mut arrivals = std::iter::from_fn(|| switches.receive(Duration::from_millis(50))).take(100);
            if arrivals.any(|arrival| arrival.host == b && arrival.frame == frame) {
                break;
            }
            assert!(start.elapsed() < Duration::from_secs(60), "nothing arrived");
        }
        switches.set_link(trunk, false);
    }

    let address = controller.address();
    drop(controller);
    let start = Instant::now();
    while std::net::TcpStream::connect(address).is_ok() {
        assert!(start.elapsed() < Duration::from_secs(60), "the API is still there");
    }
}

#[test]
fn logs_have_a_level_and_may_be_json() {
    let folder = Folder::new(&RING.replace("50us", "1us"));
    let log = |flags: &str| folder.run(&format!("export dot net.yaml{flags}")).expect(3).stderr;
    assert!(log("").contains("\n WARN servo is rejected: "));
    assert_eq!(log(" --log-level error"), "");
    let lines = log(" --log-level debug --log-format json");
    let lines = Vec::from_iter(lines.lines().map(|line| line.parse::<serde_json::Value>().unwrap()));
    let planned = lines.iter().find(|line| line["message"] == "streams are planned").unwrap();
    assert_eq!((&planned["rejected"], &planned["span"]["name"]), (&1.into(), &"plan".into()));
}

#[test]
fn a_record_type_is_also_a_filter() {
    let config = Config::parse(RING).unwrap();
    let host = config.network().host(config.network().node("b").unwrap());
    let group = "239.0.0.1".parse().unwrap();
    assert_eq!(report(host, Filter::ToExclude, group, &[]), report(host, RecordType::ToExclude, group, &[]));
}
