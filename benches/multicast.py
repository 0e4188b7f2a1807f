"""The BIER and SEET papers' experiments, through `generate` and `evaluate`.

Run it in the project's root after a release build, with `clustering`, `tenants`, `optimum`, `backup` or `seet`.
`optimum` needs a build with `--features highs`.
"""

import json
import os
import random
import re
import statistics
import subprocess
import sys
import tempfile
import time
from typing import Any

TREEGATE = os.environ.get("TREEGATE", "target/release/treegate")

Row = dict[str, Any]


def run(shape: str, settings: str, command: str) -> Any:
    """Runs a command, with {} for its config, on a generated network with these further keys."""
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as config:
        config.write(subprocess.check_output([TREEGATE, "generate", *shape.split()], text=True) + settings)
        config.flush()
        return json.loads(subprocess.check_output([TREEGATE, *command.format(config.name).split(), "--json"]))


def load(shape: str, bier: str) -> int:
    """The BIER paper's Equation 1."""
    rows: list[Row] = run(shape, f"bier: {{{bier}}}", "evaluate {} --transports bier")["rows"]
    return int(rows[0]["between_switches"])


def clustering() -> None:
    """The BIER paper's Table 3, where the search finds the optimum, and its meshes."""
    meshes = [f"waxman 1024 --degree {degree}" for degree in (2, 4, 8)]
    for shape in [*meshes, "line 8192", "ring 8192", "binary-tree 8191", "waxman 8192"]:
        switches, start = int(shape.split()[1]), time.perf_counter()
        search = load(shape, "algorithm: search")
        seconds = time.perf_counter() - start
        others = {
            name: load(shape, f"algorithm: {name}")
            for name in ("bubble", "random")
            if switches == 1024 or name == "random"
        }
        shares = ", ".join(f"{name} {other / search:.1%}" for name, other in others.items())
        print(
            f"{shape}: {search / switches / (switches - 1):.3f} x IP multicast in {seconds:.0f} s; of that, {shares}",
            flush=True,
        )


def tenants() -> None:
    """240 groups on a mesh of 1,024. Each has its members within one tenant, whose hosts are scattered."""
    for size in (64, 100, 1024):
        rng = random.Random(1)
        hosts = [f"h{number}" for number in rng.sample(range(1, 1025), 1024)]
        starts = [size * (number % (1024 // size)) for number in range(240)]
        members = [rng.sample(hosts[start : start + size], rng.randint(8, 48)) for start in starts]
        groups = [
            {"name": f"g{number}", "address": f"232.1.0.{number}", "source": source, "receivers": receivers}
            for number, (source, *receivers) in enumerate(members, 1)
        ]
        for workload in ("all-to-all", "groups"):
            settings = f"bier: {{optimize_for: {workload}}}\ngroups: {json.dumps(groups)}"
            start = time.perf_counter()
            [row] = run("waxman 1024 --hosts 1", settings, "evaluate {} bounds")["rows"]
            seconds = time.perf_counter() - start
            print(f"tenants of {size}, {workload}: {row['plan'] / row['bound']:.3f} x IP multicast in {seconds:.1f} s")


def tree_load(shape: str, subdomains: list[list[str]]) -> int:
    """Equation 1 for a generated tree, whose links name the parent first and come in order."""
    config = subprocess.check_output([TREEGATE, "generate", *shape.split()], text=True)
    home = {name: k for k, members in enumerate(subdomains) for name in members}
    below, total = {name: {name} for name in home}, 0
    for parent, child in reversed(re.findall(r"- \[(s\d+), (s\d+)\]", config)):
        sides = below[child], home.keys() - below[child]
        total += sum(len(near) * len({home[name] for name in far}) for near, far in (sides, sides[::-1]))
        below[parent] |= below[child]
    return total


def optimum() -> None:
    """The BIER paper's Table 2: trees of 64 switches."""
    for size in (32, 16):
        ratios = []
        for shape in ["binary-tree 63", *(f"waxman 64 --degree 2 --seed {seed}" for seed in range(10))]:
            found = run(shape, f"bier: {{subdomain_size: {size}}}", "plan {}")["bier"]
            exact = run(shape, f"bier: {{subdomain_size: {size}, algorithm: milp}}", "plan {} --time-limit 10min")[
                "bier"
            ]
            assert exact["milp"]["status"] == "optimal"
            ratios.append(tree_load(shape, found["subdomains"]) / tree_load(shape, exact["subdomains"]))
        print(f"{64 // size} subdomains, against the optimum:", *(f"{ratio:.2%}" for ratio in ratios), flush=True)


def backup() -> None:
    """The BIER paper's Table 5."""
    meshes = [f"waxman 1024 --seed {seed}" for seed in range(3)]
    for shapes, algorithm in ((meshes, "bubble"), (meshes, "search"), (["ring 1024"], "search")):
        command = "evaluate {} backup --transports ip-multicast,bier"
        tables: list[list[Row]] = [run(shape, f"bier: {{algorithm: {algorithm}}}", command)["rows"] for shape in shapes]
        for rows in zip(*tables, strict=True):
            means = [round(statistics.mean(row[key] for row in rows)) for key in ("capacity", "with_backup", "backup")]
            print(shapes[0].split()[0], algorithm, rows[0]["transport"], *means, flush=True)


def seet() -> None:
    """The SEET paper's Section VIII, where hosts are the BFERs and BIER's bitstring is as long as SEET's header."""
    print("header, receivers: transport (packets and bytes against IP multicast, source packets)")
    for header in (32, 256):
        results: dict[int, list[str]] = {}
        for algorithm, transports in (("greedy", "bier,seet"), ("packing", "seet")):
            settings = (
                f"bier: {{bitstring_length: {8 * header}}}\nseet: {{max_header: {header}B, algorithm: {algorithm}}}"
            )
            command = f"evaluate {{}} group-size --host-bits --samples 200 --transports {transports}"
            for row in run("waxman 1024 --hosts 16", settings, command)["rows"]:
                name = algorithm if row["transport"] == "SEET" else "BIER"
                figures = f"{row['packets_vs_ip']:.2f} {row['bytes_vs_ip']:.2f} {row['source_packets']:.1f}"
                results.setdefault(row["receivers"], []).append(f"{name} ({figures})")
        for receivers, cells in results.items():
            print(f"{header} B, {receivers}:", *cells, flush=True)


if __name__ == "__main__":
    benchmarks = {benchmark.__name__: benchmark for benchmark in (clustering, tenants, optimum, backup, seet)}
    if len(sys.argv) != 2 or sys.argv[1] not in benchmarks:
        sys.exit(__doc__)
    benchmarks[sys.argv[1]]()
