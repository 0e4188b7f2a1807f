"""Builds the network of lab.json in Mininet, gives the prompt, and cleans up. `treegate lab` writes both files."""

from __future__ import annotations

import contextlib
import http.client
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mininet.cli import CLI
from mininet.log import error, output, setLogLevel
from mininet.net import Mininet
from mininet.node import Switch

FOLDER = Path(__file__).resolve().parent
STARTUP_SECONDS = 60


class Failure(Exception):
    """What the user is told."""


def is_listening(address: str) -> bool:
    host, port = address.rsplit(":", 1)
    with contextlib.suppress(OSError), socket.create_connection((host.strip("[]"), int(port)), timeout=1):
        return True
    return False


class Lab:
    def __init__(self, spec: dict[str, Any], cleanup: contextlib.ExitStack) -> None:
        self.spec = spec
        self.commands: dict[str, list[str]] = {switch["name"]: switch["command"] for switch in spec["switches"]}
        self.commands[".controller"] = spec["controller"]
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.api = ""
        self.check_room()
        self.net = Mininet(controller=None, switch=Wires, build=False)
        cleanup.callback(self.net.stop)
        for name in self.commands:
            cleanup.callback(self.stop, name)

    def check_room(self) -> None:
        for switch in self.spec["switches"]:
            if is_listening(switch["address"]):
                raise Failure(f"something listens on {switch['address']} already")
        present = {link["ifname"] for link in json.loads(subprocess.check_output(["ip", "-json", "link"]))}
        for link in self.spec["links"]:
            for _, interface in link["ends"]:
                if interface in present:
                    raise Failure(f"{interface} exists; end the other lab, or clean up after it with `mn -c`")

    def build(self) -> None:
        for number, switch in enumerate(self.spec["switches"], 1):
            self.net.addSwitch(switch["name"], dpid=f"{number:x}")
        for host in self.spec["hosts"]:
            self.net.addHost(host["name"], ip=f"{host['ip']}/8", mac=host["mac"])
        for link in self.spec["links"]:
            (a, a_interface), (b, b_interface) = link["ends"]
            self.net.addLink(a, b, intfName1=a_interface, intfName2=b_interface)
            for name, interface in link["ends"]:
                # veth leaves checksums to hardware that is not there, and a switch copies them unfinished.
                self.net[name].cmd(f"ethtool -K {interface} tx off rx off sg off tso off gso off")
                self.net[name].cmd(f"ip link set {interface} mtu {link['mtu']}")
                if name in self.commands:  # or the kernel would speak on the switch's ports
                    self.net[name].cmd(f"sysctl -w net.ipv6.conf.{interface}.disable_ipv6=1")
        self.net.build()
        for host in self.spec["hosts"]:
            node = self.net[host["name"]]
            if node.intfs:
                interface = node.defaultIntf()
                node.cmd(f"ip link set lo up; ip route add default dev {interface}")
                node.cmd(f"ip -6 address add {host['ipv6']}/64 dev {interface} nodad")

    def start(self, name: str) -> None:
        with open(self.log(name), "ab") as log:
            # In a session of its own, so that Ctrl-C at the prompt does not end it.
            self.processes[name] = subprocess.Popen(
                self.commands[name], stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )

    def stop(self, name: str) -> None:
        if process := self.processes.pop(name, None):
            process.kill()
            process.wait()

    def log(self, name: str) -> Path:
        return FOLDER / f"{name.lstrip('.')}.log"

    def get(self, route: str) -> str:
        connection = http.client.HTTPConnection(self.api, timeout=10)
        with contextlib.closing(connection):
            connection.request("GET", route)
            return connection.getresponse().read().decode()

    def start_all(self) -> None:
        """The lab is ready once it has been settled for half a second, so that discovery has had its turn."""
        for switch in self.spec["switches"]:
            self.start(switch["name"])
        self.wait(lambda: all(is_listening(switch["address"]) for switch in self.spec["switches"]))
        self.start(".controller")
        self.wait(lambda: "http://" in self.log(".controller").read_text())
        self.api = self.log(".controller").read_text().split("http://")[1].split()[0]
        self.wait(self.is_settled, polls=5)

    def is_settled(self) -> bool:
        health = json.loads(self.get("/health"))
        return bool(health["settled"] and health["switches_up"] == health["switches"])

    def wait(self, holds: Callable[[], bool], polls: int = 1) -> None:
        deadline, streak = time.monotonic() + STARTUP_SECONDS, 0
        while streak < polls:
            time.sleep(0.1)
            for name, process in self.processes.items():
                if process.poll() is not None:
                    raise Failure(f"{name.lstrip('.')} has ended:\n{self.log(name).read_text().strip()}")
            if time.monotonic() > deadline:
                newest = self.log(list(self.processes)[-1]).read_text().strip()
                raise Failure(f"the lab was not ready within {STARTUP_SECONDS} s:\n{newest}")
            streak = streak + 1 if holds() else 0


