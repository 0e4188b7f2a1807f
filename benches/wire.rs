//! Frames a second and gate precision on veth pairs: the kernel's bridge, the built-in switch and BMv2.
//!
//! Needs root. It makes a network namespace of its own, and leaves BMv2 out where that is missing.

#[cfg(target_os = "linux")]
#[path = "../tests/common/mod.rs"]
#[allow(dead_code, reason = "the tests use the rest")]
mod common;

#[cfg(target_os = "linux")]
fn main() {
    linux::main();
}

#[cfg(not(target_os = "linux"))]
fn main() {}

#[cfg(target_os = "linux")]
mod linux {
    use std::process::Command;
    use std::time::{Duration, Instant};

    use treegate::Config;
    use treegate::network::Nanos;
    use treegate::testbed::{Receiver, Sender, raise_priority};

    use super::common::frames::{datagram, scheduled};
    use super::common::lab::{Kind, isolate, now};
    use super::common::tools::{self, Process};
    use super::common::{Folder, TREEGATE};

    const NETWORK: &str = "topology: {switches: [s], hosts: [a, b], links: [[a, s], [b, s]]}\n";
    const GROUP: &str = "groups: [{name: g, address: 239.1.1.1, source: a, receivers: [b]}]";
    const STREAM: &str = "tas: {clock_error: 4ms}
streams: [{name: f, talker: a, listeners: [b], period: 20ms, size: 200B, mac: '03:00:00:00:00:01',
           release: {earliest: 10ms, latest: 10ms}}]";
    const CYCLE: Nanos = Nanos(20_000_000);
    /// The send time, and up to 3.4 µs until the frame is queued.
    const GATE_OPENS: Nanos = Nanos(10_003_400);
    const CYCLES: i64 = 500;
    const BUSY_WAIT: Nanos = Nanos(200_000);
    const ADDRESS: &str = "127.0.0.1:50051";

    pub fn main() {
        if !isolate(Kind::BuiltIn) {
            return;
        }
        _ = std::fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");
        shell(
            "for h in a b; do ip link add name host-$h up type veth peer name s-$h && ip link set s-$h up; done",
        );
        println!(
            "{:16} {:>12} {:>12}   after the gate's time: median, 99th percentile, most",
            "", "64 B", "1514 B"
        );

        shell("ip link add name bridge up type bridge mcast_snooping 0");
        shell("ip link set s-a master bridge && ip link set s-b master bridge");
        // It has no gates, so the frame is sent at the gate's time.
        report("kernel's bridge", rates(), lateness(GATE_OPENS));
        shell("ip link delete bridge");

        let ports = ["--interface=1@s-a".to_owned(), "--interface=2@s-b".to_owned()];
        measure(
            "built-in switch",
            tools::start_server(Command::new(TREEGATE).arg("switch").args(&ports), ADDRESS),
        );
        if tools::have_bmv2() {
            measure("BMv2", tools::start_bmv2(ADDRESS, 1, &ports));
        }
    }

    fn shell(command: &str) {
        assert!(Command::new("sh").args(["-c", command]).status().unwrap().success(), "{command}");
    }

    fn measure(name: &str, _switch: Process) {
        Folder::new(&format!("{NETWORK}{STREAM}")).run("apply net.yaml").expect(0);
        let lateness = lateness(GATE_OPENS - Nanos(5_000_000));
        Folder::new(&format!("{NETWORK}{GROUP}")).run("apply net.yaml").expect(0);
        report(name, rates(), lateness);
    }

    fn report(name: &str, [short, long]: [u64; 2], mut lateness: Vec<Nanos>) {
        lateness.sort();
        let [median, high, most] =
            [50, 99, 100].map(|percent| lateness[(lateness.len() - 1) * percent / 100].0 / 1000);
        println!(
            "{name:16} {short:>10}/s {long:>10}/s   {median} us, {high} us, {most} us, of {}",
            lateness.len()
        );
    }

    fn host_a() -> treegate::network::Host {
        let config = Config::parse(NETWORK).unwrap();
        config.network().host(config.network().node("a").unwrap()).clone()
    }

    /// The median of three seconds in which one core sends multicast as fast as it can.
    fn rates() -> [u64; 2] {
        let sender = Sender::open("host-a").unwrap();
        [64, 1514].map(|length| {
            let frame = datagram(&host_a(), "239.1.1.1", &vec![0; length - 42]);
            let mut seconds = [(); 3].map(|()| {
                let (before, start) = (arrivals(), Instant::now());
                while start.elapsed() < Duration::from_secs(1) {
                    sender.send_all(std::iter::repeat_n(&frame[..], 64), |_, _| {});
                }
                let count = arrivals() - before;
                std::thread::sleep(Duration::from_millis(500));
                count
            });
            seconds.sort();
            seconds[1]
        })
    }

    fn arrivals() -> u64 {
        let table = std::fs::read_to_string("/proc/thread-self/net/dev").unwrap();
        let row = table.lines().find_map(|line| line.trim().strip_prefix("host-b:")).unwrap();
        row.split_whitespace().nth(1).unwrap().parse().unwrap()
    }

    /// Sends the stream's frame at `phase` of each cycle, and returns how far from the gate's time each arrived.
    fn lateness(phase: Nanos) -> Vec<Nanos> {
        let (sender, mut receiver) = (Sender::open("host-a").unwrap(), Receiver::open("host-b").unwrap());
        let frame = scheduled(&host_a(), "03:00:00:00:00:01", &[0; 200 - 24 - 18]);
        let talker = std::thread::spawn(move || {
            raise_priority().unwrap();
            let (first, mut errors) = (now().0 / CYCLE.0 + 1, Vec::new());
            for start in (first..first + CYCLES).map(|cycle| CYCLE * cycle) {
                std::thread::sleep((start + phase - BUSY_WAIT - now()).into());
                while now() < start + phase {}
                sender.send(&frame).unwrap();
                std::thread::sleep((start + CYCLE - now()).into());
                receiver.receive(|seen, time| {
                    errors.extend((seen == frame).then_some(time - start - GATE_OPENS))
                });
            }
            errors.into_iter().map(|error| Nanos(error.0.abs())).collect()
        });
        talker.join().unwrap()
    }
}
