"""Making, loading and using a plan. A port is `SWITCH:PORT`, or a host's name for that host's own."""

import json
import os
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from . import _native
from .fabric import Fabric
from .results import Check, Entry, Fault, GclEntry, Latency, Replay, SimulatedStream, Simulation, Stream, Verdict
from .timed import Network, Time

Config = str | os.PathLike[str]
"""YAML text, or a `pathlib.Path` to a config or to any file that treegate imports."""
File = str | os.PathLike[str]


class Plan:
    """A config with its decisions. `plan` and `load` make one."""

    def __init__(self, native: _native.Plan) -> None:
        self._native = native

    @property
    def rejected(self) -> dict[str, str]:
        """The groups and streams that it does not carry, each with the reason."""
        return self._native.rejected()

    @property
    def warnings(self) -> list[str]:
        """What is valid, but perhaps not what was meant."""
        return self._native.warnings()

    @property
    def bfr_ids(self) -> dict[str, int]:
        """The BIER id of each switch that is a BFER."""
        return self._native.bfr_ids()

    @property
    def cycle_ns(self) -> int:
        """The time after which all gate control lists repeat."""
        return self._native.cycle_ns()

    @property
    def streams(self) -> list[Stream]:
        """Those that it carries, in the order of the config."""
        return [Stream(**fields) for fields in self._native.streams()]

    def seet_headers(self, group: str) -> list[bytes] | None:
        """One for each packet that the group's first switch makes, or `None` if SEET carries no such group."""
        return self._native.seet_headers(group)

    def gate_control_list(self, port: str) -> list[GclEntry]:
        """It is empty if all gates of the port stay open."""
        return [GclEntry(*entry) for entry in self._native.gate_control_list(port)]

    def entries(self, switch: str) -> list[Entry]:
        """The switch's entries for BMv2 and the software data plane."""
        return [Entry(**fields) for fields in self._native.entries(switch)]

    def to_json(self) -> str:
        """The plan file's text, for `load` and the command's `--plan`."""
        return self._native.to_json()

    def verify(self) -> list[Fault]:
        """Checks it with no help from the optimizers."""
        return [Fault(**fields) for fields in self._native.faults()]

    def apply(self) -> int:
        """Makes the config's switches match, and returns how many updates that took."""
        return self._native.apply()

    def fabric(self, *, failed: Iterable[str] = ()) -> Fabric:
        """New software switches with its entries. The links at the `failed` ports lose every frame."""
        return Fabric(_native.Fabric(self._native, _ports(failed)))

    def network(
        self,
        *,
        live: bool = False,
        start: Time = 0,
        seed: int = 0,
        clock_error: Time = 0,
        jitter: bool = False,
        failed: Iterable[str] = (),
        controller_delay: Time = "200us",
        worst: int = 3,
    ) -> Network:
        """A new network in virtual time, as `treegate replay --timed` runs it. With `live`, the controller runs too."""
        conditions = {
            "live": live,
            "start": start,
            "seed": seed,
            "clock_error": clock_error,
            "jitter": jitter,
            "failed": _ports(failed),
            "controller_delay": controller_delay,
            "worst": worst,
        }
        return Network(_native.Network(self._native, conditions))

    def repair(self, *, failed: Iterable[str] = (), failed_switches: Iterable[str] = ()) -> "Repair":
        """Lets the links at the `failed` ports and those switches fail, and plans again as the controller would."""
        native, (moved, lost, unprotected) = self._native.repair(_ports(failed), _ports(failed_switches))
        return Repair(Plan(native), moved, lost, unprotected)

    def diff(self, earlier: "Plan") -> "Difference":
        """What this plan would change in a network that runs `earlier`."""
        rows = json.loads(self._native.diff(earlier._native))
        return Difference(
            added=[row["name"] for row in rows["added"]],
            removed=[row["name"] for row in rows["removed"]],
            moved={row["name"]: row["detail"] for row in rows["moved"]},
            rejected={row["name"]: row["detail"] for row in rows["rejected"]},
            talkers={row["name"]: row["streams"] for row in rows["talkers"]},
            renumbered=[(row["name"], row["peer"]) for row in rows["renumbered"]],
        )

    def simulate(
        self,
        *,
        seed: int = 0,
        runs: int | None = None,
        cycles: int = 2,
        clock_error_ns: int | None = None,
        jitter: bool = True,
        loss: float = 0.0,
        load: float = 0.5,
        talker_load: float = 0.0,
        worst: str | None = None,
    ) -> Simulation:
        """Runs the schedule as `treegate simulate` does. Losses and loads are shares from 0 to 1.

        With `worst`, the result is the one run in which that stream has taken longest.
        """
        conditions = {
            "seed": seed,
            "runs": runs,
            "cycles": cycles,
            "clock_error_ns": clock_error_ns,
            "jitter": jitter,
            "loss": loss,
            "load": load,
            "talker_load": talker_load,
            "worst": worst,
        }
        runs, streams = self._native.simulate(conditions)
        return Simulation(runs, {fields["name"]: SimulatedStream(**_with_latency(fields)) for fields in streams})

    def replay(
        self,
        capture: File,
        *,
        sender: str | None = None,
        output: File | None = None,
        links: bool = False,
        failed: Iterable[str] = (),
        utc_offset: int = 0,
    ) -> Replay:
        """Sends a pcap or pcapng through the switches, as `treegate replay` does. `sender` is its `--from`."""
        source = {"path": capture, "utc_offset": utc_offset}
        fields, remarks = self._native.replay(source, sender, output, links, _ports(failed))
        _warn(remarks)
        return Replay(**fields)

    def check(self, capture: File, *, at: str, utc_offset: int = 0) -> Check:
        """Judges the streams in a capture from a host or a switch's port, as `treegate check` does.

        `utc_offset` is how many seconds its timestamps are ahead of UTC: 37 if they are in TAI.
        """
        result = self._native.check({"path": capture, "utc_offset": utc_offset}, at)
        _warn(result["warnings"])
        return Check([Verdict(**_with_latency(fields)) for fields in result["verdicts"]], result["not_judged"])


