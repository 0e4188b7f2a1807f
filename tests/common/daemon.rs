//! `treegate run` as a process, and built-in switches for it.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use serde_json::Value;
use treegate::Config;
use treegate::network::{LinkId, NodeId};
use treegate::testbed::Testbed;
use ureq::http::Request;

/// Ends with `kill -9` when it is dropped.
pub struct Daemon {
    pub process: Child,
    pub url: String,
    log: PathBuf,
    agent: ureq::Agent,
}

impl Daemon {
    /// Runs `folder`'s net.yaml.
    pub fn start(folder: &Path, flags: &[&str]) -> Self {
        let log = folder.join("controller.log");
        let mut process = Command::new(env!("CARGO_BIN_EXE_treegate"))
            .args(["run", "net.yaml", "--listen", "127.0.0.1:0"])
            .args(flags)
            .current_dir(folder)
            .stdout(Stdio::piped())
            .stderr(File::options().create(true).append(true).open(&log).unwrap())
            .spawn()
            .unwrap();
        let mut line = String::new();
        BufReader::new(process.stdout.take().unwrap()).read_line(&mut line).unwrap();
        let url = line.split_whitespace().last().unwrap_or_default().to_owned();
        let agent = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build().into();
        let daemon = Self { process, url, log, agent };
        assert!(!line.is_empty(), "{}", daemon.log());
        daemon
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        kill(nix::unistd::Pid::from_raw(self.process.id() as i32), signal).unwrap();
    }

    /// The status is 0 if there is no answer.
    pub fn call(&self, method: &str, route: &str, headers: &[(&str, &str)], body: &str) -> (u16, String) {
        let request = Request::builder().method(method).uri(format!("{}{route}", self.url));
        let request = headers.iter().fold(request, |request, &(name, value)| request.header(name, value));
        let answer = self.agent.run(request.body(body).unwrap()).and_then(|mut response| {
            Ok((
                response.status().as_u16(),
                response.body_mut().with_config().limit(1 << 30).read_to_string()?,
            ))
        });
        answer.unwrap_or_else(|error| (0, error.to_string()))
    }

    #[track_caller]
    pub fn text(&self, route: &str) -> String {
        let (status, text) = self.call("GET", route, &[], "");
        assert_eq!(status, 200, "{route}: {text}");
        text
    }

    #[track_caller]
    pub fn get(&self, route: &str) -> Value {
        self.text(route).parse().unwrap()
    }

    pub fn post(&self, route: &str, body: &Value) -> (u16, String) {
        self.call("POST", route, &[("content-type", "application/json")], &body.to_string())
    }

    pub fn metric(&self, name: &str) -> u64 {
        let (text, name) = (self.text("/metrics"), format!("treegate_{name} "));
        text.lines().find_map(|line| line.strip_prefix(&name)).map_or(0, |value| value.parse().unwrap())
    }

    /// Polls until `complaint` has none.
    #[track_caller]
    pub fn until_none(&self, mut complaint: impl FnMut() -> Option<String>) {
        let start = Instant::now();
        while let Some(complaint) = complaint() {
            if start.elapsed() > Duration::from_secs(60) {
                let log = self.log();
                panic!(
                    "{complaint}\n{}",
                    Vec::from_iter(log.lines().skip(log.lines().count().saturating_sub(30))).join("\n")
                );
            }
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    #[track_caller]
    pub fn until(&self, mut holds: impl FnMut() -> bool) {
        self.until_none(|| (!holds()).then(|| "it never came to hold".to_owned()));
    }

    pub fn is_settled(&self) -> bool {
        let health = self.get("/health");
        health["settled"] == true && health["stored"] == true && health["switches_up"] == health["switches"]
    }

    #[track_caller]
    pub fn settled(self) -> Self {
        self.until(|| self.is_settled());
        self
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}

/// Built-in switches, with the one thread that they run on.
pub struct Switches {
    pub testbed: Testbed,
    runtime: tokio::runtime::Runtime,
}

impl Switches {
    /// `rest` is a topology's `hosts` and `links`.
    pub fn start(count: usize, rest: &str) -> Self {
        let names = Vec::from_iter((1..=count).map(|n| format!("s{n}"))).join(", ");
        let config = Config::parse(&format!("topology:\n  switches: [{names}]\n{rest}")).unwrap();
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        Self { testbed: runtime.block_on(Testbed::start(config.network().clone())).unwrap(), runtime }
    }

    /// The start of a config, up to the switches with their addresses.
    pub fn yaml(&self) -> String {
        let network = &self.testbed.network;
        let switches = network.switches().map(|id| network.switch(id));
        let lines = switches
            .map(|switch| format!("    - {{name: {}, address: '{}'}}\n", switch.name, switch.address));
        format!("topology:\n  switches:\n{}", String::from_iter(lines))
    }

    /// Another controller pushes a pipeline, and leaves entries and multicast groups of its own.
    pub fn hand_to_another_controller(&self, switch: NodeId) {
        self.runtime
            .block_on(treegate::testbed::use_as_another_controller(self.testbed.network.switch(switch)))
            .unwrap();
    }

    pub fn link(&self, from: &str, to: &str) -> LinkId {
        let network = &self.testbed.network;
        network.link_between(network.node(from).unwrap(), network.node(to).unwrap()).unwrap()
    }
}
