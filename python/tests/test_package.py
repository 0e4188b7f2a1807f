"""The package against the command, and with what users get wrong."""

import json
import os
import shutil
import subprocess
import sys
import threading
import time
from decimal import Decimal
from pathlib import Path

import pytest
from scapy.layers.inet import IP
from scapy.layers.l2 import Dot1Q, Ether
from scapy.utils import wrpcap

import treegate

ROOT = Path(__file__).parents[2]
DEMO = ROOT / "configs/demo.yaml"
CAMERA = ROOT / "tests/fixtures/camera.pcap"
RING = """
topology:
  switches: [s1, s2, s3]
  hosts: [a, b]
  links: [["s1:1", "s2:1"], [s2, s3], [s3, s1], [a, "s1:5"], [b, s2]]
groups: [{name: g, address: 239.0.0.1, source: a, receivers: [b]}]
streams: [{name: s, talker: a, listeners: [b], period: 1ms, size: 200B, max_latency: 50us}]
"""


def command(*arguments):
    return subprocess.run([sys.executable, "-m", "treegate", *map(str, arguments)], capture_output=True, text=True)


def datagram(group, **fields):
    return Ether(src="08:00:00:00:00:01", dst="01:00:5e:00:00:01") / IP(src="10.0.0.1", dst=group, **fields)


def test_the_types_have_what_the_plan_file_has():
    plan = treegate.plan(DEMO)
    stored = json.loads(command("plan", DEMO, "--json").stdout)
    assert json.loads(plan.to_json()) == stored
    assert plan.bfr_ids == {name: id for id, name in enumerate(stored["bier"]["subdomains"][0], 1) if name}
    [group, *_] = stored["seet"]["groups"]
    assert [header.hex() for header in plan.seet_headers(group["name"])] == group["headers"]
    assert [stream.offsets_ns for stream in plan.streams] == [item["offsets_ns"] for item in stored["tas"]["streams"]]
    assert sum(entry.duration_ns for entry in plan.gate_control_list(plan.streams[0].ports[1])) == plan.cycle_ns


def test_entries_simulation_and_replay_are_the_commands(tmp_path):
    plan = treegate.plan(DEMO)
    switch = next(iter(plan.bfr_ids))
    entries = json.loads(command("tables", DEMO, "--switch", switch, "--json").stdout)
    assert plan.entries(switch) == [treegate.Entry(e["table"], e["match"], e["action"], e["params"]) for e in entries]

    [first, *_] = json.loads(command("simulate", DEMO, "--loss", "10%", "--runs", "5", "--json").stdout)["streams"]
    ours = plan.simulate(loss=0.1, runs=5).streams[first["name"]]
    assert ours.lost == first["lost"] > 0
    assert ours.latency.max_ns == first["latency_ns"]["max"]

    replay = json.loads(command("replay", DEMO, CAMERA, "--output", tmp_path / "theirs", "--json").stdout)
    assert plan.replay(CAMERA, output=tmp_path / "ours").received == replay["received"]
    assert (tmp_path / "ours/screen.pcap").read_bytes() == (tmp_path / "theirs/screen.pcap").read_bytes()


def test_an_error_has_the_commands_message(tmp_path):
    path = tmp_path / "net.yaml"
    path.write_text(RING.replace("talker: a", "talker: z"))
    with pytest.raises(treegate.InputError) as error:
        treegate.plan(path)
    done = command("plan", path)
    assert (done.returncode, done.stderr) == (2, f"error: {error.value}\n")


