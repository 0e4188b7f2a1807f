"""Other tools' files: python benches/ecosystem.py scaling | topohub | instances FOLDER | tsnkit"""

from __future__ import annotations

import ast
import contextlib
import csv
import importlib
import io
import json
import os
import struct
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

TREEGATE = os.environ.get("TREEGATE", str(Path(__file__).parent.parent / "target/release/treegate"))


def treegate(*arguments: object) -> subprocess.CompletedProcess[str]:
    return subprocess.run([TREEGATE, *map(str, arguments)], capture_output=True, text=True)


def samples(size: int) -> dict[str, bytes]:
    """A ring with chords in each format, and a capture."""
    nodes, edges = range(size), [(n, (n + step) % size) for n in range(size) for step in (1, 7)]
    names: dict[str, dict[str, str]] = {f"s{n}": {} for n in nodes}
    pairs = [[f"s{a}", f"s{b}"] for a, b in edges]
    bridges = [{"name": name, "isBridge": True, "processingDelay": 1000} for name in names]
    texts = {
        "YAML": "switches:\n"
        + "".join(f"- {name}\n" for name in names)
        + "links:\n"
        + "".join(f"- [{a}, {b}]\n" for a, b in pairs),
        "topology.json": json.dumps({"switches": names, "links": pairs}),
        "p4app.json": json.dumps({"topology": {"switches": names, "links": pairs}}),
        "node-link": json.dumps(
            {"nodes": [{"id": n} for n in nodes], "edges": [{"source": a, "target": b, "dist": a} for a, b in edges]}
        ),
        "TAS_Benchmark": json.dumps(
            {"nodes": bridges, "links/ports": [{"source": a, "destination": b} for a, b in pairs]}
        ),
        "GraphML": "<graphml><graph>"
        + "".join(f"<node id='{n}' label='None'/>\n" for n in nodes)
        + "".join(f"<edge source='{a}' target='{b}'/>\n" for a, b in edges)
        + "</graph></graphml>",
        "GML": "graph [\n"
        + "".join(f"node [ id {n} ]\n" for n in nodes)
        + "".join(f"edge [ source {a} target {b} ]\n" for a, b in edges)
        + "]",
        "BRITE": f"Topology: ( {size} Nodes )\nNodes:\n"
        + "".join(f"{n} 1 1\n" for n in nodes)
        + "Edges:\n"
        + "".join(f"0 {a} {b} 1 1.5 10\n" for a, b in edges),
        "tsnkit": "link,q_num,rate,t_proc,t_prop\n" + "".join(f'"{edge}",8,1,2000,0\n' for edge in edges),
        "saved p4-utils": json.dumps(
            {
                "nodes": [{"id": name} for name in names],
                "links": [
                    {"node1": a, "node2": b, "port1": 1 + n % 2, "port2": 3 + n % 2} for n, (a, b) in enumerate(pairs)
                ],
            }
        ),
        "p4app": json.dumps({"targets": {"multiswitch": {"links": pairs}}}),
        "MiniEdit": json.dumps(
            {
                "controllers": [],
                "switches": [{"number": n, "opts": {"hostname": f"s{n}"}} for n in nodes],
                "links": [{"src": a, "dest": b} for a, b in pairs],
            }
        ),
        "containerlab": "topology:\n  nodes:\n"
        + "".join(f"    {name}: {{kind: bridge}}\n" for name in names)
        + "  links:\n"
        + "".join(f"  - endpoints: [{a}:eth{1 + n % 2}, {b}:eth{3 + n % 2}]\n" for n, (a, b) in enumerate(pairs)),
        "Graphviz": "graph {\n" + "".join(f"{a} -- {b}\n" for a, b in pairs) + "}",
        "SNDlib": "NODES (\n"
        + "".join(f"{name} ( 8 50 )\n" for name in names)
        + ")\nLINKS (\n"
        + "".join(f"L ( {a} {b} ) 100 0 0 0 ( )\n" for a, b in pairs)
        + ")",
        "SNDlib XML": "<network><nodes>"
        + "".join(f"<node id='{name}'/>\n" for name in names)
        + "</nodes><links>"
        + "".join(f"<link><source>{a}</source><target>{b}</target></link>\n" for a, b in pairs)
        + "</links></network>",
        "edge list": "".join(f"{a} {b}\n" for a, b in pairs),
        "CSV edges": "source,target,bw\n" + "".join(f"{a},{b},100\n" for a, b in pairs),
    }
    capture = (Path(__file__).parent.parent / "tests/fixtures/camera.pcap").read_bytes()
    frame = capture[40 : 40 + struct.unpack("<I", capture[32:36])[0]]
    records = b"".join(struct.pack("<IIII", n, 0, len(frame), len(frame)) + frame for n in range(10 * size))
    return {name: text.encode() for name, text in texts.items()} | {"pcap": capture[:24] + records}


