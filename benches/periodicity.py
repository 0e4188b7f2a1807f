"""`import CONFIG CAPTURE`: how many generated flows it classes rightly, and how fast it reads them.

    python benches/periodicity.py [--seed N]

TREEGATE names the command, which is by default the one that Cargo has built.
"""

import argparse
import itertools
import random
import re
import struct
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from python_replay import TREEGATE

FLOWS = 1000
FIRST_PORT = 10_000
CONFIG = "topology: {defaults: {rate: 100Gbps}, switches: [s], hosts: [a, b], links: [[a, s], [b, s]]}\n"


class Kind(NamedTuple):
    name: str
    is_periodic: bool
    times: Callable[[int], list[float]]
    """Of so many frames, in periods."""


def sums(gap: Callable[[], float], count: int) -> list[float]:
    return list(itertools.accumulate(max(gap(), 1e-6) for _ in range(count)))


def timer(count: int, burst: int = 1) -> list[float]:
    jitter = random.uniform(0, 0.2)
    starts = [number + random.uniform(0, jitter) for number in range(count // burst)]
    return [start + part / 200 for start in starts for part in range(burst)]


def normal_gaps(count: int, percents: range, pattern: int = 1) -> list[float]:
    deviation = random.choice(percents) / 100
    factors = itertools.cycle([random.random() for _ in range(pattern - 1)] + [1])
    return sums(lambda: random.gauss(1, deviation) * next(factors), count)


OURS = [
    Kind("a timer, with up to 20% jitter", True, timer),
    Kind("the same in bursts of 2 to 5", True, lambda count: timer(count, random.randint(2, 5))),
    Kind("Poisson", False, lambda count: sums(lambda: random.expovariate(1), count)),
    Kind("gaps from 0.2 to 1.8 of their mean", False, lambda count: sums(lambda: random.uniform(0.2, 1.8), count)),
]
# The parameters of the data set in uni-tue-kn/tsn-unaware-integration, whose flows have 36 gaps.
PUBLISHED = [
    Kind("normal gaps, deviating by 0 to 4%", True, lambda count: normal_gaps(count, range(5))),
    Kind("the same in patterns of 2 to 4", True, lambda count: normal_gaps(count, range(5), random.randint(2, 4))),
    Kind("normal gaps, deviating by 5 to 99%", False, lambda count: normal_gaps(count, range(5, 100))),
]


def frame(port: int) -> bytes:
    ethernet = bytes.fromhex("080000000002 080000000001 0800")
    ip = bytes.fromhex("4500 002e 0000 4000 4011 0000 0a000001 0a000002")
    return ethernet + ip + struct.pack("!4H", 40_000, port, 26, 0) + bytes(18)


def write_capture(path: Path, kinds: list[Kind], frames: int) -> None:
    sent = []
    for port, kind in enumerate(kinds, FIRST_PORT):
        period, start, packet = 10 ** random.uniform(5.5, 8), random.uniform(0, 1e9), frame(port)
        sent += [(int(start + period * at), packet) for at in kind.times(frames)]
    with path.open("wb") as file:
        file.write(struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 65535, 1))
        for nanos, packet in sorted(sent):
            file.write(struct.pack("<IIII", *divmod(nanos, 10**9), len(packet), len(packet)) + packet)


def measure(choice: list[Kind], frames: int, folder: Path) -> None:
    kinds = [choice[number % len(choice)] for number in range(FLOWS)]
    (folder / "net.yaml").write_text(CONFIG)
    write_capture(folder / "seen.pcap", kinds, frames)
    start = time.perf_counter()
    command = [TREEGATE, "import", "net.yaml", "seen.pcap"]
    config = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout
    seconds = time.perf_counter() - start

    periodic = set(map(int, re.findall(r"destination_port: (\d+)", config)))
    right = Counter(kind.name for port, kind in enumerate(kinds, FIRST_PORT) if (port in periodic) == kind.is_periodic)
    print(f"{FLOWS} flows of {frames} frames: {right.total()} classed rightly, in {seconds:.2f} s")
    for kind in choice:
        print(f"  {kind.name}: {right[kind.name]} of {kinds.count(kind)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seed", type=int, default=1)
    random.seed(parser.parse_args().seed)
    with tempfile.TemporaryDirectory() as folder:
        for choice, frames in [(OURS, 1000), (OURS, 50), (PUBLISHED, 37)]:
            measure(choice, frames, Path(folder))


if __name__ == "__main__":
    main()
