//! What real kernels do with treegate's settings.

use serde_json::Value;

use crate::common::Folder;
use crate::common::guest::{Guest, Output};

/// A talker with gates, one with a shaper, and one that sends nothing but a flood.
const CELL: &str = "topology:
  defaults: {target: linux, rate: 10Gbps, processing: {min: 0, max: 30us}, linux: {kernel: KERNEL}}
  switches: [{name: s1, address: '127.0.0.1:7001'}, {name: s2, address: '127.0.0.1:7002'}]
  hosts: [{name: plc, target: linux, address: '127.0.0.1:7003'}, {name: eye, target: linux}, robot]
  links: [[s1, s2], [plc, s1], [eye, s1], [robot, s2]]
tas: {clock_error: 40us, policing: drop}
streams:
  - {name: servo, talker: plc, listeners: [robot], period: 2ms, size: 200B, max_latency: 400us RELEASE}
  - {name: camera, talker: eye, listeners: [robot], period: 2ms, message: 3000B, max_latency: 4ms, shaper: cbs, queue: 6}
";

/// `sent PORT` prints the frames of each class. `trial PLAN` has both talkers send 20 periods, and judges them.
const WIRES: &str = r#"
pair s1-eth1 s2-eth1; pair plc-eth1 s1-eth2; pair eye-eth1 s1-eth3; pair robot-eth1 s2-eth2
sleep 1.2
sent() { tc -s qdisc show dev $1 invisible | awk '/^qdisc/ { class = $5 } class ~ /^74..:./ && /Sent/ { print class, $4 }' | sort | cut -d ' ' -f 2; }
trial() {
    treegate listen $1.yaml --plan $1.json --host robot -i robot-eth1 --duration 450ms --json & listener=$!
    sleep 0.05
    for host in eye plc; do treegate talk $1.yaml --plan $1.json --host $host -i $host-eth1 --periods 20 $2 > /dev/null; done
    wait $listener; echo "exit $?"
}
configure() { for node in s1 s2 plc eye; do treegate apply $1.yaml --plan $1.json --local $node $2; done; }
"#;

/// `net`, and `later` with another schedule.
fn cell(version: &str) -> Folder {
    let folder = Folder::new("");
    for (name, release) in [
        ("net", ", release: {earliest: 100us, latest: 100us}"),
        ("later", ", release: {earliest: 1ms, latest: 1ms}"),
    ] {
        folder.write(
            &format!("{name}.yaml"),
            CELL.replace("KERNEL", &format!("'{version}'")).replace(" RELEASE", release),
        );
        folder.run(&format!("plan {name}.yaml --output {name}.json")).expect(0);
    }
    folder
}

#[track_caller]
fn assert_on_time(output: &Output, section: &str) {
    output.has(section, "exit 0");
    let verdicts = output.json(section);
    let received = |index: usize| verdicts["streams"][index]["received"].as_u64();
    assert_eq!([0, 1].map(received), [Some(20), Some(40)], "{verdicts}");
}

/// By priority. Before 6.3, the highest is in the first class.
fn by_priority(output: &Output, section: &str, version: &str) -> Vec<f64> {
    let mut frames = output.numbers(section);
    if version == "6.1" {
        frames.reverse();
    }
    frames
}

