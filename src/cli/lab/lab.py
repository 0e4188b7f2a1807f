"""The lab's network in Mininet, and the processes of its switches and its controller."""

from __future__ import annotations

import contextlib
import json
import os
import re
import signal
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

import driver
from driver import Api, Failure, Process, is_listening
from mininet.net import Mininet
from mininet.node import Switch

FOLDER = Path(__file__).resolve().parent
STATE = FOLDER / "state.json"
# Processes that are no switch of their own. No node's name begins with a dot.
CONTROLLER = ".controller"
BUILT_IN = ".switches"
# A line of treegate's log, with or without its time.
LOG_LINE = re.compile(r"^(?:\d\S*Z)? *(INFO|WARN|ERROR) ", re.MULTILINE)


def warnings_in(log: str) -> list[str]:
    _, *parts = LOG_LINE.split(log)
    return [text.strip() for level, text in zip(parts[::2], parts[1::2], strict=True) if level != "INFO"]


def bmv2_command(switch: dict[str, Any]) -> list[str]:
    flags = driver.interface_flags(switch["interfaces"])
    return driver.bmv2_command(
        switch["address"], switch["device_id"], flags, switch["cpu_port"], switch["has_priority_queues"]
    )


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
            self.commands = {switch["name"]: bmv2_command(switch) for switch in spec["switches"]}
        self.commands[CONTROLLER] = controller
        self.processes: dict[str, Process] = {}
        # How much of each log has been searched for warnings.
        self.searched: dict[str, int] = {}
        self.api = Api(spec["listen"])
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
            added = self.net.addLink(a, b, intfName1=a_interface, intfName2=b_interface)
            driver.prepare_link(added, lambda node: isinstance(node, Wires), link["mtu"])
        self.net.build()
        for host in self.spec["hosts"]:
            node = self.net[host["name"]]
            if node.intfs:
                interface = node.defaultIntf()
                via = f"via {host['gateway']} onlink" if host["gateway"] else ""
                node.cmd(f"ip link set lo up; ip route add default dev {interface} {via}")
                node.cmd(f"ip -6 address add {host['ipv6']}/{host['ipv6_prefix_length']} dev {interface} nodad")

    def start(self, name: str) -> None:
        self.processes[name] = Process(name.lstrip("."), self.commands[name], self.log(name))

    def stop(self, name: str) -> None:
        if process := self.processes.pop(name, None):
            process.stop()

    def set_switch(self, name: str, is_running: bool) -> None:
        """Ends a switch, and starts it again with empty tables if it is to run."""
        if not self.spec["is_built_in"]:
            self.stop(name)
            if is_running:
                self.start(name)
        else:
            self.processes[BUILT_IN].tell(f"{'start' if is_running else 'stop'} {name}")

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

    def start_all(self) -> None:
        """The lab is ready once it has been settled for half a second, so that discovery has had its turn."""
        for name in self.commands:
            if name != CONTROLLER:
                self.start(name)
        self.wait(lambda: all(is_listening(switch["address"]) for switch in self.spec["switches"]))
        self.start_controller()
        self.wait(self.api.is_ready, polls=5)

    def start_controller(self) -> None:
        self.start(CONTROLLER)
        controller = self.processes[CONTROLLER]
        self.wait(lambda: "the API is at http://" in controller.log())
        self.api = Api(controller.log().rsplit("the API is at http://", 1)[1].split()[0])

    def reload(self) -> bool:
        """Returns whether the controller has taken the new config."""
        if CONTROLLER not in self.processes:
            raise Failure("the controller is stopped")
        route = f"/v1/events?kind=config&after={self.api.get('/health')['last_event']}"
        self.processes[CONTROLLER].signal(signal.SIGHUP)
        self.wait(lambda: bool(self.api.get(route)))
        self.wait(self.api.is_settled)
        return any("in force" in event["message"] for event in self.api.get(route))

    def wait(self, holds: Callable[[], bool], polls: int = 1) -> None:
        driver.wait(holds, list(self.processes.values()), polls)


class Wires(Switch):  # type: ignore[misc]
    """A switch's interfaces. Its process belongs to the lab."""

    def start(self, controllers: object) -> None:
        pass
