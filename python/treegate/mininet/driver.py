"""What it takes to run treegate's switches and controller in Mininet.

`treegate lab` carries a copy of this file, and runs it where the package is not installed. So it imports nothing
of the package.
"""

from __future__ import annotations

import contextlib
import http.client
import json
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

STARTUP_SECONDS = 60
# Room for the longest SEET header and a VLAN tag between switches.
TRUNK_HEADROOM = 300


class Failure(Exception):
    """What the user is told."""


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def is_listening(address: str) -> bool:
    host, port = address.rsplit(":", 1)
    with contextlib.suppress(OSError), socket.create_connection((host.strip("[]"), int(port)), timeout=1):
        return True
    return False


def prepare_link(link: Any, is_switch: Callable[[Any], bool], mtu: int | None = None) -> None:
    """Sets up both ends of a veth pair. Without `mtu`, a host's link keeps its own, and a trunk is for 1500 bytes."""
    ends = [link.intf1, link.intf2]
    if all(is_switch(end.node) for end in ends):
        mtu = (mtu or 1500) + TRUNK_HEADROOM
    for end in ends:
        # veth leaves checksums to hardware that is not there, and a switch copies them unfinished.
        end.node.cmd(f"ethtool -K {end.name} tx off rx off sg off tso off gso off")
        if mtu:
            end.node.cmd(f"ip link set {end.name} mtu {mtu}")
        if is_switch(end.node):  # or the kernel would speak on the switch's ports
            end.node.cmd(f"sysctl -w net.ipv6.conf.{end.name}.disable_ipv6=1")


def interface_flags(interfaces: Iterable[tuple[int, str]]) -> list[str]:
    """BMv2 and the built-in switch bind their ports in the same way."""
    return [f"--interface={port}@{name}" for port, name in interfaces]


def bmv2_command(
    address: str, device_id: int, interfaces: list[str], cpu_port: int = 255, has_priority_queues: bool = False
) -> list[str]:
    server = [f"--grpc-server-addr={address}", f"--cpu-port={cpu_port}"]
    if has_priority_queues:
        server.append("--priority-queues=8")
    return ["simple_switch_grpc", "--no-p4", f"--device-id={device_id}", *interfaces, "--", *server]


class Process:
    """A program that runs beside the network. Its output is added to `log`, or else kept in a temporary file."""

    def __init__(self, name: str, command: list[str], log: Path | None = None) -> None:
        self.name = name
        self._output = open(log, "a+b") if log else tempfile.TemporaryFile()  # noqa: SIM115, closed by `stop`
        self._start = os.fstat(self._output.fileno()).st_size
        try:
            # In a session of its own, so that Ctrl-C at Mininet's prompt does not end it.
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=self._output,
                stderr=self._output,
                start_new_session=True,
                bufsize=0,
            )
        except OSError as cause:
            self._output.close()
            raise Failure(f"cannot start {name}: {cause}") from cause

    def log(self) -> str:
        """What it has printed so far."""
        descriptor = self._output.fileno()
        return os.pread(descriptor, os.fstat(descriptor).st_size - self._start, self._start).decode(errors="replace")

    def check_running(self) -> None:
        if self._process.poll() is not None:
            raise Failure(f"{self.name} has ended:\n{self.log().strip()}")

    def tell(self, line: str) -> None:
        if self._process.stdin:
            self._process.stdin.write(f"{line}\n".encode())

    def signal(self, number: int) -> None:
        self._process.send_signal(number)

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        if self._process.stdin:
            self._process.stdin.close()
        self._output.close()


def wait(holds: Callable[[], bool], processes: list[Process], polls: int = 1) -> None:
    """Waits until something has held so many times in a row. The last process is the one that is waited for."""
    deadline = time.monotonic() + STARTUP_SECONDS
    streak = 0
    while streak < polls:
        time.sleep(0.1)
        for process in processes:
            process.check_running()
        if time.monotonic() > deadline:
            newest = processes[-1]
            raise Failure(f"{newest.name} was not ready within {STARTUP_SECONDS} s:\n{newest.log().strip()}")
        streak = streak + 1 if holds() else 0


class Api:
    """The controller's HTTP API."""

    def __init__(self, address: str) -> None:
        self.address = address

    def call(self, method: str, route: str, body: str | None = None) -> tuple[int, str]:
        """Returns the status and the body."""
        connection = http.client.HTTPConnection(self.address, timeout=60)
        try:
            connection.request(method, route, body and body.encode(), {"content-type": "application/json"})
            response = connection.getresponse()
            return response.status, response.read().decode()
        except (OSError, http.client.HTTPException, UnicodeError) as cause:
            raise Failure(f"the controller has not answered: {cause}") from cause
        finally:
            connection.close()

    def get(self, route: str) -> Any:
        return json.loads(self.call("GET", route)[1])

    def is_settled(self) -> bool:
        """Whether the switches that are up, and the state file, have the newest plan."""
        health = self.get("/health")
        return bool(health["settled"] and health["stored"])

    def is_ready(self) -> bool:
        """The same, with all switches up."""
        health = self.get("/health")
        return bool(health["settled"] and health["stored"] and health["switches_up"] == health["switches"])