fn gates_hold_beside_other_traffic_and_through_changes(version: &str) {
    let Some(guest) = Guest::find(version) else { return };
    let script = r#"
        section dry; treegate apply net.yaml --plan net.json --local s1 --dry-run; tc qdisc show dev s1-eth1
        tc qdisc add dev s1-eth1 clsact; tc filter add dev s1-eth1 ingress protocol arp flower action pass
        section first; configure net
        section second; configure net
        section flood; trial net --flood
        section trunk; sent s1-eth1

        # The host's own packets, one with a stream's priority and one with a TOS that Linux takes for priority 6.
        ip address add 10.0.0.1/24 dev plc-eth1; ip neighbour add 10.0.0.3 lladdr 08:00:00:00:00:03 dev plc-eth1
        for option in so-priority=7 ip-tos=16; do echo own | socat -u - udp:10.0.0.3:9,$option; done; sleep 0.01
        section talker; sent plc-eth1

        # A talker that keeps another schedule waits at its own gate.
        treegate talk later.yaml --plan later.json --host plc -i plc-eth1 --periods 1 > /dev/null 2>&1; sleep 0.01
        section held; sent s2-eth2

        section changed; configure later
        section later; trial later
        ip link set s1-eth1 down; ip link set s1-eth1 up; sleep 1.2
        section flapped; configure later
        section after_flap; trial later

        section removed; for node in s1 s2 plc eye; do treegate apply net.yaml --local $node --remove; done
        section left; tc qdisc show; tc filter show dev s1-eth1 ingress; ip link show type bridge
    "#;
    let output = guest.run(&cell(version), &[WIRES, script].concat());

    output.has("dry", "~ s1-eth1: taprio with");
    output.has("dry", "qdisc noqueue");
    assert_eq!(output.of("second"), "s1: up to date\ns2: up to date\nplc: up to date\neye: up to date");
    assert_on_time(&output, "flood");
    let trunk = by_priority(&output, "trunk", version);
    assert!(trunk[0] > 500.0 && trunk[1..] == [0.0, 0.0, 0.0, 0.0, 0.0, 40.0, 20.0], "{trunk:?}");
    assert_eq!(by_priority(&output, "talker", version)[1..], [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 20.0]);
    assert_eq!(by_priority(&output, "held", version)[7], 21.0);
    output.has("changed", "eye: up to date");
    assert_on_time(&output, "later");
    output.has("flapped", "plc: up to date");
    assert_on_time(&output, "after_flap");

    let left = output.of("left");
    assert!(
        left.contains("eth_type arp") && left.matches("clsact").count() == 1,
        "the user's filter stays:\n{left}"
    );
    assert!(!left.contains("taprio") && !left.contains("pref 7") && !left.contains("s1:"), "{left}");
}

#[test]
fn gates_hold_beside_other_traffic_and_through_changes_on_6_12() {
    gates_hold_beside_other_traffic_and_through_changes("6.12");
}

#[test]
fn gates_hold_beside_other_traffic_and_through_changes_on_6_1() {
    gates_hold_beside_other_traffic_and_through_changes("6.1");
}

/// The config's rate is a hundredth of a veth's, and the schedule closes the gate of `gated` for half of the time.
fn a_full_queue_sends_at_the_models_rate(version: &str) {
    let Some(guest) = Guest::find(version) else { return };
    let folder = Folder::new(&format!(
        "topology:
  defaults: {{target: linux, rate: 100Mbps, linux: {{kernel: '{version}'}}}}
  switches: [s]
  hosts: [{{name: gated, target: linux}}, {{name: open, target: linux}}, a, b]
  links: [[gated, s], [open, s], [a, s], [b, s]]
tas:
  clock_error: 20us
  pinned_slopes: [{{from: gated, to: s, queue: 6, rate: 20Mbps}}, {{from: open, to: s, queue: 6, rate: 12Mbps}}]
streams:
  - {{name: block, talker: gated, listeners: [a], period: 2ms, size: 1542B, frames: 7}}
  - {{name: gated, talker: gated, listeners: [b], period: 2ms, size: 500B, max_latency: 20ms, shaper: cbs, queue: 6}}
  - {{name: open, talker: open, listeners: [b], period: 2ms, size: 500B, max_latency: 20ms, shaper: cbs, queue: 6}}"
    ));
    folder.run("plan net.yaml --output net.json").expect(0);
    let plan: Value = folder.read("net.json").parse().unwrap();
    let port = plan["tas"]["ports"].as_array().unwrap().iter().find(|port| port["node"] == "gated").unwrap();
    let is_open = |entry: &&Value| entry["gates"].as_u64().unwrap() & 1 << 6 != 0;
    let open: f64 = port["gcl"]
        .as_array()
        .unwrap()
        .iter()
        .filter(is_open)
        .map(|entry| entry["duration_ns"].as_f64().unwrap())
        .sum();
    let share = open / 2e6;
    assert!((0.45..0.55).contains(&share), "{share}");

    let script = r#"
        pair gated-eth1 s-eth1; pair open-eth1 s-eth2; sleep 1.2
        sample() { date +%s%N; tc -s qdisc show dev $1-eth1 | awk '/^qdisc/ { kind = $2 } kind == "cbs" && /Sent/ { print $4 }'; }
        for host in gated open; do
            treegate apply net.yaml --plan net.json --local $host
            for other in "" --flood; do
                treegate talk net.yaml --plan net.json --host $host -i $host-eth1 --stream $host --rogue $host $other --duration 500ms > /dev/null &
                sleep 0.1; section $host$other; sample $host; sleep 0.3; sample $host; section between; wait
            done
        done
    "#;
    let output = guest.run(&folder, script);
    for (section, expected) in
        [("gated", 20e6 * share), ("gated--flood", 20e6 * share), ("open", 12e6), ("open--flood", 12e6)]
    {
        let [start, before, end, after] = output.numbers(section)[..] else {
            panic!("{}", output.of(section))
        };
        let rate = (after - before) * 500.0 * 8.0 / (end - start) * 1e9;
        println!("{section}: {:.2}% of the model's rate", 100.0 * rate / expected);
        assert!((rate / expected - 1.0).abs() < 0.02, "{section}: {rate} instead of {expected}");
    }
}