@pytest.mark.treegate(RING)
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda plan: plan.fabric().send("s1", b""), "`s1` is not a host"),
        (lambda plan: plan.fabric().send("a", b"", time_ns=-1), "from the Unix epoch"),
        (lambda plan: plan.fabric(failed=["s1:9"]), "`s1:9` has no link"),
        (lambda plan: plan.entries("S1"), "did you mean `s1`"),
        (lambda plan: plan.simulate(loss=float("nan")), "a share from 0 to 1"),
        (lambda plan: plan.simulate(runs=1_000_000, cycles=100_000), "the limit is"),
        (lambda plan: plan.replay("nowhere.pcap"), "nowhere.pcap"),
        (lambda plan: treegate.plan("labs/net.yaml"), r"give `pathlib.Path\('labs/net.yaml'\)`"),
        (lambda plan: treegate.verify("net.yaml", "plan.json"), "is YAML text"),
        (lambda plan: treegate.plan(RING, time_limit=-1), "in seconds"),
    ],
)
def test_a_bad_argument_is_named(treegate_plan, call, message):
    with pytest.raises(treegate.InputError, match=message):
        call(treegate_plan)


@pytest.mark.treegate(RING)
def test_a_fabric_shows_drops_and_packet_ins_and_goes_round_a_failed_link(treegate_plan, treegate_fabric):
    assert treegate_fabric.send("a", b"short") == []
    assert treegate_fabric.drops == {"malformed": 1}
    igmp = datagram("224.0.0.22", proto=2) / bytes(8)
    treegate_fabric.send("a", igmp)
    assert treegate_fabric.last_packet_ins == [("s1", 5, bytes(igmp))]
    assert [copy.host for copy in treegate_plan.fabric(failed=["s1:1"]).send("a", datagram("239.0.0.1"))] == ["b"]


def test_a_stored_plan_is_loaded_or_has_faults(tmp_path):
    path = tmp_path / "plan.json"
    path.write_text(treegate.plan(RING).to_json())
    assert treegate.load(RING, path).to_json() == path.read_text()
    tighter = RING.replace("50us", "1us")
    assert [(fault.kind, fault.name) for fault in treegate.verify(tighter, path)] == [("stream", "s")]
    with pytest.raises(treegate.InputError, match="does not fit the config: s: it can miss"):
        treegate.load(tighter, path)


def test_a_cut_off_capture_gives_a_warning(tmp_path):
    (tmp_path / "cut.pcap").write_bytes(CAMERA.read_bytes()[:-5])
    with pytest.warns(UserWarning, match="is cut off after"):
        treegate.plan(DEMO).replay(tmp_path / "cut.pcap")


def write_stream(path, stream, times_ns):
    frames = []
    for time_ns in times_ns:
        frame = Ether(src="08:00:00:00:00:01", dst=stream.mac) / Dot1Q(vlan=stream.vlan, type=0x88B5) / bytes(158)
        frame.time = Decimal(time_ns) / 10**9
        frames.append(frame)
    wrpcap(str(path), frames, nano=True)
    return path


def test_timestamps_in_tai_get_a_hint_and_an_option(tmp_path):
    plan = treegate.plan(RING.replace("period: 1ms", "period: 3ms"))
    [stream] = plan.streams
    times = [37 * 10**9 + period * 3_000_000 + stream.offsets_ns[0] for period in range(5)]
    capture = write_stream(tmp_path / "tai.pcap", stream, times)
    with pytest.warns(UserWarning, match="look like TAI"):
        assert not plan.check(capture, at="a")
    assert plan.check(capture, at="a", utc_offset=37).verdicts[0].summary == "on time"
    assert plan.replay(capture).violations == {"s": 5}
    assert plan.replay(capture, utc_offset=37).violations == {}
    with pytest.raises(treegate.InputError, match="utc_offset"):
        plan.check(capture, at="a", utc_offset=-37)


def test_a_shaped_stream_without_stamps_is_judged_by_its_rate(tmp_path):
    plan = treegate.plan(RING.replace("max_latency: 50us", "max_latency: 500us, shaper: cbs"))
    [stream] = plan.streams
    [steady] = plan.check(write_stream(tmp_path / "1.pcap", stream, [0, 1_000_000]), at="b").verdicts
    assert (steady.kept, steady.not_judged, steady.latency) == (True, ["latency"], None)
    [hasty] = plan.check(write_stream(tmp_path / "2.pcap", stream, [0, 10_000]), at="b").verdicts
    assert (hasty.kept, hasty.excess) == (False, 1)


