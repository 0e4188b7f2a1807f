"""The network in virtual time, repairs, and Ctrl-C."""

import json
import signal
import subprocess
import sys
import threading

import pytest

import treegate

RING = """
topology:
  defaults: {target: software, processing: 2us, propagation: 0}
  switches: [s1, s2, s3]
  hosts: [a, b]
  links: [["s1:1", "s2:1"], [s2, s3], [s3, s1], [a, s1], [b, s2]]
streams: [{name: s, talker: a, listeners: [b], period: 1ms, size: 200B, max_latency: 50us}]
"""
FRAME = bytes.fromhex("080000000002 080000000001 88b5") + bytes(962)

pytestmark = pytest.mark.treegate(RING)


def test_a_frame_arrives_at_its_time_and_has_a_journey(treegate_network):
    network = treegate_network
    network.trace("a", network.send("a", FRAME, at="500us"))
    network.run(until="510us")
    assert (network.now_ns, network.received("b")) == (510_000, [])
    network.run()
    assert network.received("b") == [(FRAME, 520_000, 28_000)]
    [journey] = network.journeys
    assert [(hop.at, hop.departed_ns) for hop in journey.hops] == [
        ("a", 0),
        ("s1", 10_000),
        ("s2", 20_000),
        ("b", None),
    ]
    assert "received after 28us" in str(journey)


def test_flows_and_drops_are_those_of_the_command(treegate_network, tmp_path):
    network = treegate_network
    network.talk(duration="20ms")
    network.load("b", "a", "300Mbps", size="500B", duration="20ms")
    network.cut("s1", "s2", at="5ms")
    network.mend("s1", "s2", at="9ms")
    network.run()

    (tmp_path / "net.yaml").write_text(RING)
    command = [sys.executable, "-m", "treegate", "replay", tmp_path / "net.yaml", "--timed", "--json", "--talk"]
    command += [
        "--duration=20ms",
        "--load=b a 300Mbps 500B",
        "--event=5ms link s1 s2 down",
        "--event=9ms link s1 s2 up",
    ]
    result = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert network.drops == result["drops"]
    assert network.flows["s"].received["b"].lost == 4
    for flow in result["flows"]:
        [(host, got)] = flow["received"].items()
        assert network.flows[flow["name"]].received[host] == (
            got["frames"],
            got["lost"],
            tuple(got["latency_ns"].values()),
        )


def test_a_stream_can_be_posted_sent_and_deleted(treegate_live_network):
    network = treegate_live_network
    stream = {"name": "new", "talker": "b", "listeners": ["a"], "period": "2ms", "size": 100}
    with pytest.raises(treegate.Error, match="max_latency"):
        network.post("streams", stream | {"max_latency": "1us"})
    assert network.post("streams", stream)["name"] == "new"
    network.talk("new", duration="20ms")
    network.run()
    assert len(network.received("a")) == 10
    network.delete("streams", "new")
    with pytest.raises(treegate.InputError, match="no admitted stream"):
        network.talk("new", duration="20ms")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda network: network.run(until="soon"), "soon"),
        (lambda network: network.run(until=-1), "a time is from 0"),
        (lambda network: network.cut("s1", "b"), "no link"),
        (lambda network: network.received("s1"), "s1"),
        (lambda network: network.play("missing.pcap"), "missing.pcap"),
        (lambda network: network.delete("streams", "s"), "not live"),
    ],
)
def test_a_mistake_is_an_input_error(treegate_network, call, message):
    with pytest.raises(treegate.InputError, match=message):
        call(treegate_network)


def test_a_repair_moves_or_loses_a_stream(treegate_plan):
    repair = treegate_plan.repair(failed=["s1:1"])
    assert (repair.moved, repair.lost, repair.plan.verify()) == (["s"], [], [])
    assert repair.plan.streams[0].bound_ns > treegate_plan.streams[0].bound_ns
    assert treegate_plan.repair(failed_switches=["s2"]).lost == ["s"]


def run_for_a_day(plan):
    network = plan.network(live=True)
    network.run(until=86_400 * 10**9)


@pytest.mark.parametrize("long_call", [run_for_a_day, lambda plan: plan.simulate(runs=10_000, cycles=300)])
def test_ctrl_c_stops_a_long_call(treegate_plan, long_call):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        long_call(treegate_plan)
    signal.signal(signal.SIGINT, previous)


def test_a_posted_match_makes_a_programs_datagrams_a_stream(treegate_live_network):
    network = treegate_live_network
    keys = {"talker": "b", "listeners": ["a"], "period": "1ms", "jitter": "300us", "size": "200B", "shaper": "cbs"}
    posted = network.post("streams", {"name": "pose", "match": {"protocol": "udp", "destination_port": 5005}, **keys})
    assert posted["match"] == "udp 10.0.0.2 > 10.0.0.1:5005"
    headers = "080000000001 080000000002 0800 4500 00a2 0000 4000 4011 0000 0a000002 0a000001 9c40 138d 008e 0000"
    datagram = bytes.fromhex(headers) + bytes(134)
    for _ in range(2):
        network.send("b", datagram)
    network.run()
    assert ([arrival.frame for arrival in network.received("a")], network.drops) == ([datagram], {"policed": 1})
    with pytest.raises(treegate.Error, match="could match both"):
        network.post("streams", {"name": "all", "match": {"protocol": "udp"}, **keys})
