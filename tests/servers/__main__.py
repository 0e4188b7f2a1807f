"""Strict stand-ins for the servers of a Tofino, each in front of a BMv2 that runs the TNA source.

They refuse what the real servers refuse. Each rule names the upstream source that it comes from.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor

import bf_runtime
import grpc
from chip import Chip
from finsy.proto import p4r_grpc
from sde_p4runtime import SdeP4Runtime
from stratum import Stratum

parser = argparse.ArgumentParser()
parser.add_argument("server", choices=["stratum", "sde-p4runtime", "bf-runtime"])
parser.add_argument("chip", choices=["tofino", "tofino2"])
parser.add_argument("address")
parser.add_argument("bmv2")
parser.add_argument("--wired", type=int, nargs="*", default=[], help="device ports with a cable")
parser.add_argument("--state", help="where BF Runtime keeps a copy of its fixed tables")
arguments = parser.parse_args()

chip = Chip(arguments.chip, arguments.bmv2)
server = grpc.server(ThreadPoolExecutor(32), options=[("grpc.max_receive_message_length", -1)])
if arguments.server == "bf-runtime":
    bf_runtime.BfRuntime(chip, arguments.wired, arguments.state).add_to(server)
else:
    kind = Stratum if arguments.server == "stratum" else SdeP4Runtime
    p4r_grpc.add_P4RuntimeServicer_to_server(kind(chip), server)
server.add_insecure_port(arguments.address)
server.start()
server.wait_for_termination()
