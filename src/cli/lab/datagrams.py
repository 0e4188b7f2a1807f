"""The two ends of the prompt's `cut`: `receive ADDRESS OWN_ADDRESS`, or `send ADDRESS PORT`."""

from __future__ import annotations

import ipaddress
import select
import socket
import sys
import time

A_SECOND = 500
COUNT = 3 * A_SECOND
NUMBER_BYTES = 4


def receive(end: socket.socket, address: str, own_address: str) -> None:
    """Prints its port, and once its input has ended, what became of the datagrams."""
    end.bind((address, 0))
    if ipaddress.ip_address(address).is_multicast:
        membership = socket.inet_aton(address) + socket.inet_aton(own_address)
        end.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
    print(end.getsockname()[1], flush=True)
    numbers = []
    while end in select.select([end, sys.stdin], [], [])[0]:
        numbers.append(int.from_bytes(end.recv(NUMBER_BYTES), "big"))
    lost = COUNT - len(set(numbers))
    doubled = len(numbers) - len(set(numbers))
    print(f"{lost} of {COUNT} datagrams lost, which is {1000 * lost // A_SECOND} ms of traffic; {doubled} doubled")


def send(end: socket.socket, address: str, port: int) -> None:
    """Prints a line when a third is sent."""
    start = time.monotonic()
    for number in range(COUNT):
        time.sleep(max(0, start + number / A_SECOND - time.monotonic()))
        end.sendto(number.to_bytes(NUMBER_BYTES, "big"), (address, port))
        if number == COUNT // 3:
            print(flush=True)


def main() -> None:
    role, address, last = sys.argv[1:]
    with socket.socket(type=socket.SOCK_DGRAM) as end:
        try:
            if role == "receive":
                receive(end, address, last)
            else:
                send(end, address, int(last))
        except OSError as cause:
            sys.exit(f"cannot use {address}: {cause}")


if __name__ == "__main__":
    main()
