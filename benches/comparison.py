"""One run of `treegate compare` on TAS_Benchmark, as a table beside the paper's: INSTANCES RESULTS.

Run it in the project's root after a release build. Run again, it goes on where it stopped.
"""

import csv
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

TREEGATE = os.environ.get("TREEGATE", "target/release/treegate")
ALGORITHMS = "search:bandwidth,search:latency,search:gcl-entries,tabu,hls,grasp,m2f,ilp-no-wait,smt-inc,smt-dec"
LIMITS = ["--time-limit", "1s", "--solver-time-limit", "10s", "--solver-sample", "1"]
FRAME_INSTANCES = [250, 500, 1000, 2000, 4000, 8000]
TOPOLOGIES = ["line", "ring", "star", "rrg", "scale-free"]

# The paper's Tables 3, 5 and 7, in the order of ALGORITHMS from tabu on.
PAPER = {
    "solved, %: ring-4000": "100 100 100 100 0 30 100",
    "solved, %: ring-8000": "25 100 100 100 0 0 100",
    "solved, %: rrg-4000": "100 100 100 100 75 0 100",
    "solved, %: rrg-8000": "100 100 100 100 0 0 100",
    "GCL entries: line": "24.5 22.9 22.7 17.9 22.4 23.5 16.5",
    "GCL entries: ring": "21 20.2 20.6 15.7 19.4 20.3 15",
    "GCL entries: star": "13.4 13.1 15.2 11.6 13.7 13.3 11.3",
    "GCL entries: rrg": "9.18 10.2 10.1 7.75 9.11 9.02 8.22",
    "GCL entries: scale-free": "11.9 13.2 12.9 9.95 12 11.7 9.55",
    "admitted: infeasible-ring": "90.1 56.5 79.3 66.7 99 - 25",
    "admitted: infeasible-rrg": "91.9 93.7 85.0 79.1 99 - 80.2",
}


def set_of(path: Path, root: Path) -> str:
    """The benchmark's folders mix what the paper's tables keep apart."""
    instance, folder = json.loads(path.read_text()), path.relative_to(root).parts[0]
    topology = str(instance["topology"]).lower()
    if folder == "frames":
        cycle = max(instance["periods"])
        count = sum(len(stream["path"]) * cycle // stream["period"] for stream in instance["streams"])
        return f"{topology}-{min(FRAME_INSTANCES, key=lambda size: abs(size - count))}"
    return {"default": topology, "topology": topology, "infeasible": f"infeasible-{topology}"}.get(folder, folder)


def run(root: Path, results: Path) -> list[dict[str, str]]:
    with tempfile.TemporaryDirectory() as sets:
        for path in root.glob("*/**/*.json"):
            link = Path(sets, set_of(path, root), path.name)
            link.parent.mkdir(exist_ok=True)
            link.symlink_to(path.resolve())
        command = [TREEGATE, "compare", sets, "--algorithms", ALGORITHMS, *LIMITS, "--output", str(results)]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    with open(results / "runs.csv", newline="") as file:
        return [row | {"set": Path(row["set"]).name} for row in csv.DictReader(file)]


def line(runs: list[dict[str, str]], title: str, key: str, digits: int, sets: list[str]) -> str:
    needs_solution = key not in ("solved_percent", "admitted")
    counted = [run for run in runs if run["set"] in sets and (run["first_ms"] or not needs_solution)]
    names, cells = ALGORITHMS.split(","), []
    papers = PAPER.get(title, "").split()
    for name, paper in zip(names, ["-"] * (len(names) - len(papers)) + papers, strict=True):
        values = [float(run[key]) for run in counted if run["algorithm"] == name]
        mean = f"{statistics.mean(values):.{digits}f}" if values else "-"
        cells.append(mean if paper == "-" else f"{mean} ({paper})")
    return f"| {title} | {' | '.join(cells)} |"


def main(root: Path, results: Path) -> None:
    runs = run(root, results)
    large = [f"{topology}-{size}" for topology in ("ring", "rrg") for size in (4000, 8000)]
    infeasible = ["infeasible-ring", "infeasible-rrg"]
    rest = sorted({run["set"] for run in runs} - {*large, *infeasible})
    print(f"| | {' | '.join(f'`{name}`' for name in ALGORITHMS.split(','))} |\n|{' --- |' * 11}")
    for row in [
        ("solved, %: the rest", "solved_percent", 0, rest),
        *((f"solved, %: {name}", "solved_percent", 0, [name]) for name in large),
        *((f"admitted: {name}", "admitted", 1, [name]) for name in infeasible),
        *((f"GCL entries: {name}", "gcl_entries", 2, [name]) for name in TOPOLOGIES),
        ("first solution, ms", "first_ms", 2, rest),
        ("final solution, ms", "final_ms", 2, rest),
        ("relative latency", "relative_latency", 3, rest),
        ("bandwidth left, %", "other_traffic_percent", 1, TOPOLOGIES),
    ]:
        print(line(runs, *row))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2]))
