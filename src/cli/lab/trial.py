"""The prompt's `streams`: `treegate talk` on every talker, `treegate listen` on every listener, and the verdict."""

from __future__ import annotations

import contextlib
import json
import signal
import subprocess
import time
from collections.abc import Iterator
from typing import Any

from driver import Failure
from lab import STATE, Lab
from mininet.log import output
from mininet.node import Node

USAGE = "usage: streams [quiet|flood] [SECONDS] [rogue=STREAM]"
SECONDS = 3
LEAST_PERIODS = 4
FAULTS = {
    "late": "late",
    "early": "early",
    "lost": "lost",
    "doubled": "doubled",
    "reordered": "out of order",
    "excess": "beyond its rate",
    "wrong_size": "of the wrong size",
}

# A stream as the API gives it, and a row of `listen --json`.
Stream = dict[str, Any]
Verdict = dict[str, Any]


@contextlib.contextmanager
def child(node: Node, command: list[str], stdin: int = subprocess.DEVNULL) -> Iterator[subprocess.Popen[str]]:
    """A program on a node, which ends with the block."""
    with node.popen(command, stdin=stdin, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def run(lab: Lab, words: list[str]) -> None:
    lab.wait(lab.api.is_settled)
    streams = [stream for stream in lab.api.get("/v1/streams") if not stream["rejected"]]
    if not streams:
        raise Failure("the plan has no stream; add one to the config and `reload`, or `post streams JSON`")
    longest_period = max(stream["stretched_period_ns"] for stream in streams) / 1e9
    seconds, floods, rogue = max(SECONDS, LEAST_PERIODS * longest_period), [False, True], None
    for word in words:
        if word in ("quiet", "flood"):
            floods = [word == "flood"]
        elif word.startswith("rogue="):
            rogue = next((stream for stream in streams if stream["name"] == word.removeprefix("rogue=")), None)
            if rogue is None:
                raise Failure(f"the plan has no stream `{word.removeprefix('rogue=')}`")
        elif word.removesuffix("s").isdecimal() and int(word.removesuffix("s")) > 0:
            seconds = int(word.removesuffix("s"))
        else:
            raise Failure(USAGE)
    if seconds > 3600:
        raise Failure(f"this would take {seconds:.0f} s, and the limit is an hour")
    for is_flooded in floods:
        company = "beside a flood of other traffic" if is_flooded else "with no other traffic"
        output(f"Sending for {seconds:g} s, {company}{', and ' + rogue['name'] + ' far too often' if rogue else ''}.\n")
        verdicts = exchange(lab, streams, seconds, is_flooded, rogue)
        show(verdicts, streams[0]["time_scale"], rogue)


def exchange(lab: Lab, streams: list[Stream], seconds: float, is_flooded: bool, rogue: Stream | None) -> list[Verdict]:
    nodes = nodes_by_name(lab)
    with contextlib.ExitStack() as stack:

        def start(command: str, host: str, *flags: str) -> subprocess.Popen[str]:
            if host not in nodes:
                raise Failure(f"{host} is not one of the lab's hosts")
            interfaces = [f"--interface={name}" for name in nodes[host].intfNames()]
            plan = [lab.spec["config"], f"--controller={STATE}"]
            words = [lab.treegate, command, *plan, f"--host={host}", *interfaces, "--json", *flags]
            return stack.enter_context(child(nodes[host], words))

        hosts = {host for stream in streams for host in stream["listeners"]}
        listeners = [start("listen", host) for host in sorted(hosts)]
        for listener in listeners:
            await_listening(listener)
        talkers = []
        for host in sorted({stream["talker"] for stream in streams}):
            flags = [f"--duration={round(seconds * 1000)}ms", *["--flood"] * is_flooded]
            flags += [f"--rogue={rogue['name']}"] if rogue and rogue["talker"] == host else []
            talkers.append(start("talk", host, *flags))
        for talker in talkers:
            result_of(talker)
        # A frame that has missed its window takes the next one.
        time.sleep(max(stream["stretched_period_ns"] for stream in streams) / 1e9 + 0.1)
        for listener in listeners:
            listener.send_signal(signal.SIGINT)
        verdicts = [verdict for listener in listeners for verdict in result_of(listener)["streams"]]
    order = {stream["name"]: index for index, stream in enumerate(streams)}
    return sorted(verdicts, key=lambda verdict: order.get(verdict["name"], len(order)))


def nodes_by_name(lab: Lab) -> dict[str, Node]:
    """By the controller's names. It has its own for the hosts that it has learned."""
    by_mac = {host["mac"]: lab.net[host["name"]] for host in lab.spec["hosts"]}
    known = lab.api.get("/v1/topology")["hosts"]
    learned = {host["name"]: by_mac[host["mac"]] for host in known if host["mac"] in by_mac}
    return {host["config_name"]: lab.net[host["name"]] for host in lab.spec["hosts"]} | learned


def await_listening(listener: subprocess.Popen[str]) -> None:
    said = ""
    for line in listener.stderr or []:
        if "INFO listening for" in line:
            return
        said += line
    raise Failure(said.strip())


def result_of(process: subprocess.Popen[str]) -> Any:
    result, log = process.communicate()
    if not result:
        raise Failure(log.strip())
    return json.loads(result)


def duration(nanoseconds: int | None) -> str:
    if nanoseconds is None:
        return "-"
    for unit, factor in (("s", 1e9), ("ms", 1e6), ("us", 1e3)):
        if nanoseconds >= factor:
            return f"{nanoseconds / factor:.4g}{unit}"
    return f"{nanoseconds}ns"


def describe(verdict: Verdict) -> str:
    if verdict["received"] == 0:
        return "nothing arrived"
    faults = ", ".join(f"{verdict[key]} {text}" for key, text in FAULTS.items() if verdict[key])
    return faults or ("on time" if verdict["kept"] else "over its max_jitter")


def show(verdicts: list[Verdict], time_scale: int, rogue: Stream | None) -> None:
    rows = [["stream", "at", "received", "most latency", "jitter", "bound", "verdict"]]
    for verdict in verdicts:
        times = [duration(time) for time in (verdict["latency_ns"]["max"], verdict["jitter_ns"], verdict["bound_ns"])]
        rows.append([verdict["name"], verdict["at"], str(verdict["received"]), *times, describe(verdict)])
    widths = [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
    for row in rows:
        output("".join(f"  {cell:{width}}" for cell, width in zip(row, widths, strict=True)).rstrip() + "\n")

    judged = [verdict for verdict in verdicts if not rogue or verdict["name"] != rogue["name"]]
    due = sum(verdict["received"] + verdict["lost"] for verdict in judged)
    on_time = sum(verdict["received"] - verdict["late"] - verdict["early"] for verdict in judged)
    whose = " of the other streams" if rogue else ""
    scaled = f" Times are scaled back by {time_scale}." if time_scale > 1 else ""
    output(f"{on_time} of {due} frames{whose} were on time ({100 * on_time / max(due, 1):.2f}%).{scaled}\n")
