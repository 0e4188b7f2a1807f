//! Outside programs that some tests need.

use std::io::Write;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

/// Whether the command works. If not, the test says that it is skipped, or fails where
/// `TREEGATE_NO_SKIP` is set.
pub fn have(what: &str, command: &[&str]) -> bool {
    let works =
        Command::new(command[0]).args(&command[1..]).output().is_ok_and(|output| output.status.success());
    if !works {
        let message =
            format!("SKIPPED {}: it needs {what}", std::thread::current().name().unwrap_or("a test"));
        assert!(std::env::var_os("TREEGATE_NO_SKIP").is_none(), "{message}");
        _ = writeln!(std::io::stderr(), "{message}"); // the harness would swallow eprintln!
    }
    works
}

pub fn have_bmv2() -> bool {
    have("BMv2's simple_switch_grpc", &["simple_switch_grpc", "--version"])
}

/// A child process that ends with the test.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// Starts BMv2 on loopback. `interfaces` are arguments such as `--interface=1@veth0`.
pub fn start_bmv2(address: &str, device_id: u64, interfaces: &[String]) -> Process {
    let mut command = Command::new("simple_switch_grpc");
    command.args(["--no-p4", "--device-id", &device_id.to_string()]).args(interfaces);
    command.args(["--", "--grpc-server-addr", address, "--cpu-port", "255", "--priority-queues", "8"]);
    // In a namespace, it complains without end that /sys lacks its interfaces.
    start_server(command.stderr(Stdio::null()), address)
}

pub fn start_server(command: &mut Command, address: &str) -> Process {
    let process = Process(command.stdout(Stdio::null()).spawn().unwrap());
    let start = Instant::now();
    while std::net::TcpStream::connect(address).is_err() {
        assert!(start.elapsed() < Duration::from_secs(30), "nothing listens on {address}");
        std::thread::sleep(Duration::from_millis(20));
    }
    process
}

pub fn free_address() -> String {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string()
}
