//! Against two real servers.

use std::process::Command;

use crate::common::daemon::Daemon;
use crate::common::netconf::{self, BRIDGE, DRAFT, Kind, Server, interfaces, port};
use crate::common::{Folder, TREEGATE};

/// Gates, a shaper, preemption, policers, a `match` and `frer`, on two bridges with parallel links.
const STREAMS: &str = "
  hosts: [plc, eye, robot]
  links: [[s1, s2], [s1, s2], [plc, s1], [eye, s1], [robot, s2]]
tas: {policing: drop}
streams:
  - {name: servo, talker: plc, listeners: [robot], period: 500us, size: 200B, max_latency: 200us}
  - {name: camera, talker: eye, listeners: [robot], period: 1ms, message: 6000B, max_latency: 2ms, shaper: cbs, queue: 6}
  - {name: pose, talker: robot, listeners: [plc], match: {protocol: udp, destination_port: 5005}, period: 1ms, jitter: 100us, size: 200B, shaper: priority, queue: 5}
  - {name: twin, talker: eye, listeners: [robot], period: 1ms, size: 300B, max_latency: 2ms, shaper: priority, queue: 4,
     redundancy: 2, frer: true, vlan: 10}
";

fn config(servers: &[Server; 2], rest: &str) -> String {
    let [first, second] = [0, 1].map(|index| servers[index].keys());
    let needs_filters = |line: &&str| {
        servers[0].kind == Kind::Netconfd && (line.contains("policing") || line.contains("pose"))
    };
    let rest = String::from_iter(rest.split_inclusive('\n').filter(|line| !needs_filters(line)));
    format!(
        "topology:\n  defaults: {{preemption: true}}\n  switches: [{{name: s1, {first}}}, {{name: s2, {second}}}]{rest}"
    )
}

/// With four ports, and one for management that no config has.
fn bridge(kind: Kind, most_entries: usize) -> Server {
    let ports = ["swp1", "swp2", "swp3", "swp4", "mgmt"].map(|name| port(name, most_entries));
    Server::start(kind, &BRIDGE, &interfaces(ports), |_| {})
}

/// It refuses 8 gate entries or more, which none of its limits says.
fn fussy_bridge(kind: Kind) -> Server {
    let module = r#"module fussy {
        yang-version 1.1; namespace "urn:example:fussy"; prefix fussy;
        import ietf-interfaces { prefix if; }
        import ieee802-dot1q-bridge { prefix dot1q; }
        import ieee802-dot1q-sched-bridge { prefix sched; }
        container limits {
            presence "always";
            must "count(/if:interfaces/if:interface/dot1q:bridge-port/sched:gate-parameter-table/sched:admin-control-list/sched:gate-control-entry) < 8" {
                error-message "the chip is full";
            }
        }
    }"#;
    let ports = ["swp1", "swp2", "swp3", "swp4"].map(|name| port(name, 64));
    let startup = interfaces(ports) + r#"<limits xmlns="urn:example:fussy"/>"#;
    Server::start(kind, &[&BRIDGE[..], &["fussy"]].concat(), &startup, |folder| {
        folder.write("fussy.yang", module)
    })
}

