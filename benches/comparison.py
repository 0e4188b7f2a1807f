"""One run of `treegate compare`, as tables: `tas-benchmark` or `rostock`, then INSTANCES RESULTS.

Run it in the project's root after a release build. Run again, it goes on where it stopped.
"""

import csv
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

TREEGATE = os.environ.get("TREEGATE", "target/release/treegate")
SEARCHES = ["search:bandwidth", "search:latency", "search:gcl-entries"]
HEURISTICS = ["tabu", "hls", "grasp", "m2f", "genalg", "confgraph"]
SOLVERS = ["ilp-no-wait", "ilp-jr-1", "ilp-jr-2", "smt-inc", "smt-dec"]
ALGORITHMS = SEARCHES + HEURISTICS + SOLVERS
LIMITS = ["--time-limit", "1s", "--solver-time-limit", "10s"]
FRAME_INSTANCES = [250, 500, 1000, 2000, 4000, 8000]
TOPOLOGIES = ["line", "ring", "star", "rrg", "scale-free"]

Run = dict[str, str]

# The paper's Tables 3, 5 and 7, by measure and set, in the order of HEURISTICS and SOLVERS.
PAPER = {
    ("solved_percent", "ring-4000"): "100 100 100 100 100 0 0 0 0 30 100",
    ("solved_percent", "ring-8000"): "25 100 100 100 100 0 0 0 0 0 100",
    ("solved_percent", "rrg-4000"): "100 100 100 100 100 0 75 0 0 0 100",
    ("solved_percent", "rrg-8000"): "100 100 100 100 100 0 0 0 0 0 100",
    ("gcl_entries", "line"): "24.5 22.9 22.7 17.9 22.7 23.8 22.4 21.7 21.7 23.5 16.5",
    ("gcl_entries", "ring"): "21 20.2 20.6 15.7 20.2 - 19.4 17.9 19.1 20.3 15",
    ("gcl_entries", "star"): "13.4 13.1 15.2 11.6 - 15.9 13.7 12.9 13.4 13.3 11.3",
    ("gcl_entries", "rrg"): "9.18 10.2 10.1 7.75 15.4 11.9 9.11 - - 9.02 8.22",
    ("gcl_entries", "scale-free"): "11.9 13.2 12.9 9.95 - - 12 13.3 12.4 11.7 9.55",
    ("admitted", "infeasible-ring"): "90.1 56.5 79.3 66.7 66.9 - 99 - - - 25",
    ("admitted", "infeasible-rrg"): "91.9 93.7 85.0 79.1 83.4 - 99 - - - 80.2",
}


@dataclass(frozen=True)
class Column:
    """The mean of one measure over some runs, beside the paper's figures for their set."""

    title: str
    measure: str
    digits: int
    runs: list[Run]

    def cell(self, algorithm: str) -> str:
        needs_solution = self.measure not in ("solved_percent", "admitted")
        own = (run for run in self.runs if run["algorithm"] == algorithm)
        values = [float(run[self.measure]) for run in own if run["first_ms"] or not needs_solution]
        mean = f"{statistics.mean(values):.{self.digits}f}" if values else "-"
        papers = PAPER.get((self.measure, " ".join({run["set"] for run in self.runs})), "").split()
        paper = dict(zip(HEURISTICS + SOLVERS, papers, strict=False)).get(algorithm, "-")
        return mean if paper == "-" else f"{mean} ({paper})"


def print_table(columns: list[Column]) -> None:
    print(f"| | {' | '.join(column.title for column in columns)} |\n|{' --- |' * (1 + len(columns))}")
    for algorithm in ALGORITHMS:
        print(f"| `{algorithm}` | {' | '.join(column.cell(algorithm) for column in columns)} |")
    print()


def of_sets(runs: list[Run], *sets: str) -> list[Run]:
    return [run for run in runs if run["set"] in sets]


