"""A plan's switches in software: a frame goes in, and each host's copies come out."""

from typing import NamedTuple, SupportsBytes

from . import _native

Frame = bytes | bytearray | memoryview | SupportsBytes


def frame_bytes(frame: Frame) -> bytes:
    """Refuses a number, of which `bytes` would make that many zeros."""
    if isinstance(frame, int):
        raise TypeError("a frame is bytes or a packet, not a number")
    return bytes(frame)


class Copy(NamedTuple):
    """A frame that has reached a host. It is later than it was sent if it had to wait at a gate."""

    host: str
    frame: bytes
    time_ns: int


class PacketIn(NamedTuple):
    """A frame that a switch has sent to the controller, with the port where it came in."""

    switch: str
    port: int
    frame: bytes


class Fabric:
    """`Plan.fabric` makes one. It belongs to the thread that has made it."""

    def __init__(self, native: _native.Fabric) -> None:
        self._native = native

    def send(self, host: str, frame: Frame, time_ns: int = 0) -> list[Copy]:
        """Sends an Ethernet frame, such as a Scapy packet. Gates count their cycles from time 0."""
        return [Copy(*copy) for copy in self._native.send(host, frame_bytes(frame), time_ns)]

    @property
    def last_packet_ins(self) -> list[PacketIn]:
        """What went to the controller during the last `send`."""
        return [PacketIn(*packet) for packet in self._native.last_packet_ins()]

    @property
    def drops(self) -> dict[str, int]:
        """What the switches have dropped so far, by reason."""
        return self._native.drops()
