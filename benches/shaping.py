"""Bounds of shaped streams: how long they take for a large network, and how they compare with panco's.

Run it in the project's root, after a release build:

    python benches/shaping.py large
    PYTHONPATH=PANCO python benches/shaping.py panco

PANCO is a checkout of github.com/anne-bou/panco. It needs numpy and lp_solve, and the repairs that
docs/benchmarks.md lists.
"""

import argparse
import importlib
import json
import random
import statistics
import subprocess
import tempfile
import time
from itertools import groupby
from pathlib import Path
from typing import Any

Json = dict[str, Any]
Interval = tuple[float, float]

# panco gets bytes and microseconds.
RATE = 125
OTHER_TRAFFIC = 1542
HOSTS_EACH = 3


def config(seed: int, trunks: list[tuple[int, int]], counts: tuple[int, int], queues: list[int], slowdown: int) -> Json:
    """With so many scheduled and shaped streams. Switches and cables take no time, as in panco."""
    rng, switches = random.Random(seed), 1 + max(max(trunk) for trunk in trunks)
    hosts = [f"h{n}" for n in range(HOSTS_EACH * switches)]
    links = [[f"s{a}", f"s{b}"] for a, b in trunks] + [[host, f"s{n % switches}"] for n, host in enumerate(hosts)]
    streams = []
    for n in range(sum(counts)):
        talker, listener = rng.sample(hosts, 2)
        period, size = slowdown * rng.choice((500, 1000, 2000)), rng.randint(84, 1542)
        stream = {"name": f"f{n}", "talker": talker, "listeners": [listener], "period": f"{period}us", "size": size}
        shaped = {"shaper": "cbs", "queue": rng.choice(queues), "max_latency": "100ms"}
        streams.append(stream | shaped if n >= counts[0] else stream)
    defaults = {"propagation": 0, "processing": 0, "target": "software"}
    topology = {"defaults": defaults, "switches": [f"s{n}" for n in range(switches)], "hosts": hosts, "links": links}
    return {"topology": topology, "streams": streams}


def plan(binary: str, folder: Path, given: Json, *flags: str) -> tuple[Json, float]:
    source, output = folder / "net.yaml", folder / "plan.json"
    source.write_text(json.dumps(given))
    start = time.perf_counter()
    subprocess.run([binary, "plan", source, "--output", output, *flags], check=True, capture_output=True)
    seconds = time.perf_counter() - start
    subprocess.run([binary, "verify", source, output], check=True, capture_output=True)
    return json.loads(output.read_text())["tas"], seconds


def large(binary: str, folder: Path) -> None:
    ring = [(n, (n + 1) % 50) for n in range(50)]
    grid = [(n, n + 1) for n in range(50) if n % 10 < 9] + [(n, n + 10) for n in range(40)]
    for name, trunks in (("ring", ring), ("grid", grid)):
        for scheduled in (0, 100):
            runs = [plan(binary, folder, config(seed, trunks, (scheduled, 1000), [2, 3], 8)) for seed in (1, 2, 3)]
            results = ", ".join(f"{len(tas['shaped'])} in {seconds:.2f} s" for tas, seconds in runs)
            print(f"{name} of 50 switches, {scheduled} scheduled streams: shaped {results}")


def intervals(gcl: list[Json], guard_band: float) -> tuple[list[Interval], list[Interval]]:
    """The closed times and the guard bands before them, in a cycle that begins with a window."""
    is_open = [bool(entry["gates"] & 1) for entry in gcl]
    first = next((n for n in range(len(gcl)) if is_open[n] and not is_open[n - 1]), 0)
    closed, guards, now = [], [], 0.0
    for opens, run in groupby(gcl[first:] + gcl[:first], key=lambda entry: entry["gates"] & 1):
        end = now + sum(entry["duration_ns"] for entry in run) / 1000
        if opens:
            guards.append((max(now, end - guard_band), end))
        else:
            closed.append((now, end))
        now = end
    return closed, guards