fn apply_writes_all_once_and_removes_what_has_gone(kind: Kind) {
    if !netconf::have(kind) {
        return;
    }
    let servers = [bridge(kind, 64), bridge(kind, 64)];
    let folder = Folder::new(&config(&servers, STREAMS));
    let untouched = servers[0].running();
    let preview = folder.run("apply net.yaml --dry-run").expect(0).stdout;
    assert!(preview.contains("~ interface[swp1]/gate-parameter-table/gate-enabled = true"), "{preview}");
    assert_eq!(servers[0].running(), untouched);

    folder.run("apply net.yaml").expect(0);
    let [first, last] = [0, 1].map(|index| servers[index].running());
    for setting in [
        "<gate-states-value>128</gate-states-value>",
        "<priority1>1</priority1>",
        "<priority0>preemptable</priority0>",
        "<admin-idle-slope>",
        "<vids>2</vids>",
        "<sequence-generation>",
        "<supported-list-max>64</supported-list-max>",
    ] {
        assert!(first.contains(setting), "{setting} is not in {first}");
    }
    for setting in [
        "<destination-port>5005<",
        "<admin-ipv>five<",
        "<gate-state-value>closed<",
        "<committed-information-rate>",
    ] {
        assert_eq!(first.contains(setting), kind == Kind::Netopeer, "{setting}");
    }
    if kind == Kind::Netconfd {
        folder.write("policed.yaml", folder.read("net.yaml") + "tas: {policing: drop}");
        let said = folder.run("apply policed.yaml").expect(1).stderr;
        assert!(
            said.contains("s1: the plan needs policing, and it does not announce ieee802-dot1q-psfp-bridge"),
            "{said}"
        );
    }
    assert!(last.contains("<sequence-recovery>") && !last.contains("<sequence-generation>"));
    assert_eq!(folder.run("apply net.yaml").expect(0).stdout, "s1: up to date\ns2: up to date\n");
    assert_eq!(servers[0].running(), first);

    folder.write("net.yaml", config(&servers, STREAMS.split("streams:").next().unwrap()));
    folder.run("apply net.yaml").expect(0);
    let left = servers[0].running();
    for setting in [
        "<gate-enabled>true",
        "<admin-idle-slope>",
        "<vids>2</vids>",
        "<stream-identity",
        "<sequence-",
        "<stream-filter-",
    ] {
        assert!(!left.contains(setting), "{setting} is still in {left}");
    }
    assert!(left.contains("08-00-00-00-00-01") && left.contains("<name>mgmt</name>"));
    assert_eq!(folder.run("apply net.yaml").expect(0).stdout, "s1: up to date\ns2: up to date\n");
}

fn a_change_that_one_bridge_refuses_reaches_none(kind: Kind) {
    if !netconf::have(kind) {
        return;
    }
    let servers = [bridge(kind, 9), fussy_bridge(kind)];
    let folder = Folder::new(&config(&servers, STREAMS));
    folder.run("apply net.yaml").expect(0);
    let before = [0, 1].map(|index| servers[index].running());
    for (period, refusal) in
        [("2ms", "s2: it has refused"), ("4ms", "s1: swp1 holds 9 entries, and the plan has")]
    {
        let slow =
            format!("  - {{name: slow, talker: plc, listeners: [robot], period: {period}, size: 200B}}");
        folder.write("net.yaml", config(&servers, &format!("{STREAMS}{slow}")));
        let said = folder.run("apply net.yaml").expect(1).stderr;
        assert!(said.contains(refusal), "{said}");
        assert!(
            period != "2ms"
                || said.contains("the chip is full")
                    && said.contains("s1: left as it was, because s2 failed"),
            "{said}"
        );
        assert_eq!([0, 1].map(|index| servers[index].running()), before);
    }
    folder.write("net.yaml", config(&servers, STREAMS));
    assert_eq!(folder.run("apply net.yaml").expect(0).stdout, "s1: up to date\ns2: up to date\n");
}

