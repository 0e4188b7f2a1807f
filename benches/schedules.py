"""Schedules of the ERS paper's setting: `table`, `full`, `large` or `tsnkit`.

Run it in the project's root after a release build. `tsnkit` needs that package from PyPI.
"""

import contextlib
import importlib
import io
import itertools
import os
import random
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

TREEGATE = os.environ.get("TREEGATE", "target/release/treegate")
HOSTS_EACH = 4
PAPERS_LOAD = 11.1


@dataclass(frozen=True)
class Instance:
    """Nodes are numbers: the switches, then the hosts."""

    switches: int
    trunks: list[tuple[int, int]]
    streams: list[tuple[int, int, int, int]]  # talker, listener, period in us, size

    def links(self) -> list[tuple[int, int]]:
        return self.trunks + [(self.switches + i, i // HOSTS_EACH) for i in range(self.switches * HOSTS_EACH)]

    def yaml(self, model: str, gcl_entries: int) -> str:
        nodes = list(range(self.switches * (1 + HOSTS_EACH)))
        streams = (
            f"  - {{name: f{i}, talker: {talker}, listeners: [{listener}], period: {period}us, size: {size}B}}\n"
            for i, (talker, listener, period, size) in enumerate(self.streams)
        )
        return (
            f"topology:\n  defaults: {{gcl_entries: {gcl_entries}}}\n  switches: {nodes[: self.switches]}\n"
            f"  hosts: {nodes[self.switches :]}\n  links: {[list(link) for link in self.links()]}\n"
            f"tas: {{model: {model}}}\nstreams:\n{''.join(streams)}"
        )


def instance(seed: int, switches: int, trunks: list[tuple[int, int]], count: int, slowdown: int = 1) -> Instance:
    rng, hosts = random.Random(seed), range(switches, switches * (1 + HOSTS_EACH))
    ends = (rng.sample(hosts, 2) for _ in range(count))
    streams = [(a, b, slowdown * rng.choice((500, 750, 1500)), rng.randint(84, 1542)) for a, b in ends]
    return Instance(switches, trunks, streams)


def ring(seed: int, count: int, switches: int = 10, slowdown: int = 1) -> Instance:
    return instance(seed, switches, [(i, (i + 1) % switches) for i in range(switches)], count, slowdown)


def plan(problem: Instance, *options: str, model: str = "ers", gcl_entries: int = 512) -> tuple[str, float]:
    """The summary of a plan that has passed `verify`, and the seconds that `plan` took."""
    with tempfile.TemporaryDirectory() as folder:
        config, output = Path(folder, "config.yaml"), Path(folder, "plan.json")
        config.write_text(problem.yaml(model, gcl_entries))
        start = time.perf_counter()
        done = subprocess.run([TREEGATE, "plan", config, "-o", output, *options], capture_output=True, text=True)
        seconds = time.perf_counter() - start
        subprocess.run([TREEGATE, "verify", config, output], check=True, stdout=subprocess.DEVNULL)
    return done.stdout, seconds


def line(summary: str, start: str) -> str:
    return next(row.strip().removeprefix(start) for row in summary.splitlines() if row.strip().startswith(start))


def ring_load(problem: Instance) -> float:
    """The percentage of the ring's links that the streams take on their shortest paths, at 1 Gbit/s."""
    total = 0.0
    for talker, listener, period, size in problem.streams:
        steps = (talker - problem.switches) // HOSTS_EACH - (listener - problem.switches) // HOSTS_EACH
        total += min(abs(steps), problem.switches - abs(steps)) * size * 8 / (1000 * period)
    return 100 * total / (2 * problem.switches)


def papers_rings() -> list[Instance]:
    """The first 20 rings of 100 streams that have the paper's mean load."""
    rings = (ring(seed, 100) for seed in itertools.count())
    return list(itertools.islice((one for one in rings if abs(ring_load(one) - PAPERS_LOAD) < 0.2), 20))


def table() -> None:
    """The paper's Table 1: means over 20 rings with 100 streams."""
    rings = papers_rings()
    print("model, entries: scheduled, guard bands, slack, other traffic, density, used entries")
    for model in ("nrs", "ers", "ts"):
        for entries in (1, 2, 4, 8, 16, 32, 64):
            summaries = [plan(one, model=model, gcl_entries=entries)[0] for one in rings]
            assert not any("rejected" in summary for summary in summaries)
            rows = [line(summary, "mean between switches").replace("%", "").split() for summary in summaries]
            means = [statistics.mean(map(float, column)) for column in zip(*rows, strict=True)]
            print(model, entries, *(f"{mean:.1f}" for mean in means), flush=True)


def large() -> None:
    """10,000 streams on 100 bridges."""
    grid = [(i, i + 1) for i in range(100) if i % 10 < 9] + [(i, i + 10) for i in range(90)]
    for name, problem in (
        ("ring, periods x 100", ring(1, 10_000, 100, slowdown=100)),
        ("10 x 10 grid, periods x 5", instance(1, 100, grid, 10_000, slowdown=5)),
        ("10 x 10 grid, the paper's periods", instance(1, 100, grid, 10_000)),
    ):
        summary, seconds = plan(problem)
        megabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss // 1024
        print(f"{name}: {line(summary, 'TAS').split(';')[0].strip()} in {seconds:.1f} s; peak so far {megabytes} MiB")


def with_treegate(model: str, problem: Instance, *options: str) -> tuple[bool, float]:
    summary, seconds = plan(problem, *options, model=model)
    return "rejected" not in summary, seconds


def full() -> None:
    """600 streams on the paper's ring, within 10 s."""
    for seed in range(5):
        problem = ring(seed, 800)
        problem = replace(problem, streams=problem.streams[:600])
        summary, seconds = plan(problem, "--time-limit", "10s")
        admitted = line(summary, "TAS").split(";")[0].strip()
        print(f"ring {seed}, load {ring_load(problem):.1f}%: {admitted} in {seconds:.1f} s", flush=True)


def with_tsnkit(algorithm: str, problem: Instance) -> tuple[bool, float]:
    """Only the time to solve counts. tsnkit has no jitter and no clock error, like the TS model."""
    links = [f'"{ends}",8,1,1400,100\n' for a, b in problem.links() for ends in ((a, b), (b, a))]
    streams = [
        f"{i},{talker},[{listener}],{size},{period}000,{period}000,{period}000\n"
        for i, (talker, listener, period, size) in enumerate(problem.streams)
    ]
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        Path(folder, "net.csv").write_text("link,q_num,rate,t_proc,t_prop\n" + "".join(links))
        Path(folder, "task.csv").write_text("stream,src,dst,size,period,deadline,jitter\n" + "".join(streams))
        scheduler = getattr(importlib.import_module(f"tsnkit.algorithms.{algorithm}"), algorithm)()
        scheduler.init(f"{folder}/task.csv", f"{folder}/net.csv")
        start = time.perf_counter()
        result = scheduler.solve().result
    return result.name == "schedulable", time.perf_counter() - start


def most_streams(schedule: Callable[[Instance], tuple[bool, float]], problem: Instance) -> int:
    """By bisection in tens, the longest start of the list of streams that is scheduled whole."""
    fits, fails = 0, len(problem.streams) // 10
    while fails - fits > 1:
        middle = (fits + fails) // 2
        is_whole, _ = schedule(replace(problem, streams=problem.streams[: 10 * middle]))
        fits, fails = (middle, fails) if is_whole else (fits, middle)
    return 10 * fits


def tsnkit() -> None:
    schedulers: dict[str, Callable[[Instance], tuple[bool, float]]] = {
        "treegate ers": partial(with_treegate, "ers"),
        "treegate ts": partial(with_treegate, "ts"),
        "tsnkit ls": partial(with_tsnkit, "ls"),
        "tsnkit dt": partial(with_tsnkit, "dt"),
    }
    seeds = range(3)
    first = [with_treegate("ers", ring(seed, 100), "--time-limit", "0") for seed in seeds]
    print("treegate ers, first schedule of 100:", [(whole, round(seconds, 3)) for whole, seconds in first])
    for name, schedule in schedulers.items():
        for count in (100, 340):
            results = [schedule(ring(seed, count)) for seed in seeds]
            print(f"{name}, {count} streams:", [(whole, round(seconds, 2)) for whole, seconds in results])
        print(f"{name}, most streams:", [most_streams(schedule, ring(seed, 800)) for seed in seeds], flush=True)


if __name__ == "__main__":
    benchmarks = {benchmark.__name__: benchmark for benchmark in (table, full, large, tsnkit)}
    if len(sys.argv) != 2 or sys.argv[1] not in benchmarks:
        sys.exit(__doc__)
    benchmarks[sys.argv[1]]()
