"""Mininet's switch classes for the built-in switch and BMv2."""

from typing import Any

from mininet.node import Switch

from .process import TREEGATE, Process, free_port, is_listening

CPU_PORT = 255
# Room for the longest SEET header and a VLAN tag between switches.
TRUNK_MTU = 1800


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

    def command(self, interfaces: list[str]) -> list[str]:
        raise NotImplementedError

    def start(self, controllers: object) -> None:
        interfaces = []
        for port, interface in self.intfs.items():
            if interface.link:
                self._prepare(interface)
                interfaces.append(f"--interface={port}@{interface.name}")
        port = self.grpc_port = self.grpc_port or free_port()
        self._process = Process(self.name, self.command(interfaces))
        try:
            self._process.wait(lambda: is_listening(port))
        except BaseException:
            self.stop(deleteIntfs=False)
            raise

    def stop(self, deleteIntfs: bool = True) -> None:
        if self._process:
            self._process.stop()
            self._process = None
        super().stop(deleteIntfs)

    def _prepare(self, interface: Any) -> None:
        ends = [interface.link.intf1, interface.link.intf2]
        for end in ends:
            # veth leaves checksums to hardware that is not there, and a switch copies them unfinished.
            end.node.cmd(f"ethtool -K {end.name} tx off rx off sg off tso off gso off")
        if all(isinstance(end.node, P4Switch) for end in ends):
            self.cmd(f"ip link set {interface.name} mtu {TRUNK_MTU}")
        # Or the kernel would speak on the switch's ports.
        self.cmd(f"sysctl -w net.ipv6.conf.{interface.name}.disable_ipv6=1")


class BuiltInSwitch(P4Switch):
    """treegate's own switch."""

    target = "built-in"

    def command(self, interfaces: list[str]) -> list[str]:
        return [*TREEGATE, "switch", f"--listen={self.address}", f"--device-id={self.device_id}", *interfaces]


class Bmv2Switch(P4Switch):
    """`simple_switch_grpc`, which must be on the PATH."""

    target = "bmv2"

    def command(self, interfaces: list[str]) -> list[str]:
        server = [f"--grpc-server-addr={self.address}", f"--cpu-port={CPU_PORT}"]
        return ["simple_switch_grpc", "--no-p4", f"--device-id={self.device_id}", *interfaces, "--", *server]
