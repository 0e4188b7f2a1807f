"""Ordinary multicast sockets, for the hosts of tests/lab.rs: `listen GROUP FILE` or `send GROUP COUNT`."""

import socket
import sys
import time

PORT = 5000
mode, group, argument = sys.argv[1:]
family = socket.AF_INET6 if ":" in group else socket.AF_INET
with socket.socket(family, socket.SOCK_DGRAM) as udp:
    if mode == "send":
        for number in range(int(argument)):
            udp.sendto(f"{number:<1400}".encode(), (group, PORT))
            time.sleep(0.02)
    else:
        udp.bind((group, PORT))
        level, option = (socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP) if ":" in group else (0, socket.IP_ADD_MEMBERSHIP)
        udp.setsockopt(level, option, socket.inet_pton(family, group) + bytes(4))
        udp.settimeout(60)
        with open(argument, "w", buffering=1) as file:
            while True:
                print(udp.recv(2000).decode().strip(), file=file)
