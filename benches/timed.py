"""`replay --timed`: its speed beside ns-3, an idle hour with the controller, and its memory.

    python benches/timed.py ns3|idle|memory

`ns3` needs g++, and Debian's libns3-dev, libgsl-dev and libsqlite3-dev. `memory` needs GNU time.
TREEGATE names the command, which is by default the one that Cargo has built.
"""

import argparse
import json
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

from python_replay import ROOT, TREEGATE, write_capture

SWITCHES = 10
SECONDS = 1
ROUNDS = 3
NS3_MODULES = ("applications", "point-to-point", "internet", "traffic-control", "network", "core")


class Flow(NamedTuple):
    sender: int
    receiver: int
    size: int
    """On the wire."""
    rate: int

    @property
    def interval_ns(self) -> int:
        return self.size * 8 * 10**9 // self.rate


def output(*command: object) -> str:
    return subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE, text=True).stdout


def replay(*arguments: object) -> tuple[float, Any]:
    """The seconds of the whole command, and its result."""
    start = time.perf_counter()
    result = output(TREEGATE, "replay", *arguments, "--timed", "--json")
    return time.perf_counter() - start, json.loads(result)


def line_of_switches() -> dict[str, Any]:
    switches = [f"s{index}" for index in range(SWITCHES)]
    hosts = [f"h{index}" for index in range(SWITCHES)]
    links = [*zip(switches, switches[1:], strict=False), *zip(hosts, switches, strict=True)]
    defaults = {"target": "software", "rate": "1Gbps", "propagation": "100ns", "processing": "0"}
    return {"topology": {"defaults": defaults, "switches": switches, "hosts": hosts, "links": links}}


def beside_ns3(folder: Path) -> None:
    """Each host sends across half of the line. The middle link is 80% full, and each flow has its own size."""
    flows = [
        Flow(index, (index + SWITCHES // 2) % SWITCHES, 311 + 127 * index, 160_000_000) for index in range(SWITCHES)
    ]
    config = folder / "line.json"
    config.write_text(json.dumps(line_of_switches()))
    loads = [f"--load=h{flow.sender} h{flow.receiver} {flow.rate}bps {flow.size}B" for flow in flows]
    peer = folder / "ns3_line"
    libraries = [f"-lns3-{module}" for module in NS3_MODULES]
    output("g++", "-std=c++17", "-O2", ROOT / "benches/ns3_line.cc", "-o", peer, *libraries)
    words = [word for flow in flows for word in (flow.sender, flow.receiver, flow.size, flow.interval_ns)]

    our_times, their_times = [], []
    for _ in range(ROUNDS):
        seconds, result = replay(config, f"--duration={SECONDS}s", *loads)
        our_times.append(seconds)
        first_line, *lines = output(peer, SWITCHES, SECONDS, *words).splitlines()
        their_times.append(float(first_line))

    ours = [got for flow in result["flows"] for got in flow["received"].values()]
    our_tallies = [(got["frames"], got["latency_ns"]["mean"]) for got in ours]
    their_tallies = [(int(frames), float(mean)) for frames, mean in map(str.split, lines)]
    for name, tallies, times in (("treegate", our_tallies, our_times), ("ns-3", their_tallies, their_times)):
        frames = sum(count for count, _ in tallies)
        latency = sum(count * mean for count, mean in tallies) / frames
        print(f"{name}: {frames} frames, {frames / statistics.median(times):,.0f} a second, mean {latency:.0f} ns")
    difference = max(abs(our / their - 1) for (_, our), (_, their) in zip(our_tallies, their_tallies, strict=True))
    print(f"{statistics.median(their_times) / statistics.median(our_times):.1f} times as fast")
    print(f"a flow's mean latency differs by at most {difference:.3%}")


def idle_hour(folder: Path) -> None:
    config = folder / "mesh.yaml"
    config.write_text(output(TREEGATE, "generate", "random-regular", 100))
    seconds, result = replay(config, "--live", "--duration=3600s")
    print(f"an idle hour takes {seconds:.1f} s, with {len(result['log'])} events")


def memory(folder: Path) -> None:
    capture, peak = folder / "many.pcap", folder / "peak"
    for frames in (100_000, 1_000_000, 10_000_000):
        write_capture(capture, frames)
        command = [TREEGATE, "replay", ROOT / "configs/demo.yaml", capture, "--timed", "--output", folder / "out"]
        output("/usr/bin/time", "--format=%M", "--output", peak, *command)
        print(f"{frames:,} frames: at most {int(peak.read_text()) * 1024 / 1e6:.1f} MB")


def main() -> None:
    benchmarks = {"ns3": beside_ns3, "idle": idle_hour, "memory": memory}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmark", choices=benchmarks)
    with tempfile.TemporaryDirectory() as folder:
        benchmarks[parser.parse_args().benchmark](Path(folder))


if __name__ == "__main__":
    main()