def cost(path: Path) -> tuple[float, int]:
    """The least seconds of five readings, and the peak memory in kB. Asking for no switch ends it after reading."""
    demo = Path(__file__).parent.parent / "configs/demo.yaml"
    arguments = (
        ["replay", demo, path, "-o", f"{path}.out"] if path.name == "pcap" else ["counters", path, "--switch", "?"]
    )
    runs = []
    for _ in range(5):
        start = time.perf_counter()
        done = subprocess.run(
            ["/usr/bin/time", "-f", "%M", TREEGATE, *map(str, arguments)], capture_output=True, text=True
        )
        assert done.returncode == 0 or "no switch is named" in done.stderr, done.stderr
        runs.append((time.perf_counter() - start, int(done.stderr.split()[-1])))
    return min(runs)


def scaling() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for (name, small), large in zip(samples(5000).items(), samples(50_000).values(), strict=True):
            costs = []
            for content in (small, large):
                Path(folder, name).write_bytes(content)
                costs.append(cost(Path(folder, name)))
            (seconds, memory), (more_seconds, more_memory) = costs
            print(
                f"{name:14} {seconds:.3f} s, {memory // 1000} MB; {len(large) / len(small):.1f} times the bytes take",
                end=" ",
            )
            print(f"{more_seconds / seconds:.1f} times the time and {more_memory / memory:.1f} times the memory")


def plan_all(paths: Iterable[Path]) -> None:
    """Each is planned for a moment, straight from its file. Exit code 3 is a plan with rejections."""

    def outcome(path: Path) -> str:
        done = treegate("plan", path, "--time-limit", "20ms")
        return f"exit code {done.returncode}" + (
            "" if done.returncode in (0, 3) else f" for {path}: {done.stderr[-300:]}"
        )

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for result, count in Counter(pool.map(outcome, paths)).items():
            print(count, result)


def misses(task: Path, folder: Path) -> tuple[int, int]:
    """The frames of one cycle that tsnkit's simulator delivers late or never, and all frames."""
    simulation = importlib.import_module("tsnkit.simulation.tas").simulation
    log = simulation(str(task), f"{folder}/treegate", it=2, draw_results=False, disable_pbar=True)
    streams, gates, offsets = (
        list(csv.DictReader(path.open()))
        for path in (task, folder / "treegate-GCL.csv", folder / "treegate-OFFSET.csv")
    )
    released, late, frames = {row["stream"]: int(row["offset"]) for row in offsets}, 0, 0
    for stream, (_, arrivals) in zip(streams, log, strict=True):
        period, deadline = int(stream["period"]), int(stream["deadline"])
        assert len(ast.literal_eval(stream["dst"])) == 1
        for lap in range(int(gates[0]["cycle"]) // period):
            frames += 1
            late += (
                lap >= len(arrivals) or not 0 < arrivals[lap] - lap * period - released[stream["stream"]] <= deadline
            )
    return late, frames


def tsnkit() -> None:
    """Its generator's four topologies, with several kinds of periods, sizes and deadlines."""
    importlib.import_module("numpy").random.seed(1)
    generator, tally = importlib.import_module("tsnkit.data.generator").DatasetGenerator, Counter[str]()
    with tempfile.TemporaryDirectory() as name:
        with contextlib.redirect_stderr(io.StringIO()):
            generator(1, [30], [8], [2, 4], [1, 3, 4], [1, 4], [0, 1, 2, 3]).run(f"{name}/")
        for task in sorted(Path(name).glob("*_task.csv")):
            folder = task.with_suffix("")
            done = treegate("export", "tsnkit", task, "-o", folder)
            assert done.returncode in (0, 3), done.stderr
            # With rejections, the streams are numbered anew.
            late, frames = misses(task if done.returncode == 0 else folder / "task.csv", folder)
            tally.update(
                {
                    "instances": 1,
                    "rejected streams": done.stderr.count(" is rejected"),
                    "frames": frames,
                    "misses": late,
                }
            )
    print(dict(tally))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["scaling"]:
            scaling()
        case ["topohub"]:
            plan_all(Path(str(importlib.import_module("topohub").__file__)).parent.glob("data/**/*.json"))
        case ["instances", instances]:
            plan_all(Path(instances).glob("**/*.json"))
        case ["tsnkit"]:
            tsnkit()
        case _:
            sys.exit(__doc__)
