"""What a plan says, and what its checks find. Times are as planned, and not stretched by `tas.time_scale`."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple


class GclEntry(NamedTuple):
    """One step of a gate control list. Bit q of `gates` opens queue q."""

    gates: int
    duration_ns: int


class Latency(NamedTuple):
    """From a frame's first bit at the talker to its last at the receiving end."""

    min_ns: int
    mean_ns: int
    max_ns: int


@dataclass(frozen=True)
class Stream:
    """A stream that the plan carries. A redundant stream has one of these for each copy."""

    name: str
    mac: str
    vlan: int
    priority: int
    shaper: Literal["tas", "cbs", "priority"]
    offsets_ns: list[int]
    """When the talker sends each frame, from the start of the period. Empty unless it has to keep to a schedule."""
    ports: list[str]
    """Where its frames leave: the talker, and then each SWITCH:PORT."""
    bound_ns: int
    """The proved latency at its slowest listener."""
    matches: str | None = None
    """What its `match` takes, as in `udp 10.0.0.1 > 10.0.0.3:5005`."""
    is_sent: bool = True
    """Whether its talker sends it. With `frer`, the first switch makes the second copy."""


@dataclass(frozen=True)
class Entry:
    """One entry of a switch's table, as `treegate tables` spells it."""

    table: str
    fields: dict[str, str]
    action: str
    params: dict[str, str]


@dataclass(frozen=True)
class Fault:
    """One way in which a plan breaks its config. `kind` and `name` say what is at fault."""

    kind: Literal["subdomains", "switch", "group", "stream", "port"]
    name: str | None
    message: str


@dataclass(frozen=True)
class SimulatedStream:
    """What became of one stream's frames. A frame counts once for each listener."""

    name: str
    frames: int
    delivered: int
    lost: int
    missed: int
    latency: Latency | None


@dataclass(frozen=True)
class Simulation:
    """The result of `Plan.simulate`."""

    runs: int
    streams: dict[str, SimulatedStream]

    @property
    def missed(self) -> int:
        """How many frames of all streams have missed a bound."""
        return sum(stream.missed for stream in self.streams.values())


@dataclass(frozen=True)
class Replay:
    """The result of `Plan.replay`."""

    frames: int
    received: dict[str, int]
    """By host."""
    packet_ins: int
    drops: dict[str, int]
    """By reason, such as `unknown_group`."""
    violations: dict[str, int]
    """For each stream that has broken the schedule at its first switch, with how many frames."""


@dataclass(frozen=True)
class Verdict:
    """What has become of one stream's frames at one place. The fields are those of `treegate check --json`."""

    name: str
    at: str
    kept: bool
    summary: str
    received: int
    late: int
    early: int
    lost: int
    doubled: int
    wrong_size: int
    redundant: int
    latency: Latency | None
    bound_ns: int | None
    reordered: int = 0
    excess: int = 0
    not_judged: list[str] = field(default_factory=list, hash=False)
    """`latency` and `jitter` for a shaped stream without stamps, or `everything`. `kept` says nothing of these."""


@dataclass(frozen=True)
class Check:
    """The result of `Plan.check`. It is true if every stream has kept the plan."""

    verdicts: list[Verdict]
    not_judged: list[str] = field(default_factory=list)
    """The streams that pass in the other direction, if the capture has nothing of that direction."""

    def __bool__(self) -> bool:
        return all(verdict.kept for verdict in self.verdicts)
