"""A program that runs beside a Mininet network, with its output in a file."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

from .._native import Error

TREEGATE = [sys.executable, "-m", "treegate"]
STARTUP_SECONDS = 60


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def is_listening(port: int) -> bool:
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


class Process:
    def __init__(self, name: str, command: list[str]) -> None:
        self.name = name
        self._output = tempfile.TemporaryFile()  # noqa: SIM115, since it lives as long as the process
        try:
            # In a session of its own, so that Ctrl-C at Mininet's prompt does not end it.
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=self._output, stderr=self._output, start_new_session=True
            )
        except OSError as cause:
            raise Error(f"cannot start {name}: {cause}") from cause

    def log(self) -> str:
        descriptor = self._output.fileno()
        return os.pread(descriptor, os.fstat(descriptor).st_size, 0).decode(errors="replace")

    def wait(self, is_ready: Callable[[], bool]) -> None:
        deadline = time.monotonic() + STARTUP_SECONDS
        while not is_ready():
            if self._process.poll() is not None:
                raise Error(f"{self.name} has ended:\n{self.log()}")
            if time.monotonic() > deadline:
                raise Error(f"{self.name} was not ready within {STARTUP_SECONDS} s:\n{self.log()}")
            time.sleep(0.05)

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        self._output.close()