@dataclass(frozen=True)
class Repair:
    """The result of `Plan.repair`: the new plan, and the streams by name."""

    plan: Plan
    moved: list[str]
    lost: list[str]
    """Those that no longer reach all their listeners."""
    unprotected: list[str]
    """The redundant streams that live on one copy."""


@dataclass(frozen=True)
class Difference:
    """The result of `Plan.diff`: streams and groups by name."""

    added: list[str]
    removed: list[str]
    moved: dict[str, str]
    """With what moves."""
    rejected: dict[str, str]
    """Those that were not before, with the reason."""
    talkers: dict[str, list[str]]
    """By host, the streams that it must send differently."""
    renumbered: list[tuple[str, str]]
    """Each switch with a neighbour that it has at other ports."""


def plan(config: Config, *, seed: int = 0, time_limit: float | None = None) -> Plan:
    """Plans. Without a `time_limit`, in seconds, the same config and seed give the same plan."""
    return Plan(_native.Plan.make(_config(config), seed, time_limit))


def load(config: Config, plan_file: File) -> Plan:
    """Reads a stored plan, which must be free of faults."""
    loaded = Plan(_native.Plan.load(_config(config), plan_file))
    if faults := loaded.verify():
        raise _native.InputError(f"{os.fspath(plan_file)}: the plan does not fit the config: {faults[0].message}")
    return loaded


def verify(config: Config, plan_file: File) -> list[Fault]:
    """Returns every fault of a stored plan."""
    return Plan(_native.Plan.load(_config(config), plan_file)).verify()


def _config(config: Config) -> Config:
    """Refuses a file's name in a `str`, which would be read as YAML."""
    if isinstance(config, str) and re.fullmatch(r"\S+\.\w+", config):
        raise _native.InputError(f"a config in a `str` is YAML text; for a file, give `pathlib.Path({config!r})`")
    return config


def _ports(ports: Iterable[str]) -> list[str]:
    return [ports] if isinstance(ports, str) else list(ports)


def _with_latency(fields: dict[str, Any]) -> dict[str, Any]:
    return fields | {"latency": fields["latency"] and Latency(*fields["latency"])}


def _warn(remarks: list[str]) -> None:
    for remark in remarks:
        warnings.warn(remark, stacklevel=3)