class Wires(Switch):  # type: ignore[misc]
    """A switch's interfaces. Its process belongs to the lab."""

    def start(self, controllers: object) -> None:
        pass


class Prompt(CLI):  # type: ignore[misc]
    def __init__(self, lab: Lab) -> None:
        self.lab = lab
        super().__init__(lab.net)

    def do_link(self, line: str) -> None:
        """Cut or mend a link: link s1 s2 down|up
        It loses every frame, but its interfaces stay up: BMv2 stalls when one goes down."""
        words = line.split()
        if len(words) != 3 or words[2] not in ("up", "down") or not all(word in self.mn for word in words[:2]):
            return self.complain("usage: link NODE NODE down|up")
        connections = self.mn[words[0]].connectionsTo(self.mn[words[1]])
        if not connections:
            return self.complain(f"no link joins {words[0]} and {words[1]}")
        for interface in (end for ends in connections for end in ends):
            change = "replace dev {} root pfifo limit 0" if words[2] == "down" else "delete dev {} root"
            interface.cmd("tc qdisc " + change.format(interface))

    def do_switch(self, line: str) -> None:
        """End a switch, or start it again with empty tables: switch s1 stop|start"""
        words = line.split()
        if len(words) != 2 or words[0] not in self.lab.commands or words[1] not in ("stop", "start"):
            return self.complain("usage: switch SWITCH stop|start")
        self.lab.stop(words[0])
        if words[1] == "start":
            self.lab.start(words[0])

    def do_log(self, line: str) -> None:
        """Show the end of the controller's log, or of a switch's: log [SWITCH]"""
        if line.strip() and line.strip() not in self.lab.commands:
            return self.complain("usage: log [SWITCH]")
        output("".join(self.lab.log(line.strip() or ".controller").read_text().splitlines(keepends=True)[-20:]))

    def do_api(self, line: str) -> None:
        """Ask the controller: api topology.yaml|groups|streams|switches|events|..."""
        try:
            text = self.lab.get("/v1/" + line.strip())
        except (OSError, http.client.HTTPException, UnicodeError) as cause:
            return self.complain(f"the controller has not answered: {cause}")
        if text.startswith("["):
            text = "\n".join(json.dumps(item) for item in json.loads(text))
        output(text.rstrip() + "\n")

    @staticmethod
    def complain(message: str) -> None:
        error(message + "\n")


def main() -> int:
    setLogLevel("output")
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: sys.exit(1))
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(shutil.rmtree, FOLDER)
        spec = json.loads((FOLDER / "lab.json").read_text())
        os.environ["DISSECTOR"] = str(FOLDER / "treegate.lua")
        try:
            lab = Lab(spec, cleanup)
            lab.build()
            lab.start_all()
        except (Failure, KeyboardInterrupt) as cause:
            print(f"error: {str(cause) or 'interrupted'}", file=sys.stderr)
            return 1
        output(
            f"{len(spec['switches'])} {spec['kind']} switches are programmed. The API is at http://{lab.api}.\n"
            "Try `pingall`, `link s1 s2 down`, `log`, `api groups` or `help`. `exit` cleans up.\n"
        )
        Prompt(lab)
    return 0


if __name__ == "__main__":
    sys.exit(main())