fn run_repairs_drift_and_a_reboot_and_keeps_others_out(kind: Kind) {
    if !netconf::have(kind) {
        return;
    }
    let mut servers = [bridge(kind, 64), bridge(kind, 64)];
    let folder = Folder::new(&(config(&servers, STREAMS) + "controller: {audit_interval: 1s}"));
    let daemon = Daemon::start(&folder.path(""), &[]).settled();
    let is_up_to_date =
        || folder.run("apply net.yaml --dry-run").stdout == "s1: up to date\ns2: up to date\n";
    daemon.until(is_up_to_date);
    assert!(folder.run("apply net.yaml").expect(1).stderr.contains("another controller or session holds it"));

    let open_gates = r#"<config><interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces"><interface><name>swp1</name>
        <bridge-port xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge">
        <gate-parameter-table xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-sched-bridge"><gate-enabled>false</gate-enabled>
        </gate-parameter-table></bridge-port></interface></interfaces></config>"#;
    let edit = |target| format!("<edit-config><target><{target}/></target>{open_gates}</edit-config>");
    let written = daemon.metric("entries_repaired_total");
    daemon.until(|| {
        let answer = if kind == Kind::Netopeer {
            servers[0].ask(&[&edit("running")])
        } else {
            // This server can be written only through the candidate, so a person has to end the controller's session.
            let refusal = servers[0].ask(&["<lock><target><candidate/></target></lock>"]);
            let session =
                refusal.split("session-id>").nth(1).unwrap_or("0<").split('<').next().unwrap().to_owned();
            servers[0].ask(&[
                &format!("<kill-session><session-id>{session}</session-id></kill-session>"),
                &edit("candidate"),
                "<commit/>",
            ])
        };
        !answer.contains("rpc-error")
    });
    daemon.until(is_up_to_date);
    daemon.until(|| kind == Kind::Netconfd || daemon.metric("entries_repaired_total") > written);

    servers[1].reboot();
    daemon.until(is_up_to_date);
    daemon.until(|| daemon.is_settled());

    let stream = serde_json::json!({"name": "late", "talker": "plc", "listeners": ["robot"], "period": "1ms", "size": "400B", "vlan": 20});
    assert_eq!(daemon.post("/v1/streams", &stream).0, 201);
    daemon.until(|| {
        daemon.is_settled() && servers.iter().all(|server| server.running().contains("<vids>20</vids>"))
    });
}

macro_rules! on_both {
    ($($test:ident),*) => {
        $(mod $test {
            #[test]
            fn on_netconfd() {
                super::$test(super::Kind::Netconfd);
            }

            #[test]
            fn on_netopeer2() {
                super::$test(super::Kind::Netopeer);
            }
        })*
    };
}
on_both!(
    apply_writes_all_once_and_removes_what_has_gone,
    a_change_that_one_bridge_refuses_reaches_none,
    run_repairs_drift_and_a_reboot_and_keeps_others_out
);

