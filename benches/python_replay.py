"""A million frames through the Python `replay` and through the command: python benches/python_replay.py

It needs the package installed. TREEGATE names the command, which is by default the one that Cargo has built.
"""

import os
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parent.parent
TREEGATE = os.environ.get("TREEGATE", str(ROOT / "target/release/treegate"))
FRAMES = 1_000_000
ROUNDS = 3
SCRIPT = """
import pathlib, sys, treegate
config, capture, output = map(pathlib.Path, sys.argv[1:])
print(treegate.plan(config).replay(capture, output=output).frames)
"""


def write_capture(path: Path, frames: int) -> None:
    """The first frame of the camera's capture, once a millisecond."""
    sample = (ROOT / "tests/fixtures/camera.pcap").read_bytes()
    frame = sample[40 : 40 + struct.unpack("<I", sample[32:36])[0]]
    with path.open("wb") as file:
        file.write(sample[:24])
        for number in range(frames):
            file.write(struct.pack("<IIII", number // 1000, number % 1000 * 1000, len(frame), len(frame)) + frame)


def seconds(command: list[str | Path]) -> float:
    start = time.perf_counter()
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    assert str(FRAMES) in output, output
    return time.perf_counter() - start


def main() -> None:
    config = ROOT / "configs/demo.yaml"
    with tempfile.TemporaryDirectory() as folder:
        capture = Path(folder, "many.pcap")
        output = Path(folder, "out")
        write_capture(capture, FRAMES)
        command, python = [], []
        for _ in range(ROUNDS):
            command.append(seconds([TREEGATE, "replay", config, capture, "--output", output]))
            python.append(seconds([sys.executable, "-c", SCRIPT, config, capture, output]))
    print(f"command {min(command):.2f} s, Python {min(python):.2f} s: {min(python) / min(command):.2f} times")


if __name__ == "__main__":
    main()
