"""A capture, a flood and a cut in virtual time, to copy: `pip install pytest scapy`, and then `pytest test_line.py`."""

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from scapy.utils import wrpcap

CONFIG = """
topology:
  switches: [s1, s2, s3]
  hosts: [plc, camera, office, robot]
  links: [[s1, s2], [s2, s3], [s3, s1], [plc, s1], [camera, s1], [office, s1], [robot, s2]]
streams:
  - {name: servo, talker: plc, listeners: [robot], period: 1ms, size: 200B, max_latency: 50us}
"""


@pytest.fixture
def capture(tmp_path):
    """Stands in for a capture of yours: a datagram from the camera to the robot every 10 ms, for 4 s."""
    frames = []
    for number in range(400):
        frame = Ether(src="08:00:00:00:00:02", dst="08:00:00:00:00:04") / IP(src="10.0.0.2", dst="10.0.0.4") / UDP()
        frame.time = number / 100
        frames.append(frame)
    wrpcap(str(tmp_path / "camera.pcap"), frames)
    return tmp_path / "camera.pcap"


@pytest.mark.treegate(CONFIG)
def test_the_servo_is_never_late_and_is_back_a_second_after_a_cut(treegate_live_network, capture):
    network = treegate_live_network
    network.play(capture)
    network.talk("servo", duration="4s")
    network.load("office", "robot", "900Mbps", duration="4s")
    network.cut("s1", "s2", at="2s")
    network.trace("servo")

    network.run(until="1999.9ms")
    assert network.flows["servo"].received["robot"].lost == 0

    network.run()
    servo = network.flows["servo"].received["robot"]
    assert servo.latency.max_ns <= 50_000
    assert servo.lost < 1000, network.journeys[0]
    assert network.flows["camera.pcap"].received["robot"].lost < 100
    assert "link_down" in [entry.kind for entry in network.log]
