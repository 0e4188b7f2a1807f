//! The report in headless Chromium, from a file and from a running controller.

mod in_use;

use std::process::Command;

use crate::common::{Folder, tools};

const HOSTILE: &str = "</script><img src=x onerror=alert(1)>/*style*/";

/// The page's elements once its scripts have run.
fn rendered(folder: &Folder, url: &str) -> Option<String> {
    tools::have("Chromium", &["chromium", "--version"]).then(|| {
        let quiet = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
                     --disable-component-update --disable-sync --enable-logging=stderr --virtual-time-budget=3000 --dump-dom";
        let is_root = Command::new("id").arg("-u").output().is_ok_and(|id| id.stdout == b"0\n");
        let output = Command::new("chromium")
            .args(quiet.split(' ').chain(is_root.then_some("--no-sandbox")))
            .args([&format!("--user-data-dir={}", folder.path("profile").display()), url])
            .output()
            .unwrap();
        let (page, log) = (String::from_utf8(output.stdout).unwrap(), String::from_utf8_lossy(&output.stderr));
        assert!(!log.contains("CONSOLE"), "{log}");
        page[page.find("<body>").unwrap()..page.find("<script id=\"data\"").unwrap()].to_owned()
    })
}

fn report(config: &str, fragment: &str) -> Option<String> {
    let folder = Folder::new(config);
    folder.run("report net.yaml").expect(0);
    rendered(&folder, &format!("file://{}#{fragment}", folder.path("report.html").display()))
}

#[track_caller]
fn assert_has(page: &str, texts: &[&str]) {
    texts.iter().for_each(|text| assert!(page.contains(text), "{text} is not in {page}"));
    assert!(["NaN", "undefined", ">null<", "Infinity"].iter().all(|word| !page.contains(word)), "{page}");
}

#[test]
fn a_traced_frame_has_a_timeline_with_the_cause_of_each_wait() {
    let config = include_str!("../configs/tsn.yaml").replace("gates: true", "gates: false");
    let folder = Folder::new(&config.replace("time_scale: auto", "time_scale: 1"));
    let arguments = "replay net.yaml --timed --talk --duration 5ms --trace servo --report trace.html";
    folder.run_with(arguments, &["--load", "sensor robot 900Mbps"]).expect(0);
    let Some(page) = rendered(&folder, &format!("file://{}", folder.path("trace.html").display())) else {
        return;
    };
    assert_has(&page, &["of servo", "behind frame", "of sensor to robot"]);
}

#[test]
fn headers_gates_and_charts_are_drawn() {
    let demo = include_str!("../configs/demo.yaml");
    for (fragment, texts) in [
        (
            "",
            [
                "Bitstring: s2 (bit 2), s3 (bit 3), s4 (bit 4)",
                "Mean between switches",
                "Bytes against IP multicast",
            ],
        ),
        (
            "group%20alarms",
            ["At s3 (id 3): set 0, to robot, recorder", "static group 0, to screen", "Gates 10000000 from"],
        ),
        ("stream%20setpoint", ["plc → s1", "setpoint: 400 B in queue 7", "A talker has no gates"]),
    ] {
        report(demo, fragment).iter().for_each(|page| assert_has(page, &texts));
    }
}

#[test]
fn names_stay_text() {
    let config = format!(
        "topology: {{switches: ['s{HOSTILE}'], hosts: ['{HOSTILE}', b], links: [['{HOSTILE}', 's{HOSTILE}'], [b, 's{HOSTILE}']]}}
groups: [{{name: '{HOSTILE}', address: 239.0.0.1, source: b, receivers: ['{HOSTILE}'], transport: seet}}]
streams: [{{name: '{HOSTILE}', talker: b, listeners: ['{HOSTILE}'], period: 1ms, size: 100}}]"
    );
    if let Some(page) = report(&config, "") {
        assert_has(&page, &["to &lt;/script&gt;&lt;img src=x onerror=alert(1)&gt;/*style*/"]);
        assert!(!page.contains("><img src=\"x\""));
    }
}

#[test]
fn a_lone_switch_and_a_thousand_are_drawn() {
    report("switches: [s1]", "")
        .iter()
        .for_each(|page| assert_has(page, &["1 switch · 0 hosts", "nothing to compare"]));
    let folder = Folder::new("");
    folder.run("generate waxman 1000 --groups 300 -o net.yaml").expect(0);
    folder.run("report net.yaml --no-evaluation --time-limit 0").expect(0);
    if let Some(page) = rendered(&folder, &format!("file://{}", folder.path("report.html").display())) {
        assert_has(&page, &["subdomain 3", "Groups (200 of 300)"]);
        assert_eq!(page.matches(", SEET id ").count(), 1000);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn the_controller_serves_it_live_and_it_asks_for_a_token() {
    use crate::common::daemon::{Daemon, Switches};

    let wiring = "  hosts: [a, b]\n  links: [[s1, s2], [s2, s3], [s3, s1], [a, s1], [b, s2]]\n";
    let switches = Switches::start(3, wiring);
    let folder = Folder::new(&format!(
        "{}{wiring}groups: [{{name: g, address: 239.0.0.1, source: a, receivers: [b]}}]
tas: {{time_scale: 20}}
streams: [{{name: <f>, talker: a, listeners: [b], period: 100us, size: 100B}}]",
        switches.yaml()
    ));
    let daemon = Daemon::start(&folder.path(""), &[]).settled();
    switches.testbed.set_link(switches.link("s1", "s2"), false);
    daemon.until(|| daemon.metric("links_up") == 2);
    let texts = [
        "leader, 3 of 3 up",
        "s1 → s2, 1Gbps, down",
        "s3 → s2, 1Gbps, 1 packet",
        "the link s1:1 - s2:1 is down",
        "a cycle of 100 µs (stretched: 2 ms)",
        "<td>&lt;f&gt;</td><td>a</td><td>0</td>",
    ];
    rendered(&folder, &daemon.url).iter().for_each(|page| assert_has(page, &texts));

    folder.write("token", "0123456789abcdef");
    let guarded = Daemon::start(&folder.path(""), &["--token-file", "token"]);
    rendered(&folder, &guarded.url)
        .iter()
        .for_each(|page| assert_has(page, &["it needs its token", "<form id=\"login\">", "<main hidden"]));
}

#[test]
fn a_comparison_has_a_chart_for_each_measure() {
    let folder = Folder::new(include_str!("../configs/demo.yaml"));
    folder.run("compare net.yaml --algorithms search:latency,hls --output out").expect(0);
    let page = rendered(&folder, &format!("file://{}", folder.path("out/report.html").display()));
    page.iter()
        .for_each(|page| assert_has(page, &["Relative latency", "GCL entries", "search:latency", ">1.000<"]));
}