def test_other_threads_run_while_it_waits(tmp_path):
    """With the interpreter's lock held, no one could write the config that `plan` waits for."""
    pipe = tmp_path / "net.yaml"
    os.mkfifo(pipe)
    writer = threading.Thread(target=lambda: (time.sleep(0.2), pipe.write_text(RING)))
    writer.start()
    assert treegate.plan(pipe).rejected == {}
    writer.join()


def run_in_mininet(arguments, programs, folder=None):
    debian = "/usr/lib/python3/dist-packages"
    programs = ["mnexec", "ethtool", "unshare", *programs]
    if os.geteuid() != 0 or not Path(debian, "mininet").exists() or not all(map(shutil.which, programs)):
        assert "TREEGATE_NO_SKIP" not in os.environ
        pytest.skip(f"SKIPPED: needs root, Mininet and {', '.join(programs)}")
    script = f"import runpy, sys; sys.path.append('{debian}'); runpy.run_path(sys.argv.pop(1), run_name='__main__')"
    isolated = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    command = [*isolated, sys.executable, "-c", script, *arguments]
    return subprocess.run(command, capture_output=True, text=True, cwd=folder)


@pytest.mark.parametrize("switch", ["built-in", "bmv2"])
def test_a_mininet_script_uses_our_switches_and_controller(switch):
    done = run_in_mininet([ROOT / "python/examples/ring.py", switch], ["simple_switch_grpc"] * (switch == "bmv2"))
    assert done.stdout == "0% lost\nvideo goes to h3\n", done.stderr


OWN_PROGRAM = """
from mininet.net import Mininet
from treegate.mininet import Bmv2Switch, Controller

net = Mininet(switch=Bmv2Switch, controller=None)
pipeline = {"p4info": "router.p4info.txtpb", "binary": "router.json", "entries": "s2-runtime.json"}
s2 = net.addSwitch("s2", pipeline=pipeline)
for n in (2, 3):
    net.addLink(net.addHost(f"h{n}", ip=f"10.0.0.{n}", mac=f"08:00:00:00:00:0{n}"), s2, port2=n)
net.start()
with Controller(net):
    print(net["h2"].cmd("ping -c 1 10.0.0.3"))
net.stop()
"""


def test_a_mininet_script_runs_the_users_own_program(tmp_path):
    (tmp_path / "own.py").write_text(OWN_PROGRAM)
    done = run_in_mininet([tmp_path / "own.py"], ["simple_switch_grpc"], ROOT / "p4/examples/router")
    assert "ttl=63" in done.stdout, done.stdout + done.stderr


def test_the_plugin_lets_a_run_under_pytest_6_pass(tmp_path):
    old_pytest = os.environ.get("TREEGATE_PYTEST_6")
    if not old_pytest:
        assert "TREEGATE_NO_SKIP" not in os.environ
        pytest.skip("SKIPPED: needs a folder with pytest 6 in TREEGATE_PYTEST_6")
    (tmp_path / "net.yaml").write_text("switches: [s1]")
    (tmp_path / "pytest.ini").write_text("[pytest]\ntreegate_config = net.yaml")
    (tmp_path / "test_old.py").write_text(
        "import pytest\n"
        "def test_unrelated(): assert pytest.__version__.startswith('6.')\n"
        "def test_ours(treegate_plan): assert not treegate_plan.rejected\n"
    )
    paths = os.pathsep.join([old_pytest, str(Path(treegate.__file__).parent.parent)])
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "treegate.pytest_plugin", "--assert=plain"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": paths, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    assert "2 passed" in done.stdout, done.stdout + done.stderr


def test_diff_names_what_a_new_plan_changes():
    config = """
topology: {switches: [s], hosts: [a, b], links: [[a, s], [b, s]]}
streams: [{name: f, talker: a, listeners: [b], period: 1ms, size: 200B}]
"""
    difference = treegate.plan(config.replace("200B", "200B, vlan: 7")).diff(treegate.plan(config))
    assert difference == treegate.Difference([], [], {"f": "its frames"}, {}, {"a": ["f"]}, [])
