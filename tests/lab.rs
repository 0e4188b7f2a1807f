//! `treegate lab`: Mininet, real hosts' stacks, and lldpd. Each test has its own network namespace.
#![cfg(target_os = "linux")]

use std::fs::File;
use std::io::Write;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::common::lab::{Kind, isolate};
use crate::common::{Folder, TREEGATE, tools};
use crate::sharing::programs;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

struct Prompt {
    process: Child,
    folder: Folder,
    commands: usize,
}

impl Prompt {
    fn start(kind: Kind, flags: &[&str]) -> Option<Self> {
        Self::with_config(kind, include_str!("../configs/ring.yaml"), flags)
    }

    fn with_config(kind: Kind, config: &str, flags: &[&str]) -> Option<Self> {
        if !isolate(kind)
            || !tools::have("Mininet", &["mn", "--version"])
            || !tools::have("ethtool", &["ethtool", "--version"])
        {
            return None;
        }
        let folder = Folder::new(config);
        let output = File::create(folder.path("output")).unwrap();
        let process = Command::new(TREEGATE)
            .args(["lab", "net.yaml"])
            .args(flags.iter().chain((kind == Kind::BuiltIn).then_some(&"--built-in")))
            .current_dir(folder.path(""))
            .envs(["HOME", "TMPDIR"].map(|name| (name, folder.path(""))))
            .stdin(Stdio::piped())
            .stdout(output.try_clone().unwrap())
            .stderr(output)
            .spawn();
        Some(Self { process: process.unwrap(), folder, commands: 0 })
    }

    /// Types a line, and returns what it printed.
    fn run(&mut self, line: &str) -> String {
        let (before, start) = (self.folder.read("output").len(), Instant::now());
        self.commands += 1;
        let done = self.folder.path(&format!("done-{}", self.commands));
        // In one write, because Mininet hands a running command whatever is typed after its start.
        let lines = format!("{line}\nsh touch {}\n", done.display());
        self.process.stdin.as_ref().unwrap().write_all(lines.as_bytes()).unwrap();
        while !done.exists() {
            let is_alive = self.process.try_wait().unwrap().is_none();
            assert!(is_alive && start.elapsed() < Duration::from_secs(120), "{}", self.folder.read("output"));
            std::thread::sleep(Duration::from_millis(20));
        }
        self.folder.read("output")[before..].replace("mininet> ", "")
    }

    #[track_caller]
    fn until(&mut self, line: &str, holds: impl Fn(&str) -> bool) {
        let start = Instant::now();
        while start.elapsed() < Duration::from_secs(60) {
            if holds(&self.run(line)) {
                return;
            }
            std::thread::sleep(Duration::from_millis(200));
        }
        panic!("{}{}", self.run(line), self.run("log"));
    }

    fn events(&mut self, kind: &str, count: usize) {
        self.until(&format!("api events?kind={kind}"), |text| text.matches("\"kind\"").count() >= count);
        std::thread::sleep(Duration::from_millis(500));
    }

    #[track_caller]
    fn pingall(&mut self) {
        let text = self.run("pingall");
        assert!(text.contains("0% dropped (12/12 received)"), "{text}{}", self.run("log"));
    }
}

impl Drop for Prompt {
    fn drop(&mut self) {
        drop(self.process.stdin.take());
        _ = self.process.wait();
    }
}

#[test]
fn the_users_own_program_runs_with_its_entries() {
    let Some(mut lab) =
        Prompt::with_config(Kind::Bmv2, &programs::config_in(&programs::example("router")), &[])
    else {
        return;
    };
    assert!(lab.run("pingall").contains("0% dropped (6/6 received)"), "{}", lab.run("log"));
    assert!(lab.run("h1 ping -c 1 h3").contains("ttl=62"), "both routers count the hop");
    assert!(lab.folder.run("lab net.yaml --built-in").expect(1).stderr.contains("runs only on BMv2"));
}