#[test]
fn a_full_queue_sends_at_the_models_rate_on_6_12() {
    a_full_queue_sends_at_the_models_rate("6.12");
}

#[test]
fn a_full_queue_sends_at_the_models_rate_on_6_1() {
    a_full_queue_sends_at_the_models_rate("6.1");
}

#[test]
fn agents_serve_apply_and_run_and_mend_a_flap_and_a_reboot() {
    let Some(guest) = Guest::find("6.12") else { return };
    let script = r#"
        agent() { treegate agent $1 --listen 127.0.0.1:$2 --state $1.state > /dev/null 2>> $1.log & }
        agent s1 7001; first=$!; agent s2 7002; agent plc 7003; sleep 0.1
        treegate apply net.yaml --plan net.json --local eye
        section first; status treegate apply net.yaml --plan net.json
        section second; treegate apply net.yaml --plan net.json

        ip link set s1-eth1 down; ip link set s1-eth1 up; sleep 1.3
        section after_flap; trial net

        kill -9 $first; treegate apply net.yaml --local s1 --remove; agent s1 7001; sleep 0.3
        section after_reboot; trial net
        section counters; treegate counters net.yaml --switch s1 --json

        cp net.yaml live.yaml
        treegate run live.yaml --plan net.json --listen 127.0.0.1:8470 > /dev/null 2> run.log & controller=$!; sleep 1.5
        section taken; status treegate apply net.yaml --plan net.json
        cp later.yaml live.yaml; kill -HUP $controller; sleep 1
        section followed; treegate apply later.yaml --plan later.json --dry-run
        section later; trial later
        ip link delete s2-eth1; sleep 1; pair s1-eth1 s2-eth1; sleep 2
        section after_cut; trial later
        section log; cat run.log
    "#;
    let output = guest.run(&cell("6.12"), &[WIRES, script].concat());
    output.has("first", "exit 0");
    assert_eq!(output.of("second"), "s1: up to date\ns2: up to date\nplc: up to date");
    assert_on_time(&output, "after_flap");
    assert_on_time(&output, "after_reboot");
    let counters = output.json("counters");
    let policed = counters["switches"][0]["streams"]
        .as_array()
        .unwrap()
        .iter()
        .find(|stream| stream["name"] == "servo");
    assert_eq!(policed.unwrap()["frames"]["conforming"], 20, "{counters}");

    output.has("taken", "another controller or session holds it");
    assert_eq!(output.of("followed"), "s1: up to date\ns2: up to date\nplc: up to date");
    assert_on_time(&output, "later");
    output.has("log", "the link s1:1 - s2:1 is down");
    assert_on_time(&output, "after_cut");
}

