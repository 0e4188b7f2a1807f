"""The prompt's `link` and `cut`."""

from __future__ import annotations

import ipaddress
import subprocess
import sys
import time

from driver import Failure
from lab import FOLDER, Lab
from mininet.link import Intf
from mininet.log import output
from trial import child

USAGE = "usage: cut NODE[:PORT] NODE[:PORT] SENDER RECEIVER [GROUP]"
# For a join to take effect, and for the last datagram to arrive.
SETTLING_SECONDS = 0.3


def interfaces_between(lab: Lab, words: list[str], usage: str) -> list[Intf]:
    ends = [word.partition(":") for word in words]
    if not all(node in lab.net for node, _, _ in ends):
        raise Failure(usage)
    connections = lab.net[ends[0][0]].connectionsTo(lab.net[ends[1][0]])
    for side, (_, _, port) in enumerate(ends):
        if port:
            connections = [pair for pair in connections if pair[side].name.endswith(f"-eth{port}")]
    if not connections:
        raise Failure(f"no link joins {words[0]} and {words[1]}")
    return [end for pair in connections for end in pair]


def set_link(interfaces: list[Intf], is_up: bool) -> None:
    for interface in interfaces:
        change = "delete dev {} root" if is_up else "replace dev {} root pfifo limit 0"
        interface.cmd("tc qdisc " + change.format(interface))


def under_traffic(lab: Lab, words: list[str]) -> None:
    hosts = [host.name for host in lab.net.hosts]
    if len(words) not in (4, 5) or not all(name in hosts for name in words[2:4]):
        raise Failure(USAGE)
    interfaces = interfaces_between(lab, words[:2], USAGE)
    sender, receiver = (lab.net[name] for name in words[2:4])
    address = group(words[4]) if words[4:] else receiver.IP()
    program = [sys.executable, "-I", str(FOLDER / "datagrams.py")]
    with child(receiver, [*program, "receive", address, receiver.IP()], subprocess.PIPE) as receiving:
        port = first_line(receiving)
        time.sleep(SETTLING_SECONDS)
        with child(sender, [*program, "send", address, port]) as sending:
            first_line(sending)
            set_link(interfaces, is_up=False)
            try:
                sending.wait()
                time.sleep(SETTLING_SECONDS)
            finally:
                set_link(interfaces, is_up=True)
        result, _ = receiving.communicate()
    output(f"{sender.name} -> {receiver.name}: {result}")


def group(text: str) -> str:
    try:
        if ipaddress.IPv4Address(text).is_multicast:
            return text
    except ValueError:
        pass
    raise Failure(f"`{text}` is not an IPv4 group address")


def first_line(process: subprocess.Popen[str]) -> str:
    line = process.stdout.readline() if process.stdout else ""
    if not line:
        raise Failure(process.communicate()[1].strip())
    return line.strip()
