"""Tests of a small network, to copy: `pip install pytest scapy`, and then `pytest test_cell.py`."""

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Dot1Q, Ether
from scapy.utils import wrpcap

CONFIG = """
topology:
  switches: [s1, s2]
  hosts: [plc, robot, screen, printer]
  links: [["s1:1", "s2:1"], [plc, "s1:2"], [robot, "s2:2"], [screen, "s2:3"], [printer, "s2:4"]]
groups:
  - {name: alarms, address: 239.1.1.1, source: plc, receivers: [robot, screen], transport: seet}
streams:
  - {name: servo, talker: plc, listeners: [robot], period: 500us, size: 200B, max_latency: 50us}
tas: {policing: drop}
"""
PLC = "08:00:00:00:00:01"

pytestmark = pytest.mark.treegate(CONFIG)


def test_an_alarm_reaches_its_receivers_and_no_one_else(treegate_fabric):
    alarm = Ether(src=PLC, dst="01:00:5e:01:01:01") / IP(src="10.0.0.1", dst="239.1.1.1") / UDP() / b"fire"
    copies = treegate_fabric.send("plc", alarm)
    assert sorted(copy.host for copy in copies) == ["robot", "screen"]
    assert Ether(copies[0].frame)[UDP].load == b"fire"


def test_the_servo_keeps_its_bound_under_load(treegate_plan):
    assert treegate_plan.verify() == []
    assert treegate_plan.streams[0].bound_ns <= 50_000
    assert treegate_plan.simulate(load=0.9).missed == 0


def test_a_frame_at_the_wrong_time_is_dropped_and_missed(treegate_plan, tmp_path):
    [servo] = treegate_plan.streams
    frames = []
    for period in range(10):
        # 200 bytes on the wire are 176 without the preamble, the checksum and the gap.
        frame = Ether(src=PLC, dst=servo.mac) / Dot1Q(vlan=servo.vlan, prio=servo.priority, type=0x88B5) / bytes(158)
        frame.time = (period * 500_000 + servo.offsets_ns[0] + (250_000 if period == 4 else 0)) / 1e9
        frames.append(frame)
    wrpcap(str(tmp_path / "sent.pcap"), frames, nano=True)

    replay = treegate_plan.replay(tmp_path / "sent.pcap", output=tmp_path / "out")
    assert replay.violations == {"servo": 1}
    with pytest.warns(UserWarning, match="its times are not true"):
        [verdict] = treegate_plan.check(tmp_path / "out/robot.pcap", at="robot").verdicts
    assert verdict.summary == "1 lost"
