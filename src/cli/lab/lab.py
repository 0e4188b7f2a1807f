"""The lab's network in Mininet, and the processes of its switches and its controller."""

from __future__ import annotations

import contextlib
import http.client
import json
import os
import re
import signal
import socket
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mininet.net import Mininet
from mininet.node import Switch

FOLDER = Path(__file__).resolve().parent
STATE = FOLDER / "state.json"
STARTUP_SECONDS = 60
# Processes that are no switch of their own. No node's name begins with a dot.
CONTROLLER = ".controller"
BUILT_IN = ".switches"
# A line of treegate's log, with or without its time.
LOG_LINE = re.compile(r"^(?:\d\S*Z)? *(INFO|WARN|ERROR) ", re.MULTILINE)


class Failure(Exception):
    """What the user is told."""


def is_listening(address: str) -> bool:
    host, port = address.rsplit(":", 1)
    with contextlib.suppress(OSError), socket.create_connection((host.strip("[]"), int(port)), timeout=1):
        return True
    return False


def warnings_in(log: str) -> list[str]:
    _, *parts = LOG_LINE.split(log)
    return [text.strip() for level, text in zip(parts[::2], parts[1::2], strict=True) if level != "INFO"]


class Lab:
    def __init__(self, spec: dict[str, Any], cleanup: contextlib.ExitStack) -> None:
        self.spec = spec
        self.treegate: str = spec["treegate"]
        self.switches: list[str] = [switch["name"] for switch in spec["switches"]]
        controller = [self.treegate, "run", spec["config"], "--listen", spec["listen"], "--state", str(STATE)]
        if spec["is_built_in"]:
            self.commands = {BUILT_IN: [self.treegate, "switch", "--config", spec["topology"], "--supervised"]}
            controller.append("--built-in")
        else:
            self.commands = {switch["name"]: switch["bmv2"] for switch in spec["switches"]}
        self.commands[CONTROLLER] = controller
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        # How much of each log has been searched for warnings.
        self.searched: dict[str, int] = {}
        self.api = ""
        self.check_room()
        # For commands at the prompt. A host cannot reach the API, but it can read the state file.
        os.environ.update(DISSECTOR=str(FOLDER / "treegate.lua"), CONFIG=spec["config"], STATE=str(STATE))
        os.environ["PATH"] = f"{Path(self.treegate).parent}{os.pathsep}{os.environ.get('PATH', os.defpath)}"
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
            self.net.addHost(host["name"], ip=f"{host['ip']}/{host['prefix_length']}", mac=host["mac"])
        for link in self.spec["links"]:
            (a, a_interface), (b, b_interface) = link["ends"]
            self.net.addLink(a, b, intfName1=a_interface, intfName2=b_interface)
            for name, interface in link["ends"]:
                # veth leaves checksums to hardware that is not there, and a switch copies them unfinished.
                self.net[name].cmd(f"ethtool -K {interface} tx off rx off sg off tso off gso off")
                self.net[name].cmd(f"ip link set {interface} mtu {link['mtu']}")
                if name in self.switches:  # or the kernel would speak on the switch's ports
                    self.net[name].cmd(f"sysctl -w net.ipv6.conf.{interface}.disable_ipv6=1")
        self.net.build()
        for host in self.spec["hosts"]:
            node = self.net[host["name"]]
            if node.intfs:
                interface = node.defaultIntf()
                via = f"via {host['gateway']} onlink" if host["gateway"] else ""
                node.cmd(f"ip link set lo up; ip route add default dev {interface} {via}")
                node.cmd(f"ip -6 address add {host['ipv6']}/{host['ipv6_prefix_length']} dev {interface} nodad")

    def start(self, name: str) -> None:
        with open(self.log(name), "ab") as log:
            # In a session of its own, so that Ctrl-C at the prompt does not end it.
            self.processes[name] = subprocess.Popen(
                self.commands[name], stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True, bufsize=0
            )

    def stop(self, name: str) -> None:
        if process := self.processes.pop(name, None):
            process.kill()
            process.communicate()

    def set_switch(self, name: str, is_running: bool) -> None:
        """Ends a switch, and starts it again with empty tables if it is to run."""
        if not self.spec["is_built_in"]:
            self.stop(name)
            if is_running:
                self.start(name)
        elif orders := self.processes[BUILT_IN].stdin:
            orders.write(f"{'start' if is_running else 'stop'} {name}\n".encode())

    def log(self, name: str) -> Path:
        """All built-in switches share a process, and so a log."""
        if name in self.switches and self.spec["is_built_in"]:
            name = BUILT_IN
        return FOLDER / f"{name.lstrip('.')}.log"

    def new_warnings(self) -> list[str]:
        """Those of the controller and the built-in switches since the last call."""
        warnings = []
        for name in (BUILT_IN, CONTROLLER):
            if name in self.commands:
                with open(self.log(name), "rb") as log:
                    log.seek(self.searched.get(name, 0))
                    warnings += warnings_in(log.read().decode(errors="replace"))
                    self.searched[name] = log.tell()
        return warnings

    def call(self, method: str, route: str, body: str | None = None) -> tuple[int, str]:
        connection = http.client.HTTPConnection(self.api, timeout=60)
        try:
            connection.request(method, route, body and body.encode(), {"content-type": "application/json"})
            response = connection.getresponse()
            return response.status, response.read().decode()
        except (OSError, http.client.HTTPException, UnicodeError) as cause:
            raise Failure(f"the controller has not answered: {cause}") from cause
        finally:
            connection.close()

    def get_json(self, route: str) -> Any:
        return json.loads(self.call("GET", route)[1])

    def start_all(self) -> None:
        """The lab is ready once it has been settled for half a second, so that discovery has had its turn."""
        for name in self.commands:
            if name != CONTROLLER:
                self.start(name)
        self.wait(lambda: all(is_listening(switch["address"]) for switch in self.spec["switches"]))
        self.start_controller()
        self.wait(lambda: self.is_settled() and self.are_all_up(), polls=5)

    def start_controller(self) -> None:
        log = self.log(CONTROLLER)
        earlier = len(log.read_text()) if log.exists() else 0
        self.start(CONTROLLER)
        self.wait(lambda: "the API is at http://" in log.read_text()[earlier:])
        self.api = log.read_text().rsplit("the API is at http://", 1)[1].split()[0]

    def reload(self) -> bool:
        """Returns whether the controller has taken the new config."""
        if CONTROLLER not in self.processes:
            raise Failure("the controller is stopped")
        route = f"/v1/events?kind=config&after={self.get_json('/health')['last_event']}"
        self.processes[CONTROLLER].send_signal(signal.SIGHUP)
        self.wait(lambda: bool(self.get_json(route)))
        self.wait(self.is_settled)
        return any("in force" in event["message"] for event in self.get_json(route))

    def is_settled(self) -> bool:
        """Whether the switches and the state file have the newest plan."""
        health = self.get_json("/health")
        return bool(health["settled"] and health["stored"])

    def are_all_up(self) -> bool:
        health = self.get_json("/health")
        return bool(health["switches_up"] == health["switches"])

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
