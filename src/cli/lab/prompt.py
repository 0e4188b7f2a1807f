"""Mininet's prompt, with the lab's own commands."""

from __future__ import annotations

import json
import os
import shlex
import subprocess
import sys
from urllib.parse import quote

import cut
import trial
from driver import Failure
from lab import CONTROLLER, FOLDER, STATE, Lab
from mininet.cli import CLI
from mininet.log import error, output

INTENTS = ("groups", "streams")


def split(line: str) -> list[str]:
    try:
        return shlex.split(line)
    except ValueError as cause:
        raise Failure(str(cause).lower()) from cause


class Prompt(CLI):  # type: ignore[misc]
    def __init__(self, lab: Lab) -> None:
        self.lab = lab
        self.show_warnings()
        if sys.stdin.isatty():
            super().__init__(lab.net)
            return
        # Mininet passes its input on to a host's command, which would swallow the rest of a script.
        silent, other_end = os.pipe()
        with open(silent) as no_input, open(other_end, "w"):
            super().__init__(lab.net, stdin=no_input)

    def onecmd(self, line: str) -> bool:
        is_over = False
        try:
            is_over = super().onecmd(line)
        except Failure as cause:
            error(f"{cause}\n")
        self.show_warnings()
        return is_over

    def show_warnings(self) -> None:
        for warning in self.lab.new_warnings():
            output(f"warning: {warning}\n")

    def do_streams(self, line: str) -> None:
        """Send all streams and judge them, alone and beside a flood: streams [quiet|flood] [SECONDS] [rogue=STREAM]
        A rogue's talker sends that stream far too often."""
        trial.run(self.lab, split(line))

    def do_link(self, line: str) -> None:
        """Cut or mend a link: link s1 s2 down|up
        Of parallel links, `link s1:3 s2 down` picks the one on port 3 of s1.
        It loses every frame, but its interfaces stay up: BMv2 stalls when one goes down."""
        words = line.split()
        usage = "usage: link NODE[:PORT] NODE[:PORT] down|up"
        if len(words) != 3 or words[2] not in ("up", "down"):
            raise Failure(usage)
        cut.set_link(cut.interfaces_between(self.lab, words[:2], usage), is_up=words[2] == "up")

    def do_cut(self, line: str) -> None:
        """Cut a link under traffic, and count what is lost: cut s1 s2 SENDER RECEIVER [GROUP]
        UDP datagrams flow for three seconds. The link is cut after the first, and mended at the end."""
        cut.under_traffic(self.lab, line.split())

    def do_switch(self, line: str) -> None:
        """End a switch, or start it again with empty tables: switch s1 stop|start"""
        words = line.split()
        if len(words) != 2 or words[0] not in self.lab.switches or words[1] not in ("stop", "start"):
            raise Failure("usage: switch SWITCH stop|start")
        self.lab.set_switch(words[0], is_running=words[1] == "start")

    def do_controller(self, line: str) -> None:
        """Kill the controller, or start it again from its state file: controller stop|start|restart"""
        if line.strip() not in ("stop", "start", "restart"):
            raise Failure("usage: controller stop|start|restart")
        self.lab.stop(CONTROLLER)
        if line.strip() != "stop":
            self.lab.start_controller()
            self.lab.wait(self.lab.api.is_settled)
            output("the controller leads again\n")

    def do_reload(self, line: str) -> None:
        """Have the controller read its config again: reload
        The file is $CONFIG. Mininet's hosts and links stay as they are."""
        if self.lab.reload():
            output("the new config is in force\n")

    def do_post(self, line: str) -> None:
        """Add a group or a stream, with the config's keys: post groups|streams JSON"""
        kind, _, body = line.strip().partition(" ")
        if kind not in INTENTS or not body:
            raise Failure("usage: post groups|streams JSON")
        self.change("POST", f"/v1/{kind}", body.strip().strip("'"))

    def do_delete(self, line: str) -> None:
        """Remove what was posted: delete groups|streams NAME"""
        words = split(line)
        if len(words) != 2 or words[0] not in INTENTS:
            raise Failure("usage: delete groups|streams NAME")
        self.change("DELETE", f"/v1/{words[0]}/{quote(words[1], safe='')}", None)

    def change(self, method: str, route: str, body: str | None) -> None:
        status, text = self.lab.api.call(method, route, body)
        if status >= 400:
            raise Failure(f"refused: {json.loads(text)['error']}")
        self.lab.wait(self.lab.api.is_settled)
        output(f"{text or 'removed'}\n")

    def do_counters(self, line: str) -> None:
        """Show what the switches have received, sent, dropped, policed and repaired: counters [SWITCH]"""
        only = [f"--switch={name}" for name in split(line)[:1]]
        subprocess.run([self.lab.treegate, "counters", self.lab.spec["config"], "--controller", STATE, *only])

    def do_log(self, line: str) -> None:
        """Show the end of the controller's log, or of a switch's: log [SWITCH]"""
        if line.strip() and line.strip() not in self.lab.switches:
            raise Failure("usage: log [SWITCH]")
        output("".join(self.lab.log(line.strip() or CONTROLLER).read_text().splitlines(keepends=True)[-20:]))

    def do_api(self, line: str) -> None:
        """Ask the controller: api topology.yaml|groups|streams|policing|protection|switches|events|..."""
        _, text = self.lab.api.call("GET", "/v1/" + line.strip())
        if text.startswith("["):
            text = "\n".join(json.dumps(item) for item in json.loads(text))
        output(text.rstrip() + "\n")

    def do_iperf(self, line: str) -> None:
        """Measure TCP throughput for three seconds: iperf [HOST HOST]
        Mininet's own command would kill every iperf on the machine."""
        self.measure("tcp", "0", line.split(), "iperf [HOST HOST]")

    def do_iperfudp(self, line: str) -> None:
        """Send UDP at a rate such as 10M for three seconds, and measure what arrives: iperfudp [RATE [HOST HOST]]"""
        rate, *hosts = line.split() or ["10M"]
        self.measure("udp", rate, hosts, "iperfudp [RATE [HOST HOST]]")

    def measure(self, protocol: str, rate: str, names: list[str], usage: str) -> None:
        hosts = [host.name for host in self.mn.hosts]
        names = names or hosts[:1] + hosts[-1:]
        if len(names) != 2 or not all(name in hosts for name in names):
            raise Failure(f"usage: {usage}")
        client, server = (self.mn[name] for name in names)
        program = [sys.executable, "-I", str(FOLDER / "throughput.py"), protocol, server.IP()]
        with trial.child(server, [*program, "receive"]) as receiver:
            port = receiver.stdout.readline().strip() if receiver.stdout else ""
            with trial.child(client, [*program, port, rate]) as sender:
                _, complaint = sender.communicate()
            if sender.returncode != 0:
                raise Failure(complaint.strip())
            result, complaint = receiver.communicate()
        output(f"{client.name} -> {server.name}: {(result or complaint).strip()}\n")