fn a_ring_is_discovered_and_serves_ordinary_hosts(kind: Kind) {
    let Some(mut lab) = Prompt::start(kind, &["--controller", &format!("{ROOT}/configs/switches-only.yaml")])
    else {
        return;
    };
    lab.run("");
    let topology: Value = lab.run("api topology").lines().next().unwrap().parse().unwrap();
    let links =
        topology["links"].as_array().unwrap().iter().map(|link| link["between"].to_string().replace('"', ""));
    assert_eq!(Vec::from_iter(links), ["[s1:1,s2:1]", "[s1:2,s4:2]", "[s2:2,s3:1]", "[s3:2,s4:1]"]);
    lab.pingall();
    assert!(lab.run("h1 ping -6 -c 1 fd00::3").contains(" 1 received"));

    let (groups, listeners) = (["239.1.1.1", "ff3e::1"], ["h2", "h3"]);
    for (host, group) in listeners.iter().flat_map(|host| groups.map(|group| (host, group))) {
        lab.run(&format!("{host} python3 {ROOT}/tests/sockets.py listen {group} got-{host}-{group} &"));
    }
    lab.events("join", 4);
    let mut expected: Vec<u32> = Vec::new();
    for (step, event) in
        [("", ("link_up", 4)), ("link s1 s2 down", ("link_down", 1)), ("switch s3 start", ("switch_up", 5))]
    {
        lab.run(step);
        lab.events(event.0, event.1);
        groups
            .iter()
            .for_each(|group| _ = lab.run(&format!("h1 python3 {ROOT}/tests/sockets.py send {group} 25")));
        lab.pingall();
        expected.extend(0..25);
        expected.sort();
        for file in listeners.iter().flat_map(|host| groups.map(|group| format!("got-{host}-{group}"))) {
            let mut got: Vec<u32> =
                lab.folder.read(&file).lines().map(|line| line.parse().unwrap()).collect();
            got.sort();
            assert_eq!(got, expected, "{file} after `{step}`\n{}", lab.run("log"));
        }
    }
    lab.run("h2 kill $(jobs -p)");
    lab.events("leave", 2);

    drop(lab.process.stdin.take());
    assert!(lab.process.wait().unwrap().success());
    let interfaces = Command::new("ip").arg("link").output().unwrap().stdout;
    assert!(
        !String::from_utf8_lossy(&interfaces).contains("-eth")
            && std::net::TcpStream::connect("127.0.0.1:50051").is_err()
    );
    assert!(lab.folder.path("").read_dir().unwrap().all(|entry| !entry.unwrap().path().is_dir()));
}

#[test]
fn on_bmv2() {
    a_ring_is_discovered_and_serves_ordinary_hosts(Kind::Bmv2);
}

#[test]
fn on_built_in_switches() {
    a_ring_is_discovered_and_serves_ordinary_hosts(Kind::BuiltIn);
}

#[test]
fn hosts_in_their_own_subnets_ping_through_their_gateways() {
    let p4app = r#"{"topology": {"assignment_strategy": "l3",
      "links": [["s1", "s2"], ["s1", "s2"], ["h1", "s1"], ["h2", "s1"], ["h3", "s2"], ["h4", "s2"]],
      "hosts": {"h1": {}, "h2": {}, "h3": {}, "h4": {}}, "switches": {"s1": {}, "s2": {}}}}"#;
    for kind in [Kind::BuiltIn, Kind::Bmv2] {
        let Some(mut lab) = Prompt::with_config(kind, p4app, &[]) else { return };
        let routes = lab.run("h3 ip route");
        assert!(routes.contains("default via 10.2.3.1") && routes.contains("10.2.3.0/24"), "{routes}");
        lab.pingall();
        lab.run("link s1:3 s2 down");
        lab.events("link_down", 1);
        lab.pingall();
    }
}

#[test]
fn a_host_that_runs_lldpd_is_known_by_its_name() {
    if !tools::have("lldpd", &["lldpd", "-v"]) {
        return;
    }
    let Some(mut lab) =
        Prompt::start(Kind::BuiltIn, &["--controller", &format!("{ROOT}/configs/switches-only.yaml")])
    else {
        return;
    };
    lab.folder.write("lldpd.conf", "configure system hostname robot\nconfigure lldp tx-interval 1\n");
    lab.run("sh chmod a+rx ."); // lldpd gives up root
    lab.run("h3 timeout 60 lldpd -d -S 'Arm 7' -u $PWD/lldpd.socket -O $PWD/lldpd.conf 2>/dev/null &");
    lab.until("api topology.yaml", |text| text.contains("[\"robot\", \"s3:3\"]") && text.contains("# Arm 7"));
    // It also takes our probes for what they are.
    lab.until("h3 lldpcli -u $PWD/lldpd.socket show neighbors", |text| text.contains("local s3"));
    lab.run("h3 kill $(jobs -p)");
}

/// How many frames each run of `streams` has had on time, and of how many.
fn on_time(output: &str) -> Vec<[u32; 2]> {
    let verdicts = output.lines().filter(|line| line.contains(" were on time ("));
    verdicts.map(|line| [0, 2].map(|word| line.split(' ').nth(word).unwrap().parse().unwrap())).collect()
}

fn the_readmes_config_works_as_it_is_printed(kind: Kind, scale: u32) {
    let config = include_str!("../README.md").split("```yaml\n").nth(1).unwrap().split("```").next().unwrap();
    let Some(mut lab) = Prompt::with_config(kind, config, &[]) else { return };
    lab.run("");
    let greeting = lab.folder.read("output");
    assert!(
        greeting.contains(&format!("{scale} times slower")) && !greeting.contains("warning"),
        "{greeting}"
    );
    // How many frames a busy machine makes late is a matter for the benchmarks.
    lab.until("streams quiet", |output| matches!(on_time(output)[..], [[frames, _]] if frames > 0));
}

#[test]
fn the_readme_on_bmv2() {
    the_readmes_config_works_as_it_is_printed(Kind::Bmv2, 5000);
}

#[test]
fn the_readme_on_built_in_switches() {
    the_readmes_config_works_as_it_is_printed(Kind::BuiltIn, 1000);
}