/// In a ring of Linux bridges and a built-in switch, on cards with four queues.
#[test]
fn an_applications_packets_get_their_queue_and_no_more_than_their_rate() {
    let Some(guest) = Guest::find("6.12") else { return };
    let folder = Folder::new(
        "topology:
  defaults: {target: linux, rate: 10Gbps, processing: {min: 0, max: 50us}}
  switches: [{name: s1, address: '127.0.0.1:7001'}, {name: s2, address: '127.0.0.1:7002'}, {name: s3, target: built-in}]
  hosts: [{name: a, target: linux}, b, c]
  links: [[s1, s2], [s2, s3], [s3, s1], [a, s1], [b, s2], [c, s3]]
streams:
  - {name: pose, talker: a, listeners: [b], match: {destination_port: 5005}, period: 1s, jitter: 1ms, frames: 3,
     size: {min: 84B, max: 200B}, max_latency: 5ms, shaper: priority, queue: 5}
  - {name: twice, talker: a, listeners: [b], period: 2ms, size: 200B, max_latency: 5ms, shaper: priority, queue: 3, redundancy: 2}",
    );
    folder.run("plan net.yaml --output net.json").expect(0);
    let script = r#"
        pair s1-eth1 s2-eth1 4; pair s2-eth2 s3-eth1 4; pair s3-eth2 s1-eth2 4
        number=1
        for host in a b c; do
            pair $host-eth1 s$number-eth3 4; ip netns add $host; ip link set $host-eth1 netns $host
            ip -n $host link set lo up; ip -n $host link set $host-eth1 address 08:00:00:00:00:0$number up; ip -n $host address add 10.0.0.$number/24 dev $host-eth1
            number=$((number + 1))
        done
        sleep 1.2
        for number in 1 2; do treegate agent s$number --listen 127.0.0.1:700$number --state $number.state > /dev/null 2>&1 & done
        treegate switch --listen 127.0.0.1:50053 --device-id 3 -i 1@s3-eth1 -i 2@s3-eth2 -i 3@s3-eth3 > /dev/null & sleep 0.3
        section applied; status treegate apply net.yaml --plan net.json
        ip netns exec a treegate apply net.yaml --plan net.json --local a
        section pings; for to in 1 2 3; do ip netns exec b ping -c 1 -W 1 10.0.0.$to; ip netns exec c ping -c 1 -W 1 10.0.0.$to; done | grep -c 'bytes from'

        ip netns exec b socat -u udp-recv:5005 - > received & sleep 0.05
        for packet in 1 2 3 4 5; do echo $packet | ip netns exec a socat -u - udp:10.0.0.2:5005; done
        head -c 400 /dev/zero | ip netns exec a socat -u - udp:10.0.0.2:5005; sleep 0.05
        section received; cat received
        section counters; treegate counters net.yaml --switch s1 --json

        section copies
        ip netns exec b treegate listen net.yaml --plan net.json --host b -i b-eth1 --stream twice --duration 300ms --json & listener=$!
        sleep 0.05; ip netns exec a treegate talk net.yaml --plan net.json --host a -i a-eth1 --stream twice --periods 10 > /dev/null; wait $listener
        sent() { tc $2 -s class show dev $1 | awk '/Sent/ { print $4 }'; }
        section host; sent a-eth1 "-n a"
        section last; sent s2-eth3
        section quiet; before=$(cat /sys/class/net/s1-eth1/statistics/tx_packets); sleep 0.2
        echo $(($(cat /sys/class/net/s1-eth1/statistics/tx_packets) - before))
    "#;
    let output = guest.run(&folder, script);
    output.has("applied", "exit 0");
    assert_eq!(output.numbers("pings"), [6.0]);
    assert_eq!(output.numbers("received"), [1.0, 2.0, 3.0]);
    let counters = output.json("counters");
    let pose = counters["switches"][0]["streams"]
        .as_array()
        .unwrap()
        .iter()
        .find(|stream| stream["name"] == "pose")
        .unwrap();
    assert_eq!(
        pose["frames"],
        serde_json::json!({"conforming": 3, "wrong_size": 1, "outside_window": 0, "excess": 2})
    );
    // The classes are those of priorities 0, 3 and 5. The host's port is planned, so `pose` is other traffic there.
    assert_eq!(output.numbers("host")[1], 20.0);
    assert_eq!(output.numbers("last")[1..3], [20.0, 3.0]);
    assert_eq!(output.numbers("quiet"), [0.0], "no flood goes round the ring");
}

