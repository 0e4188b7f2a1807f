"""`treegate run` for a Mininet network."""

from __future__ import annotations

import json
import tempfile
from pathlib import Path
from typing import Any

from mininet.net import Mininet

from .._native import Error
from ._package import TREEGATE, raising_error
from .driver import Api, Process, free_port, is_listening, wait
from .switches import P4Switch


class Controller:
    """Starts the controller for a network that is running, and returns once its switches are programmed.

    The topology is taken from the network. `intents` is the rest of a config as YAML: groups, streams and settings.
    """

    @raising_error()
    def __init__(self, net: Mininet, intents: str = "") -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="treegate-")
        self.config = Path(self._folder.name, "net.yaml")
        self.state = self.config.with_suffix(".state.json")
        self.config.write_text(f"{intents}\ntopology: {json.dumps(_topology(net))}\n", encoding="utf-8")
        self.port = free_port()
        self._process = Process("the controller", [*TREEGATE, "run", str(self.config), f"--listen={self.address}"])
        try:
            wait(lambda: is_listening(self.address), [self._process])
            self.wait_until_settled()
        except BaseException:
            self.stop()
            raise

    @property
    def address(self) -> str:
        """Where it serves the HTTP API."""
        return f"127.0.0.1:{self.port}"

    @raising_error()
    def request(self, method: str, route: str, body: object = None) -> Any:
        """Calls a route of the API that answers with JSON, as in `request("GET", "/v1/groups")`."""
        status, text = Api(self.address).call(method, route, None if body is None else json.dumps(body))
        answer = json.loads(text or "null")
        if status >= 400:
            raise Error(answer["error"])
        return answer

    @raising_error()
    def wait_until_settled(self) -> None:
        """Waits until all switches are up, and they and the state file have the newest plan."""
        wait(Api(self.address).is_ready, [self._process])

    def log(self) -> str:
        return self._process.log()

    def stop(self) -> None:
        """The switches keep their entries."""
        self._process.stop()
        self._folder.cleanup()

    def __enter__(self) -> Controller:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


def _topology(net: Mininet) -> dict[str, Any]:
    switches = []
    for switch in net.switches:
        if not isinstance(switch, P4Switch) or switch.grpc_port is None:
            raise Error(f"{switch.name} must be a BuiltInSwitch or a Bmv2Switch, and the network must have started")
        switches.append(switch.config_keys())
    hosts = []
    for host in net.hosts:
        if host.intfs and host.IP():
            hosts.append({"name": host.name, "mac": host.MAC(), "ip": f"{host.IP()}/{host.intf().prefixLen}"})
        else:
            hosts.append({"name": host.name})
    links = [[_end(link.intf1), _end(link.intf2)] for link in net.links]
    return {"switches": switches, "hosts": hosts, "links": links}


def _end(interface: Any) -> str:
    node = interface.node
    return f"{node.name}:{node.ports[interface]}" if isinstance(node, P4Switch) else str(node.name)