#[test]
fn the_prompt_warns_and_drives_the_controller() {
    let config = include_str!("../configs/tsn.yaml").replace("time_scale: auto", "time_scale: 2");
    let Some(mut lab) = Prompt::with_config(Kind::BuiltIn, &config, &[]) else { return };
    lab.run("");
    assert!(lab.folder.read("output").contains("warning: the built-in switch can be 1ms off"));
    lab.folder.write("net.yaml", "topology: 7: 8");
    assert!(lab.run("reload").contains("warning: the old config stays"));
    lab.folder.write("net.yaml", config.replace("time_scale: 2", "time_scale: 20"));
    assert!(lab.run("reload").contains("the new config is in force"));

    let post = r#"post streams {"name": "back", "talker": "robot", "listeners": ["plc"], "period": "250us", "size": 99}"#;
    assert!(lab.run(post).contains(r#""stretched_period_ns":5000000"#));
    assert!(lab.run(post).contains("refused: a stream named `back` exists"));
    lab.run("controller stop");
    assert!(lab.run("api streams").contains("the controller has not answered"));
    assert!(lab.run("controller start").contains("leads again"));
    assert!(lab.run("counters s3").contains("\n  back    s3:2"));
    assert!(lab.run("delete streams back").contains("removed"));

    lab.run("switch s2 stop");
    lab.events("switch_down", 1);
    assert!(lab.run("plc ping -c 1 -W 1 robot").contains(" 0 received"));
    lab.run("switch s2 start");
    lab.until("plc ping -c 1 -W 1 robot", |text| text.contains(" 1 received"));
    for command in ["iperf plc sensor", "iperfudp 1M plc sensor"] {
        let output = lab.run(command);
        assert!(output.contains("plc -> sensor: ") && output.contains(" Mbit/s"), "{output}");
    }
}

/// A line with its numbers taken out, since they differ from run to run.
fn shape(line: &str) -> String {
    let words =
        line.split_whitespace().map(|word| word.replace(|c: char| c.is_ascii_digit() || c == '.', ""));
    Vec::from_iter(words).join(" ")
}

/// Each lab of the tutorial is started, each command is typed, and what the page shows must be printed.
/// Tables are left out, and the schedule is stretched further, so that a busy machine changes nothing.
#[test]
fn the_tutorial_does_what_it_says() {
    if !tools::have("socat", &["socat", "-V"]) || !tools::have("tshark", &["tshark", "--version"]) {
        return;
    }
    let (mut lab, mut output, mut trials) = (None::<Prompt>, String::new(), Vec::new());
    let (mut pings, mut cuts) = (Vec::new(), Vec::new());
    let blocks = include_str!("../docs/tutorial.md").split("```text\n").skip(1);
    for line in blocks.flat_map(|block| block.split("```").next().unwrap().lines()) {
        if let Some(arguments) = line.strip_prefix("$ sudo target/release/treegate lab ") {
            // The tutorial's copy stands for its original. The checkout's path comes last, since it may be in /tmp too.
            let arguments = arguments.replace("/tmp/", "configs/");
            let arguments = arguments.replace("configs/", &format!("{ROOT}/configs/"));
            let words: Vec<&str> = arguments.split(' ').collect();
            let config =
                std::fs::read_to_string(words[0]).unwrap().replace("time_scale: auto", "time_scale: 5000");
            drop(lab.take());
            let kind = if words.contains(&"--built-in") { Kind::BuiltIn } else { Kind::Bmv2 };
            let flags: Vec<&str> = words[1..].iter().copied().filter(|&word| word != "--built-in").collect();
            let Some(mut started) = Prompt::with_config(kind, &config, &flags) else { return };
            started.run("");
            output = started.folder.read("output");
            lab = Some(started);
        } else if let Some(command) = line.strip_prefix("mininet> ") {
            output = lab.as_mut().unwrap().run(&command.replace("/tmp/", "./"));
            assert!(
                !output.contains("already in use") && !output.contains("No such file"),
                "{command}: {output}"
            );
            trials.extend(on_time(&output));
            cuts.extend(
                output
                    .split_once(" of 1500 datagrams")
                    .map(|(before, _)| before.rsplit(' ').next().unwrap().parse::<u32>().unwrap()),
            );
            pings.extend(
                output.split(", ").find_map(|part| part.strip_suffix(" received")?.parse::<u32>().ok()),
            );
        } else if !line.starts_with("$ ") && !line.starts_with("  ") {
            // A warning is given once a minute, and on a busy machine an earlier command may have caused it.
            let output = if line.starts_with("warning: ") {
                lab.as_ref().unwrap().folder.read("output")
            } else {
                output.clone()
            };
            assert!(
                output.lines().any(|printed| shape(printed).contains(&shape(line))),
                "{line}\n\n{output}"
            );
        }
    }
    // Alone, beside a flood, beside a rogue, beside a rogue that is only counted, and with the gates off.
    let is_kept = trials.iter().map(|&[on_time, all]| on_time * 4 >= all * 3);
    assert_eq!(Vec::from_iter(is_kept), [true, true, true, false, false], "{trials:?}");
    assert!(matches!(cuts[..], [controller, failover, 0] if failover < controller), "{cuts:?}");
    // Beside a flood, without its streams and with them.
    assert!(matches!(pings[..], [.., without, with] if without < with), "{pings:?}");
}
