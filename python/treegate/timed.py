"""A plan's network in virtual time, with rates, queues, gates, faults and the controller."""

import json
import os
import shlex
import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from . import _native
from .fabric import Frame, frame_bytes
from .results import Latency

Time = int | str
"""Nanoseconds, or text such as `"20ms"`. Instants count from the Unix epoch, where a network starts by default."""
Route = Literal["groups", "streams"]


class Arrival(NamedTuple):
    """A frame at a host: when its first bit came, and how long it took until its last."""

    frame: bytes
    time_ns: int
    latency_ns: int


class Reception(NamedTuple):
    """What one host has received of a flow. `lost` includes frames that are still on their way."""

    frames: int
    lost: int
    latency: Latency | None


@dataclass(frozen=True)
class Flow:
    """One copy of a stream, a load, the rest of a capture, or the rest that a host has sent."""

    name: str
    sent: int
    received: dict[str, Reception]
    """For each host that is meant to get it, and each other one that has."""


class LogEntry(NamedTuple):
    """One of the controller's events, such as `link_down`."""

    time_ns: int
    kind: str
    message: str


class Wait(NamedTuple):
    """A time in which a frame could not leave. `detail` names the frame that was in the way."""

    start_ns: int
    end_ns: int
    cause: Literal["window", "closed_gate", "guard_band", "credit", "frames", "preemption"]
    detail: str


@dataclass(frozen=True)
class Hop:
    """A frame at one node. Times count from when it was sent."""

    at: str
    to: str | None
    queue: int | None
    arrived_ns: int
    received_ns: int
    """When it was queued. At a receiving host, when its last bit came."""
    departed_ns: int | None
    finished_ns: int | None
    waits: list[Wait]
    dropped: str | None
    """The reason, such as `queue_full`."""


@dataclass(frozen=True)
class Journey:
    """One traced frame, with all its copies. It prints as a table."""

    frame: str
    flow: str
    sent_ns: int
    latency_ns: int | None
    hops: list[Hop]
    _table: str = field(repr=False)

    def __str__(self) -> str:
        return self._table


class Network:
    """`Plan.network` makes one. Nothing happens until it runs, and `at` is now unless it is given."""

    def __init__(self, native: _native.Network) -> None:
        self._native = native
        self._received: defaultdict[str, list[Arrival]] = defaultdict(list)
        self._warned = 0

    @property
    def now_ns(self) -> int:
        """How far it has run."""
        return self._native.now()

    def send(self, host: str, frame: Frame, *, at: Time | None = None) -> int:
        """Hands a frame, such as a Scapy packet, to a host's port. Returns its number, for `trace`."""
        return self._native.send(host, frame_bytes(frame), at)

    def play(
        self,
        capture: str | os.PathLike[str],
        *,
        at: Time | None = None,
        sender: str | None = None,
        align: bool = False,
        loops: int = 1,
    ) -> None:
        """Sends a pcap or pcapng, with its first frame `at` that time. The other arguments are `replay`'s."""
        self._native.play(capture, {"at": at, "sender": sender, "align": align, "loops": loops})

    def talk(self, *streams: str, duration: Time, at: Time | None = None) -> None:
        """Sends these streams, or all of them, as `treegate talk` does."""
        self._native.talk(list(streams), at, duration)

    def load(
        self, sender: str, to: str, rate: str, *, duration: Time, size: str | None = None, at: Time | None = None
    ) -> None:
        """Sends UDP to a host or a group, as in `load("a", "b", "900Mbps", duration="1s")`. Its flow is `a to b`."""
        self._native.load((sender, to, rate, size), at, duration)

    def event(self, text: str, *, at: Time | None = None) -> None:
        """Takes the words of `replay --event` after the time, such as `switch s2 stop`."""
        self._native.event(text, at)

    def cut(self, a: str, b: str, *, at: Time | None = None) -> None:
        """Lets the link between two nodes lose every frame."""
        self.event(shlex.join(["link", a, b, "down"]), at=at)

    def mend(self, a: str, b: str, *, at: Time | None = None) -> None:
        """Ends a cut."""
        self.event(shlex.join(["link", a, b, "up"]), at=at)

    def post(self, route: Route, body: Mapping[str, Any] | str) -> dict[str, Any]:
        """Asks the controller for a group or a stream, and runs until the switches have it. A refusal is an `Error`."""
        answer: dict[str, Any] = json.loads(
            self._native.post(route, body if isinstance(body, str) else json.dumps(dict(body)))
        )
        return answer

    def delete(self, route: Route, name: str) -> None:
        """Takes back what was posted, and runs until the switches have followed."""
        self._native.delete(route, name)

    def run(self, until: Time | None = None) -> None:
        """Runs until that time, or else until all frames have arrived and all events have happened."""
        self._native.run(until)
        remarks = self._native.warnings()
        new, self._warned = remarks[self._warned :], len(remarks)
        for remark in new:
            warnings.warn(remark, stacklevel=2)

    def received(self, host: str) -> list[Arrival]:
        """All frames that have reached a host so far, in order."""
        self._native.check_host(host)
        for receiver, frame, time_ns, latency_ns in self._native.take_arrivals():
            self._received[receiver].append(Arrival(frame, time_ns, latency_ns))
        return list(self._received[host])

    @property
    def flows(self) -> dict[str, Flow]:
        """By name: that of a stream, a capture's file or a host, or `A to B` for a load."""
        return {flow.name: flow for flow in map(_flow, self._native.flows())}

    @property
    def drops(self) -> dict[str, int]:
        """What switches, hosts' ports and links have dropped so far, by reason."""
        return self._native.drops()

    @property
    def repaired(self) -> int:
        """How many frames switches have sent round a failed link or switch, with `failover`."""
        return self._native.repaired()

    @property
    def log(self) -> list[LogEntry]:
        """What the controller has noticed and done since the start."""
        return [LogEntry(*entry) for entry in self._native.log()]

    def trace(self, flow: str, frame: int | None = None) -> None:
        """Keeps the worst journeys of what a flow sends from now on, or that of its frame with this number."""
        self._native.trace(flow, frame)

    @property
    def journeys(self) -> list[Journey]:
        """The traced frames that have arrived or were dropped: single ones first, and then each flow's worst."""
        return [_journey(json.loads(text), table) for text, table in self._native.journeys()]


def _flow(text: str) -> Flow:
    fields = json.loads(text)
    return Flow(fields["name"], fields["sent"], {host: _reception(got) for host, got in fields["received"].items()})


def _reception(fields: dict[str, Any]) -> Reception:
    times = fields["latency_ns"]
    latency = Latency(times["min"], times["mean"], times["max"]) if fields["frames"] else None
    return Reception(fields["frames"], fields["lost"], latency)


def _journey(fields: dict[str, Any], table: str) -> Journey:
    hops = [Hop(**hop | {"waits": [Wait(**wait) for wait in hop["waits"]]}) for hop in fields["hops"]]
    return Journey(**fields | {"hops": hops, "_table": table})