#[test]
fn each_bridge_gets_the_form_of_its_own_modules() {
    if !netconf::have(Kind::Netopeer) {
        return;
    }
    let ports = ["swp1", "swp2", "swp3", "swp4"].map(|name| {
        format!(r#"<interface><name>{name}</name><type xmlns:t="urn:ietf:params:xml:ns:yang:iana-if-type">t:ethernetCsmacd</type></interface>"#)
    });
    let servers = ["draft2018", "draft2020"].map(|draft| {
        Server::start(Kind::Netopeer, &DRAFT, &interfaces(ports.clone()), |folder| {
            for file in
                std::fs::read_dir(format!("{}/{draft}", netconf::modules())).unwrap().map(Result::unwrap)
            {
                std::fs::copy(file.path(), folder.path(file.file_name().to_str().unwrap())).unwrap();
            }
        })
    });
    let scheduled = STREAMS.split("  - {name: camera").next().unwrap().replace("tas: {policing: drop}", "");
    let folder = Folder::new(&config(&servers, &scheduled));
    folder.run("apply net.yaml").expect(0);
    assert_eq!(folder.run("apply net.yaml").expect(0).stdout, "s1: up to date\ns2: up to date\n");
    let [early, late] = [0, 1].map(|index| servers[index].running());
    assert!(early.contains("<sgs-params>") && !early.contains("supported-"), "{early}");
    assert!(late.contains("<gate-control-entry>") && late.contains("<traffic-class-v2>"), "{late}");

    folder.write("net.yaml", config(&servers, STREAMS));
    let said = folder.run("apply net.yaml").expect(1).stderr;
    assert!(said.contains("s1: the plan needs idle slopes, and it does not announce"), "{said}");
}

#[test]
fn limits_that_a_bridge_has_made_read_only_are_not_written() {
    if !netconf::have(Kind::Netopeer) {
        return;
    }
    let table = "/if:interfaces/if:interface/dot1q:bridge-port/sched:gate-parameter-table";
    let deviations = ["supported-list-max", "supported-interval-max", "supported-cycle-max"]
        .map(|leaf| format!("deviation {table}/sched:{leaf} {{ deviate replace {{ config false; }} }}"));
    let module = format!(
        r#"module fixed {{ yang-version 1.1; namespace "urn:example:fixed"; prefix fixed;
        import ietf-interfaces {{ prefix if; }} import ieee802-dot1q-bridge {{ prefix dot1q; }}
        import ieee802-dot1q-sched-bridge {{ prefix sched; }} {} }}"#,
        deviations.concat()
    );
    let port = |name| {
        format!(
            r#"<interface><name>{name}</name><type xmlns:t="urn:ietf:params:xml:ns:yang:iana-if-type">t:ethernetCsmacd</type></interface>"#
        )
    };
    let server = Server::start(
        Kind::Netopeer,
        &Vec::from_iter(BRIDGE.into_iter().filter(|name| !name.contains("psfp")).chain(["fixed"])),
        &interfaces(["swp1", "swp2"].map(port)),
        |folder| {
            folder.write("fixed.yang", module);
            // A device drops the checks that refer to those leaves, too.
            let sched = folder.read("ieee802-dot1q-sched.yang");
            let unchecked = regex::Regex::new(r#"must\s+"[^;{]*supported-[^;{]*(;|\{[^}]*\})"#)
                .unwrap()
                .replace_all(&sched, "");
            folder.write("ieee802-dot1q-sched.yang", &*unchecked);
        },
    );
    let folder = Folder::new(&format!(
        "topology: {{switches: [{{name: s1, {}}}], hosts: [a, b], links: [[a, s1], [b, s1]]}}
streams: [{{name: f, talker: a, listeners: [b], period: 1ms, size: 200B}}]",
        server.keys()
    ));
    folder.run("apply net.yaml").expect(0);
    assert!(server.running().contains("<gate-enabled>true"));
    assert_eq!(folder.run("apply net.yaml").expect(0).stdout, "s1: up to date\n");
}

#[test]
fn only_a_known_host_gets_the_password() {
    if !netconf::have(Kind::Netopeer) {
        return;
    }
    let server = Server::start(Kind::Netopeer, &BRIDGE, &interfaces([port("swp1", 64)]), |folder| {
        folder.write("password", "secret words")
    });
    let key = format!("key: '{}'", server.folder.path("key").display());
    let keys = server.keys().replace(&key, "password_env: WORDS");
    let folder = Folder::new(&format!("{{switches: [{{name: s1, {keys}}}], hosts: [a], links: [[a, s1]]}}"));
    let apply = |password: &str| {
        let output = Command::new(TREEGATE)
            .args(["apply", "net.yaml"])
            .env("WORDS", password)
            .current_dir(folder.path(""))
            .output();
        output.map(|output| String::from_utf8([output.stdout, output.stderr].concat()).unwrap()).unwrap()
    };
    assert!(apply("secret words").contains("settings changed"));
    assert!(apply("other words").contains("Permission denied"));
    assert!(
        folder
            .run("apply net.yaml")
            .expect(1)
            .stderr
            .contains("`password_env` names WORDS, which is not set")
    );

    let known = server.folder.read("known_hosts");
    server
        .folder
        .write("known_hosts", known.replace(&server.folder.read("host.pub"), &server.folder.read("key.pub")));
    assert!(apply("secret words").contains("its host key is not"));
    server.folder.write("known_hosts", "");
    assert!(apply("secret words").contains("its host key is not known; check the one that `ssh-keyscan -p"));
}