def total_flow_analysis(folder: Path, given: Json, tas: Json, has_packets: bool) -> dict[str, float]:
    """panco's bound for each shaped stream in nanoseconds, under the plan's gates and idle slopes.

    Its traffic is a fluid. A switch that takes in whole frames sees bursts that are one frame larger.
    """
    curves, flow, network, server, switch, analysis = (
        importlib.import_module(f"panco.{name}")
        for name in (
            "descriptor.curves",
            "descriptor.flow",
            "descriptor.network",
            "descriptor.server",
            "tsn.tsnSwitch",
            "fifo.tfaLP",
        )
    )
    streams = {stream["name"]: stream for stream in given["streams"]}
    servers: dict[int, dict[tuple[str, str], Any]] = {}
    for port in (port for port in tas["ports"] if "idle_slopes_bps" in port):
        link = [port["node"], port["peer"]]
        queues = sorted(map(int, port["idle_slopes_bps"]), reverse=True)
        here = [entry for entry in tas["shaped"] if link in entry["links"]]
        sizes = [max(streams[e["name"]]["size"] for e in here if e["priority"] == queue) for queue in queues]
        slopes = [port["idle_slopes_bps"][str(queue)] / 8e6 for queue in queues]
        closed, guards = intervals(port["gcl"], max(sizes) / RATE)
        cycle = tas["cycle_ns"] / 1000 or 1
        model = switch.TsnSwitch(RATE, cycle, closed, guards, slopes, [*sizes, OTHER_TRAFFIC])
        for queue, size, service, shaping in zip(queues, sizes, model.residual_cbs, model.shaping_cbs, strict=True):
            output = curves.TokenBucket(shaping.sigma + size * has_packets, shaping.rho)
            servers.setdefault(queue, {})[link[0], link[1]] = server.Server([service], [output])

    bounds: dict[str, float] = {}
    for queue, by_link in servers.items():
        numbers = {link: number for number, link in enumerate(by_link)}
        entries = [entry for entry in tas["shaped"] if entry["priority"] == queue]
        flows = []
        for entry in entries:
            size, period = streams[entry["name"]]["size"], int(streams[entry["name"]]["period"].removesuffix("us"))
            flows.append(
                flow.Flow([curves.TokenBucket(size, size / period)], [numbers[a, b] for a, b in entry["links"]])
            )
        delays = analysis.TfaLP(network.Network(list(by_link.values()), flows), str(folder / "tfa.lp")).all_delays
        bounds |= {entry["name"]: 1000 * delay for entry, delay in zip(entries, delays, strict=True)}
    return bounds


def panco(binary: str, folder: Path) -> None:
    """On random trees, where no queue depends on itself."""
    for scheduled, queues in ((0, [3]), (0, [1, 2, 3]), (15, [3]), (15, [1, 2, 3])):
        ratios: dict[bool, list[float]] = {False: [], True: []}
        for seed in range(1, 11):
            rng = random.Random(seed)
            given = config(seed, [(rng.randrange(n), n) for n in range(1, 6)], (scheduled, 40), queues, 1)
            tas, _ = plan(binary, folder, given, "--time-limit", "0")
            for has_packets, found in ratios.items():
                theirs = total_flow_analysis(folder, given, tas, has_packets)
                found += [entry["bound_ns"] / theirs[entry["name"]] for entry in tas["shaped"]]
        for has_packets, found in ratios.items():
            print(
                f"{scheduled} scheduled streams, queues {queues}, {'whole frames' if has_packets else 'fluid'}: "
                f"{len(found)} bounds are {min(found):.2f} to {max(found):.2f} times panco's, "
                f"mean {statistics.mean(found):.2f}; {sum(ratio > 1 for ratio in found)} looser"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("case", choices=["large", "panco"])
    parser.add_argument("--binary", default="target/release/treegate")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        (large if args.case == "large" else panco)(args.binary, Path(folder))


if __name__ == "__main__":
    main()
