"""The Thales "Resilient TSN" challenge: a plan for its streams, and a new one after each link's failure.

The data has no licence, so give your own copy of TSN_Streams.txt, from github.com/ecrtsorg/challenge2025-tsn.
Run it in the project's root, after a release build:

    python benches/avionics.py TSN_Streams.txt
    python benches/avionics.py TSN_Streams.txt --write avionics.yaml
"""

import argparse
import json
import re
import subprocess
import tempfile
import time
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

Link = tuple[str, str]
Json = dict[str, Any]

# The preamble and the inter-frame gap.
OVERHEAD = 20
# In periods, by class. Classes 0 and 1 have no deadline, and are treegate's other traffic.
DEADLINES = {7: 0.5, 6: 1, 5: 1, 4: 2, 3: 2, 2: 2}
JITTER = 0.2


@dataclass
class Stream:
    name: str
    period: int
    sizes: tuple[int, int]
    traffic_class: int
    utility: float
    path: list[str]

    def links(self) -> list[Link]:
        return [(min(ends), max(ends)) for ends in pairwise(self.path)]

    def keys(self, is_pinned: bool) -> Json:
        keys: Json = {
            "name": self.name,
            "talker": self.path[0],
            "listeners": self.path[-1:],
            "period": f"{self.period}ns",
            "size": {"min": self.sizes[0] + OVERHEAD, "max": self.sizes[1] + OVERHEAD},
            "max_latency": f"{round(self.period * DEADLINES[self.traffic_class])}ns",
            "utility": self.utility,
        }
        if self.traffic_class == 7:
            keys["max_jitter"] = f"{round(self.period * JITTER)}ns"
        else:
            keys |= {"shaper": "auto", "queue": self.traffic_class}
        return keys | ({"path": self.path} if is_pinned else {})


def read(path: Path) -> list[Stream]:
    fields: dict[str, dict[str, str]] = defaultdict(dict)
    for name, key, value in re.findall(r"^(\w+)\.(\w+)\s*=\s*(.*?)\s*$", path.read_text(), re.MULTILINE):
        fields[name][key] = value
    if not fields:
        raise SystemExit(f"{path} has no line such as `NAME.period = 800000`")
    try:
        return [
            Stream(
                name,
                int(own["period"]),
                (int(own["minFrameSize"]), int(own["maxFrameSize"])),
                int(own["trafficClass"].removeprefix("TC")),
                float(own["utility"].replace(",", ".")),
                own["path"].split(),
            )
            for name, own in fields.items()
        ]
    except (KeyError, ValueError) as cause:
        raise SystemExit(f"{path}: a stream has a missing or bad field: {cause}") from cause


def config(streams: list[Stream], failed: Link | None = None) -> str:
    """Streams keep the challenge's paths, unless those take the failed link."""
    nodes = sorted({node for stream in streams for node in stream.path})
    topology = {
        "switches": [node for node in nodes if node.startswith("SW")],
        "hosts": [node for node in nodes if not node.startswith("SW")],
        "links": sorted({link for stream in streams for link in stream.links() if link != failed}),
    }
    timed = [stream.keys(failed not in stream.links()) for stream in streams if stream.traffic_class in DEADLINES]
    lines = "".join(f"  - {json.dumps(keys)}\n" for keys in timed)
    return f"topology: {json.dumps(topology)}\ntas: {{talker_gates: true}}\nstreams:\n{lines}"


def plan(binary: str, folder: Path, name: str, text: str, *flags: str) -> tuple[Json, float]:
    """The plan's `tas` section once it has passed `verify` and `simulate`, and the seconds that planning took."""
    source, output = folder / f"{name}.yaml", folder / f"{name}.json"
    source.write_text(text)
    start = time.perf_counter()
    done = subprocess.run([binary, "plan", source, "--output", output, *flags], capture_output=True, text=True)
    seconds = time.perf_counter() - start
    checks = [["verify", str(source), str(output)], ["simulate", str(source), "--plan", str(output), "--runs", "10"]]
    for result in [done, *(subprocess.run([binary, *check], capture_output=True, text=True) for check in checks)]:
        if result.returncode not in (0, 3):
            raise SystemExit(result.stdout + result.stderr)
    return json.loads(output.read_text())["tas"], seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("streams", type=Path)
    parser.add_argument("--write", type=Path, metavar="CONFIG", help="only convert")
    parser.add_argument("--binary", default="target/release/treegate")
    args = parser.parse_args()
    streams = read(args.streams)
    if args.write:
        args.write.write_text(config(streams))
        return
    classes = {stream.name: stream.traffic_class for stream in streams}

    def summary(tas: Json, seconds: float) -> str:
        shaped, rejected = (Counter(classes[s["name"]] for s in tas.get(key, [])) for key in ("shaped", "rejected"))
        return (
            f"{seconds:.2f} s, {len(tas['streams'])} scheduled, "
            f"{shaped.total()} shaped {dict(sorted(shaped.items()))}, "
            f"{rejected.total()} rejected {dict(sorted(rejected.items()))}, {len(tas.get('moved', []))} moved"
        )

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print("all links:", summary(*plan(args.binary, folder, "whole", config(streams))))
        trunks = {link for stream in streams for link in stream.links() if all(end.startswith("SW") for end in link)}
        for link in sorted(trunks):
            flags = ["--previous", str(folder / "whole.json")]
            print(
                f"without {' - '.join(link)}:",
                summary(*plan(args.binary, folder, "cut", config(streams, link), *flags)),
            )


if __name__ == "__main__":
    main()