/// No daemon feeds these servers, so their modules are changed to take what they would report as configuration.
#[test]
fn discover_and_doctor_read_lldp_and_ptp() {
    if !netconf::have(Kind::Netopeer) {
        return;
    }
    let start = |own: &str, heard: &[(&str, &str, &str)], steps: u16, offset_ns: i64| {
        let agents = heard.iter().map(|(name, chassis, port)| {
            format!(
                "<port><name>{name}</name><dest-mac-address>01-80-C2-00-00-0E</dest-mac-address><remote-systems-data>
                <time-mark>1</time-mark><remote-index>1</remote-index><chassis-id>{chassis}</chassis-id><port-id>{port}</port-id>
                <system-name>node</system-name></remote-systems-data></port>"
            )
        });
        let state = format!(
            r#"<lldp xmlns="urn:ieee:std:802.1AB:yang:ieee802-dot1ab-lldp"><local-system-data><chassis-id>{own}</chassis-id></local-system-data>{}</lldp>
            <ptp xmlns="urn:ieee:std:1588:yang:ieee1588-ptp-tt"><instances><instance><instance-index>0</instance-index>
            <current-ds><steps-removed>{steps}</steps-removed><offset-from-time-transmitter>{}</offset-from-time-transmitter></current-ds>
            <parent-ds><grandmaster-identity>02-00-00-FF-FE-00-00-01</grandmaster-identity></parent-ds></instance></instances></ptp>"#,
            String::from_iter(agents),
            offset_ns << 16
        );
        let reporting = ["ieee802-dot1ab-lldp", "ieee1588-ptp-tt"];
        let startup = interfaces(["swp1", "swp2", "swp3"].map(|name| port(name, 64))) + &state;
        Server::start(Kind::Netopeer, &[&BRIDGE[..], &reporting].concat(), &startup, |folder| {
            folder.write(
                "ieee802-dot1ab-lldp.yang",
                folder.read("ieee802-dot1ab-lldp.yang").replace("config false;", ""),
            );
            let mut ptp = folder.read("ieee1588-ptp-tt.yang");
            for leaf in ["steps-removed", "offset-from-time-transmitter", "grandmaster-identity"] {
                let (before, after) = ptp.split_once(&format!("leaf {leaf} {{")).unwrap();
                let (own, rest) = after.split_once("description").unwrap();
                ptp = format!("{before}leaf {leaf} {{{}description{rest}", own.replace("config false;", ""));
            }
            folder.write("ieee1588-ptp-tt.yang", ptp);
        })
    };
    let servers = [
        start(
            "02-00-00-00-00-01",
            &[("swp2", "02-00-00-00-00-02", "swp3"), ("swp1", "08-00-00-00-00-09", "eth0")],
            0,
            0,
        ),
        start("02-00-00-00-00-02", &[("swp3", "02-00-00-00-00-01", "swp2")], 1, -700),
    ];
    let folder = Folder::new(&config(&servers, ""));
    let before = servers[0].running();
    folder.run("discover net.yaml --output found.yaml").expect(0);
    let found = folder.read("found.yaml");
    assert!(
        found.contains(r#"["s1:2", "s2:3"]"#)
            && found.contains(r#"["node", "s1:1"]"#)
            && found.contains("08:00:00:00:00:09"),
        "{found}"
    );
    assert_eq!(servers[0].running(), before);
    folder.run("apply found.yaml").expect(0);

    let said = folder.run("doctor found.yaml").expect(1).stdout;
    for words in [
        "clock: it is the grandmaster",
        "FAILED   clock: 700ns from its grandmaster, and the schedule allows 500ns",
        "LLDP confirms 1",
    ] {
        assert!(said.contains(words), "{said}");
    }
    folder.write("net.yaml", config(&servers, "\n  links: [['s1:2', 's2:1']]\ntas: {clock_error: 2us}"));
    let said = folder.run("doctor net.yaml").expect(1).stdout;
    assert!(
        said.contains("port 2 leads to s2:3, and the config says s2:1") && !said.contains("FAILED   clock"),
        "{said}"
    );
}
