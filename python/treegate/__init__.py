"""Plan a network, and test what it does with frames.

import treegate
fabric = treegate.plan(config).fabric()    # YAML text or a pathlib.Path
for copy in fabric.send("camera", frame):  # bytes, or a Scapy packet
    print(copy.host, copy.frame)
"""

from ._native import Error, InputError
from .fabric import Copy, Fabric, PacketIn
from .planning import Difference, Plan, Repair, load, plan, verify
from .results import Check, Entry, Fault, GclEntry, Latency, Replay, SimulatedStream, Simulation, Stream, Verdict
from .timed import Network

__all__ = [
    "Check",
    "Copy",
    "Difference",
    "Entry",
    "Error",
    "Fabric",
    "Fault",
    "GclEntry",
    "InputError",
    "Latency",
    "Network",
    "PacketIn",
    "Plan",
    "Repair",
    "Replay",
    "SimulatedStream",
    "Simulation",
    "Stream",
    "Verdict",
    "load",
    "plan",
    "verify",
]