#[test]
fn the_exported_script_polices_and_matches_and_can_be_run_twice() {
    let Some(guest) = Guest::find("6.1") else { return };
    let folder = cell("6.1");
    let pose = "  - {name: pose, talker: robot, listeners: [plc], match: {protocol: udp, destination_port: 5005, dscp: 46},
     rate: 1Mbps, burst: 3000B, max_latency: 5ms, shaper: priority, queue: 5}\n";
    folder.write("net.yaml", folder.read("net.yaml") + pose);
    folder.run("plan net.yaml --output net.json").expect(0);
    folder.run("export taprio net.yaml --plan net.json --output tc.sh").expect(0);
    folder.run("export taprio net.yaml --plan net.json --kernel 6.12 --output other.sh").expect(0);
    let script = r#"
        for bridge in s1 s2; do
            ip link add $bridge up type bridge
            for port in /sys/class/net/$bridge-eth*; do ip link set ${port##*/} master $bridge; done
        done
        section other; status sh other.sh
        section twice; status sh tc.sh; status sh tc.sh
        section trial; trial net "--stream servo --stream camera"
        ip address add 10.0.0.3/32 dev robot-eth1; ip route add 10.0.0.1 dev robot-eth1
        ip neighbour add 10.0.0.1 lladdr 08:00:00:00:00:01 dev robot-eth1
        for tos in 184 0; do echo x | socat -u - udp:10.0.0.1:5005,ip-tos=$tos; done; sleep 0.01
        section matched; sent s1-eth2
        section adopted; status treegate apply net.yaml --plan net.json --local s1
        section taken; status treegate apply net.yaml --plan net.json --local s1 --take-over
        section again; treegate apply net.yaml --plan net.json --local s1
    "#;
    let wires = WIRES
        .replace("--duration 450ms", "--stream servo --stream camera --duration 450ms")
        .replace("--periods 20 $2", "--periods 20");
    let output = guest.run(&folder, &[&wires, script].concat());
    output.has("other", "export again with --kernel 6.1");
    assert_eq!(output.of("twice"), "exit 0\nexit 0");
    assert_on_time(&output, "trial");
    assert_eq!(by_priority(&output, "matched", "6.1")[5], 1.0);
    output.has("adopted", "treegate has not made the bridge s1");
    output.has("taken", "exit 0");
    assert_eq!(output.of("again"), "s1: up to date");
}

/// All share the guest's one clock, so `ptp4l` only measures.
#[test]
fn gptp_runs_on_a_bridges_and_a_built_in_switchs_ports_and_doctor_asks_it() {
    let Some(guest) = Guest::find("6.12") else { return };
    let folder = cell("6.12");
    let docs = std::fs::read_to_string("docs/linux.md").unwrap();
    let settings = docs.split("```ini\n").nth(1).unwrap().split("```").next().unwrap();
    folder.write(
        "gptp.cfg",
        format!("{settings}time_stamping software\nfree_running 1\nneighborPropDelayThresh 1000000\n"),
    );
    let script = r#"
        treegate apply net.yaml --plan net.json --local s1 > /dev/null
        treegate switch -i 1@s2-eth1 -i 2@s2-eth2 > /dev/null &
        ptp() { name=$1; shift; ptp4l -f gptp.cfg --uds_address /run/$name "$@" & }
        doctor() { status treegate doctor $1 --local $2 --ptp-socket /run/$2; }
        section missing; doctor net.yaml s1
        ptp plc -i plc-eth1 --priority1 1; ptp s1 -i s1-eth1 -i s1-eth2 -i s1-eth3; ptp s2 -i s2-eth1 -i s2-eth2
        ptp eye -i eye-eth1 --delayAsymmetry 100000; sleep 30
        section plc; doctor net.yaml plc
        section s1; doctor net.yaml s1
        section s2; doctor net.yaml s2
        section eye; doctor net.yaml eye
    "#;
    let output = guest.run(&folder, &[WIRES, script].concat());
    output.has("missing", "FAILED   clock: ptp4l does not answer at /run/s1");
    output.has("plc", "clock: it follows no other clock");
    for node in ["s1", "s2"] {
        output.has(node, "from its grandmaster, and the schedule allows 20us");
        output.has(node, "exit 0");
    }
    output.has("eye", "FAILED   clock");
    output.has("eye", "from its grandmaster");
}

#[test]
fn the_longest_list_is_read_back_also_while_another_waits() {
    let Some(guest) = Guest::find("6.12") else { return };
    let folder = Folder::new("");
    for (name, size) in [("net", 200), ("later", 300)] {
        let config = format!(
            "topology: {{defaults: {{target: linux}}, switches: [s], hosts: [a, b], links: [[a, s], [b, s]]}}
streams:
  - {{name: often, talker: a, listeners: [b], period: 4ms, size: {size}B}}
  - {{name: seldom, talker: a, listeners: [b], period: 2s, size: 200B}}"
        );
        folder.write(&format!("{name}.yaml"), config);
        folder.run(&format!("plan {name}.yaml --output {name}.json")).expect(0);
    }
    let script = r#"
        pair a-eth1 s-eth1; pair b-eth1 s-eth2; sleep 1.2
        apply() { treegate apply $1.yaml --plan $1.json --local s $2; }
        section dry; apply net --dry-run; apply net; sleep 2.1
        section changed; apply later; apply later
    "#;
    let output = guest.run(&folder, script);
    output.has("dry", "taprio with 400 entries in 2s");
    assert_eq!(output.of("changed").lines().last(), Some("s: up to date"));
}
