"""What unmodified programs lose beside a flood in `lab`, without a stream and with the one that `import` finds.

    sudo python benches/applications.py [udp] [rtp] [dds]

It needs tcpdump. `rtp` needs GStreamer's tools with the base and good plugins, and `dds` needs cyclonedds-tools.
TREEGATE names the command, which is by default the one that Cargo has built.
"""

import argparse
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from python_replay import ROOT, TREEGATE

SECONDS = 10
UDP = f"{sys.executable} {ROOT / 'benches/udp.py'}"
# A built-in switch keeps a link's rate only on a port that has a stream. `idle` is never sent.
CONFIG = """topology:
  defaults: {rate: 10Mbps, target: built-in}
  switches: [s1, s2]
  hosts: [a, b, c, d]
  links: [[s1, s2], [a, s1], [b, s1], [c, s2], [d, s2]]
streams:
  - {name: idle, talker: b, listeners: [d], period: 1s, size: 84B, shaper: cbs}
"""
# Cyclone DDS takes other ports in each run unless it is given an index.
DDS = "CYCLONEDDS_URI='<Discovery><ParticipantIndex>0</ParticipantIndex></Discovery>' ddsperf -u"
PICTURES = "video/x-raw,format=I420,width=320,height=240,framerate=30/1"
VIDEO = f"videotestsrc is-live=true num-buffers={30 * SECONDS} ! {PICTURES}"
COPY = "rtpstreampay ! fdsink async=false sync=false"


class Program(NamedTuple):
    sender: str
    receiver: str
    totals: Callable[[bytes, bytes], tuple[int, int]]
    """How many were sent and how many received, from the outputs of the two."""


def framed_packets(output: bytes) -> int:
    """Each has its length before it (RFC 4571)."""
    count = at = 0
    while at < len(output):
        at += 2 + int.from_bytes(output[at : at + 2], "big")
        count += 1
    return count


def dds_totals(_: bytes, receiver: bytes) -> tuple[int, int]:
    received, lost = map(int, re.findall(rb"total (\d+) lost (\d+)", receiver)[-1])
    return received + lost, received


PROGRAMS = {
    "udp": Program(
        f"{UDP} send 10.0.0.3 5005 300 400 {SECONDS}",
        f"{UDP} count 5005 {SECONDS + 3}",
        lambda sender, receiver: (int(sender), int(receiver)),
    ),
    "rtp": Program(
        f"gst-launch-1.0 -q {VIDEO} ! jpegenc ! rtpjpegpay ! tee name=t ! udpsink host=10.0.0.3 port=5004 t. ! {COPY}",
        f"timeout {SECONDS + 3} gst-launch-1.0 -q udpsrc port=5004 caps=application/x-rtp ! {COPY}",
        lambda sender, receiver: (framed_packets(sender), framed_packets(receiver)),
    ),
    "dds": Program(f"{DDS} -D {SECONDS} pub 200Hz size 200", f"{DDS} -D {SECONDS + 3} sub", dds_totals),
}


def trial(name: str, has_flood: bool) -> list[str]:
    """Lines for the lab's prompt. The flood starts a second late, when DDS has found its peer."""
    flood = f"b (sleep 1; {UDP} send 10.0.0.4 9 1400 1500 {SECONDS} >/dev/null) &"
    return [
        f"c sh receiver.sh >{name}.received &",
        "sh sleep 1",
        *[flood] * has_flood,
        f"a sh sender.sh >{name}.sent",
        "sh sleep 3",
    ]


def measure(name: str, min_jitter: str, folder: Path) -> None:
    program = PROGRAMS[name]
    for file, text in [("net.yaml", CONFIG), ("sender.sh", program.sender), ("receiver.sh", program.receiver)]:
        (folder / file).write_text(text)
    limits = f"--max-latency 200ms --min-jitter {min_jitter}"
    lines = [
        "pingall",
        "a ip neigh replace 10.0.0.3 lladdr 08:00:00:00:00:03 dev a-eth0 nud permanent",
        f"a timeout {SECONDS + 3} tcpdump -Z root -i a-eth0 -w seen.pcap 2>/dev/null &",
        *trial("captured", has_flood=False),
        *trial("without", has_flood=True),
        f"sh {TREEGATE} import net.yaml seen.pcap {limits} --output found.yaml && cp found.yaml $CONFIG",
        "reload",
        *trial("with", has_flood=True),
    ]
    lab = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh", TREEGATE, "lab", "net.yaml"]
    done = subprocess.run(
        [*lab, "--built-in"], input="\n".join(lines) + "\n", cwd=folder, capture_output=True, text=True
    )
    if "the new config is in force" not in done.stdout + done.stderr:
        raise SystemExit(done.stdout + done.stderr)
    print((folder / "found.yaml").read_text().removeprefix(CONFIG), end="")
    for run in ("without", "with"):
        sent, received = program.totals(*((folder / f"{run}.{end}").read_bytes() for end in ("sent", "received")))
        print(f"{name}, {run} the stream: {sent - received} of {sent} lost", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("programs", nargs="*", metavar="PROGRAM", default=list(PROGRAMS))
    parser.add_argument("--min-jitter", default="30ms", metavar="TIME", help="for `import`")
    args = parser.parse_args()
    for name in args.programs:
        with tempfile.TemporaryDirectory() as folder:
            measure(name, args.min_jitter, Path(folder))


if __name__ == "__main__":
    main()
