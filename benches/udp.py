"""An ordinary UDP program, for `applications.py`.

python benches/udp.py send ADDRESS PORT BYTES A_SECOND SECONDS
python benches/udp.py count PORT SECONDS
"""

import socket
import sys
import time


def send(address: str, port: int, size: int, a_second: int, seconds: int) -> int:
    start = time.monotonic()
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for number in range(a_second * seconds):
            time.sleep(max(0, start + number / a_second - time.monotonic()))
            sender.sendto(bytes(size), (address, port))
    return a_second * seconds


def count(port: int, seconds: int) -> int:
    end = time.monotonic() + seconds
    received = 0
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("", port))
        receiver.settimeout(0.1)
        while time.monotonic() < end:
            try:
                receiver.recv(2000)
            except TimeoutError:
                continue
            received += 1
    return received


if __name__ == "__main__":
    if sys.argv[1] == "send":
        print(send(sys.argv[2], *map(int, sys.argv[3:])))
    else:
        print(count(*map(int, sys.argv[2:])))