def like_for_like(runs: list[Run]) -> list[Column]:
    """Time and quality on the instances that every algorithm solves."""
    solutions = Counter(run["instance"] for run in runs if run["first_ms"])
    common = [run for run in runs if solutions[run["instance"]] == len(ALGORITHMS)]
    print(f"All solve {len(common) // len(ALGORITHMS)} instances.\n")
    return [
        Column("first solution, ms", "first_ms", 1, common),
        Column("final, ms", "final_ms", 1, common),
        Column("relative latency", "relative_latency", 3, common),
        Column("bandwidth left, %", "other_traffic_percent", 1, common),
    ]


def compare(sets: dict[Path, str], solver_sample: int, results: Path) -> list[Run]:
    """`sets` has the name of each instance's set. Exits if a schedule fails `verify`."""
    with tempfile.TemporaryDirectory() as folder:
        for path, name in sets.items():
            link = Path(folder, name, path.name)
            link.parent.mkdir(exist_ok=True)
            link.symlink_to(path.resolve())
        command = [TREEGATE, "compare", folder, "--algorithms", ",".join(ALGORITHMS), *LIMITS]
        command += ["--solver-sample", str(solver_sample), "--output", str(results)]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    with open(results / "runs.csv", newline="") as file:
        return [row | {"set": Path(row["set"]).name} for row in csv.DictReader(file)]


def set_of(path: Path, root: Path) -> str:
    """TAS_Benchmark's folders mix what the paper's tables keep apart."""
    instance, folder = json.loads(path.read_text()), path.relative_to(root).parts[0]
    topology = str(instance["topology"]).lower()
    if folder == "frames":
        cycle = max(instance["periods"])
        count = sum(len(stream["path"]) * cycle // stream["period"] for stream in instance["streams"])
        return f"{topology}-{min(FRAME_INSTANCES, key=lambda size: abs(size - count))}"
    return {"default": topology, "topology": topology, "infeasible": f"infeasible-{topology}"}.get(folder, folder)


def tas_benchmark(root: Path, results: Path) -> None:
    runs = compare({path: set_of(path, root) for path in root.glob("*/**/*.json")}, 1, results)
    large = [f"{topology}-{size}" for topology in ("ring", "rrg") for size in (4000, 8000)]
    infeasible = ["infeasible-ring", "infeasible-rrg"]
    rest = [run for run in runs if run["set"] not in large + infeasible]
    admission = [
        Column("solved, %: the rest", "solved_percent", 0, rest),
        *(Column(name, "solved_percent", 0, of_sets(runs, name)) for name in large),
        *(Column(f"admitted: {name}", "admitted", 1, of_sets(runs, name)) for name in infeasible),
    ]
    print_table(admission)
    entries = [Column(f"GCL entries: {name}", "gcl_entries", 1, of_sets(runs, name)) for name in TOPOLOGIES]
    print_table(entries + like_for_like(runs))


def rostock(root: Path, results: Path) -> None:
    """Every other scenario, by name. Each folder is a set, and also has the topologies."""
    scenarios = sorted(root.glob("*/*/*.pat"))[::2]
    folders = {path.parent for path in scenarios}
    topologies = [path for folder in folders for path in folder.glob("*.top")]
    runs = compare({path: path.parent.name for path in scenarios + topologies}, 4, results)
    multicast = [folder.name for folder in folders if folder.parent.name == "multicast"]
    unicast = [folder.name for folder in folders if folder.parent.name == "unicast"]
    admission = [
        Column("solved, %: unicast", "solved_percent", 0, of_sets(runs, *unicast)),
        Column("multicast", "solved_percent", 0, of_sets(runs, *multicast)),
    ]
    print_table(admission + like_for_like(runs))


if __name__ == "__main__":
    benchmarks = {"tas-benchmark": tas_benchmark, "rostock": rostock}
    if len(sys.argv) != 4 or sys.argv[1] not in benchmarks:
        sys.exit(__doc__)
    benchmarks[sys.argv[1]](Path(sys.argv[2]), Path(sys.argv[3]))
