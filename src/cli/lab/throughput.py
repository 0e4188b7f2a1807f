"""The two ends of the prompt's `iperf`: `tcp|udp ADDRESS receive`, or `tcp|udp ADDRESS PORT RATE`."""

from __future__ import annotations

import contextlib
import socket
import sys
import time

SECONDS = 3
# How long either end waits for the other.
TIMEOUT_SECONDS = 10
DATAGRAM_BYTES = 1470
PREFIXES = {"K": 1e3, "M": 1e6, "G": 1e9}


def receive(end: socket.socket, address: str) -> None:
    """Prints its port, and then what arrived in the three seconds after the first bytes."""
    end.bind((address, 0))
    if end.type == socket.SOCK_STREAM:
        end.listen()
    print(end.getsockname()[1], flush=True)
    if end.type == socket.SOCK_STREAM:
        end = end.accept()[0]
        end.settimeout(TIMEOUT_SECONDS)
    total = len(end.recv(1 << 16))
    deadline = time.monotonic() + SECONDS
    with contextlib.suppress(TimeoutError):
        while (left := deadline - time.monotonic()) > 0:
            end.settimeout(left)
            if not (data := end.recv(1 << 16)):
                break
            total += len(data)
    print(f"{8 * total / SECONDS / 1e6:.3g} Mbit/s")


def send(end: socket.socket, address: str, port: int, rate: str) -> None:
    """A rate of 0 is as fast as the socket takes it."""
    try:
        bits_a_second = float(rate.upper().rstrip("KMG")) * PREFIXES.get(rate[-1].upper(), 1)
    except ValueError:
        sys.exit(f"`{rate}` is not a rate such as 10M")
    end.connect((address, port))
    chunk = bytes(1 << 16 if end.type == socket.SOCK_STREAM else DATAGRAM_BYTES)
    start, sent = time.monotonic(), 0
    end.settimeout(SECONDS)
    # The receiver may be done a moment earlier.
    with contextlib.suppress(TimeoutError, ConnectionError):
        while (elapsed := time.monotonic() - start) < SECONDS:
            if bits_a_second > 0 and 8 * sent / bits_a_second > elapsed:
                time.sleep(min(8 * sent / bits_a_second, SECONDS) - elapsed)
            else:
                sent += end.send(chunk)


def main() -> None:
    protocol, address, *rest = sys.argv[1:]
    with socket.socket(type=socket.SOCK_STREAM if protocol == "tcp" else socket.SOCK_DGRAM) as end:
        end.settimeout(TIMEOUT_SECONDS)
        try:
            if rest == ["receive"]:
                receive(end, address)
            else:
                send(end, address, int(rest[0]), rest[1])
        except OSError as cause:
            sys.exit(f"nothing got through to {address}: {cause}")


if __name__ == "__main__":
    main()
