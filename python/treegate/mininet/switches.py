"""Mininet's switch classes for the built-in switch and BMv2."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mininet.node import Switch

from ._package import TREEGATE, raising_error
from .driver import Process, bmv2_command, free_port, interface_flags, is_listening, prepare_link, wait


class P4Switch(Switch):  # type: ignore[misc]
    """A switch with a P4Runtime server on loopback, at `grpc_port` or else at a free port."""

    target: str

    def __init__(self, name: str, grpc_port: int | None = None, device_id: int = 1, **params: Any) -> None:
        # Mininet wants a datapath id, which P4Runtime has no use for.
        super().__init__(name, **({"dpid": "1"} | params))
        self.grpc_port = grpc_port
        self.device_id = device_id
        self._process: Process | None = None

    @property
    def address(self) -> str:
        return f"127.0.0.1:{self.grpc_port}"

    def config_keys(self) -> dict[str, Any]:
        """The switch as a config has it."""
        return {"name": self.name, "address": self.address, "device_id": self.device_id, "target": self.target}

    def command(self, interfaces: list[str]) -> list[str]:
        raise NotImplementedError

    @raising_error()
    def start(self, controllers: object) -> None:
        linked = {port: interface for port, interface in self.intfs.items() if interface.link}
        for interface in linked.values():
            prepare_link(interface.link, lambda node: isinstance(node, P4Switch))
        self.grpc_port = self.grpc_port or free_port()
        flags = interface_flags((port, interface.name) for port, interface in linked.items())
        self._process = Process(self.name, self.command(flags))
        try:
            wait(lambda: is_listening(self.address), [self._process])
        except BaseException:
            self.stop(deleteIntfs=False)
            raise

    def stop(self, deleteIntfs: bool = True) -> None:
        if self._process:
            self._process.stop()
            self._process = None
        super().stop(deleteIntfs)


class BuiltInSwitch(P4Switch):
    """treegate's own switch."""

    target = "built-in"

    def command(self, interfaces: list[str]) -> list[str]:
        return [*TREEGATE, "switch", f"--listen={self.address}", f"--device-id={self.device_id}", *interfaces]


class Bmv2Switch(P4Switch):
    """`simple_switch_grpc`, which must be on the PATH.

    With `pipeline`, which has the keys of a config's, it runs a program of your own.
    """

    target = "bmv2"

    def __init__(self, *args: Any, pipeline: Mapping[str, str | Path] | None = None, **params: Any) -> None:
        super().__init__(*args, **params)
        self.pipeline = {
            key: str(value if key == "relay" else Path(value).absolute()) for key, value in (pipeline or {}).items()
        }

    def config_keys(self) -> dict[str, Any]:
        return super().config_keys() | ({"pipeline": self.pipeline} if self.pipeline else {})

    def command(self, interfaces: list[str]) -> list[str]:
        return bmv2_command(self.address, self.device_id, interfaces)
