"""How far a schedule has to be stretched in Mininet: the share of frames on time beside a flood, by `time_scale`.

Run it as root in the project's root, after a release build:

    python benches/time_scale.py built-in 200 100 50
    python benches/time_scale.py bmv2 5000 2000
    python benches/time_scale.py built-in 100 --ring 10
"""

import argparse
import re
import subprocess
import tempfile
from pathlib import Path


def factory() -> str:
    return Path("configs/factory.yaml").read_text().replace("../topologies", str(Path("topologies").resolve()))


def ring(size: int) -> str:
    """A host on each switch sends one stream half way round."""
    numbers = range(size)
    links = [f"[s{n}, s{(n + 1) % size}], [h{n}, s{n}]" for n in numbers]
    streams = [
        f"  - {{name: f{n}, talker: h{n}, listeners: [h{(n + size // 2) % size}], period: 500us, size: 200B,"
        f" max_latency: {4 * size}us}}\n"
        for n in numbers
    ]
    return (
        f"topology:\n  switches: [{', '.join(f's{n}' for n in numbers)}]\n"
        f"  hosts: [{', '.join(f'h{n}' for n in numbers)}]\n  links: [{', '.join(links)}]\n"
        f"tas:\n  time_scale: auto\n  policing: drop\nstreams:\n{''.join(streams)}"
    )


def on_time(binary: str, config: str, kind: str, command: str) -> str:
    """The lab's last line, from a network namespace of its own."""
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
        file.write(config)
        file.flush()
        lab = [binary, "lab", file.name, *["--built-in"] * (kind == "built-in")]
        isolated = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh", *lab]
        done = subprocess.run(isolated, input=f"{command}\n", capture_output=True, text=True)
    verdict = re.search(r"\d+ of \d+ frames were on time \(.*?\)", done.stdout + done.stderr)
    if not verdict:
        raise SystemExit(done.stdout + done.stderr)
    return verdict[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kind", choices=["built-in", "bmv2"])
    parser.add_argument("scales", type=int, nargs="+")
    parser.add_argument("--ring", type=int, metavar="SWITCHES", help="instead of configs/factory.yaml")
    parser.add_argument("--seconds", type=int, default=30)
    parser.add_argument("--quiet", action="store_true", help="with no flood")
    parser.add_argument("--binary", default="target/release/treegate")
    args = parser.parse_args()
    config = ring(args.ring) if args.ring else factory()
    command = f"streams {'quiet' if args.quiet else 'flood'} {args.seconds}"
    for scale in args.scales:
        stretched = config.replace("time_scale: auto", f"time_scale: {scale}")
        print(f"{args.kind}, time_scale {scale}: {on_time(args.binary, stretched, args.kind, command)}", flush=True)


if __name__ == "__main__":
    main()
