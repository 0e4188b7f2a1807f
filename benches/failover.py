"""What a cut costs on real interfaces, and whether load fails a healthy link.

    sudo python benches/failover.py gap [--cuts N]
    sudo python benches/failover.py overload [--seconds N]

`gap` needs Mininet and BMv2. TREEGATE names the command, which is by default the one that Cargo has built.
"""

import argparse
import json
import multiprocessing
import os
import re
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from python_replay import TREEGATE

TRIANGLE = """topology:
  defaults: {{target: {target}}}
  switches: [s1, s2, s3]
  hosts: [h1, h2, h3]
  links: [["s1:1", "s2:2"], ["s2:1", "s3:2"], ["s3:1", "s1:2"], [h1, "s1:3"], [h2, "s2:3"], [h3, "s3:3"]]
"""
SWITCHES = (1, 2, 3)
# A link that has been up for less than this counts as flapping, and is held down for longer.
STEADY_SECONDS = 11
BUSY_LOOPS = 4


def config(target: str, interval: str | None) -> str:
    return TRIANGLE.format(target=target) + (f"failover: {{interval: {interval}}}\n" if interval else "")


def gaps(target: str, interval: str | None, cuts: int, path: Path) -> list[int]:
    """Milliseconds of traffic. The cuts go round the triangle, so that each link has time to settle."""
    path.write_text(config(target, interval))
    lines = ["pingall"]
    for cut in range(cuts):
        near, far = cut % 3 + 1, (cut + 1) % 3 + 1
        lines += [f"cut s{near} s{far} h{near} h{far}", f"sh sleep {STEADY_SECONDS / 3 - 2:.1f}"]
    command = [TREEGATE, "lab", str(path), *["--built-in"] * (target == "built-in")]
    done = subprocess.run(command, input="\n".join(lines) + "\n", capture_output=True, text=True)
    found = re.findall(r"which is (\d+) ms of traffic; 0 doubled", done.stdout + done.stderr)
    if len(found) != cuts:
        raise SystemExit(done.stdout + done.stderr)
    return list(map(int, found))


def gap(cuts: int, path: Path) -> None:
    cases = [("built-in", None), ("built-in", "10ms"), ("built-in", "1ms"), ("bmv2", None), ("bmv2", "10ms")]
    for target, interval in cases:
        lost = gaps(target, interval, cuts, path)
        hellos = f"hellos every {interval}" if interval else "no failover"
        print(f"{target}, {hellos}: {min(lost)} to {max(lost)} ms, median {statistics.median(lost):g}", flush=True)


def cable(near: str, far: str) -> None:
    subprocess.run(["ip", "link", "add", near, "type", "veth", "peer", "name", far], check=True)
    for end in (near, far):
        Path(f"/proc/sys/net/ipv6/conf/{end}/disable_ipv6").write_text("1")
        subprocess.run(["ip", "link", "set", end, "up"], check=True)


def flood(host: int) -> None:
    """As fast as it can, to both other hosts, so that each link is loaded both ways."""
    macs = {number: bytes([8, 0, 0, 0, 0, number]) for number in SWITCHES}
    frames = [macs[other] + macs[host] + b"\x88\xb5" + bytes(1400) for other in SWITCHES if other != host]
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as sender:
        sender.bind((f"h{host}-eth0", 0))
        while True:
            for frame in frames:
                sender.send(frame)


def spin() -> None:
    while True:
        pass


def start(stack: ExitStack, arguments: list[str], log: Path) -> None:
    output = stack.enter_context(log.open("w"))
    process = stack.enter_context(subprocess.Popen([TREEGATE, *arguments], stdout=output, stderr=output))
    stack.callback(process.terminate)


def overload(seconds: int, path: Path) -> None:
    """Each switch is a process of its own, so one can be held up while its neighbours run."""
    path.write_text(config("built-in", "1ms"))
    for number in SWITCHES:
        cable(f"s{number}-eth1", f"s{number % 3 + 1}-eth2")
        cable(f"s{number}-eth3", f"h{number}-eth0")
    with ExitStack() as stack:
        for number in SWITCHES:
            ports = [f"--interface={port}@s{number}-eth{port}" for port in (1, 2, 3)]
            identity = [f"--listen=127.0.0.1:{50050 + number}", f"--device-id={number}"]
            start(stack, ["switch", *identity, *ports], path.with_name(f"s{number}.log"))
        time.sleep(1)
        start(stack, ["run", str(path)], path.with_name("controller.log"))
        time.sleep(2)
        loads = [multiprocessing.Process(target=flood, args=(host,)) for host in SWITCHES]
        loads += [multiprocessing.Process(target=spin) for _ in range(BUSY_LOOPS)]
        for load in loads:
            load.start()
            stack.callback(load.terminate)
        time.sleep(seconds)
        for load in loads:
            load.terminate()
        switches = json.loads(subprocess.check_output([TREEGATE, "counters", str(path), "--json"]))["switches"]
        failures = path.with_name("controller.log").read_text().count("is down")
    cells = [port for switch in switches for port in switch["ports"]]
    received = sum(port["received"]["packets"] for port in cells)
    dropped = sum(switch["drops"].get("queue_full", 0) for switch in switches)
    print(f"{seconds} s: {received} frames received, {dropped} dropped at full queues")
    print(f"{failures} links reported down, {sum(port['repaired'] for port in cells)} frames repaired")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=["gap", "overload"])
    parser.add_argument("--cuts", type=int, default=6, metavar="N")
    parser.add_argument("--seconds", type=int, default=600, metavar="N")
    args = parser.parse_args()
    if "IN_NAMESPACE" not in os.environ:
        os.execvp("unshare", ["unshare", "--net", "env", "IN_NAMESPACE=1", sys.executable, *sys.argv])
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "triangle.yaml"
        if args.study == "gap":
            gap(args.cuts, path)
        else:
            overload(args.seconds, path)


if __name__ == "__main__":
    main()
