"""The BF Runtime server of `bf_switchd`.

The rules are those of pkgsrc/bf-drivers/src/bf_rt/proto in p4lang/open-p4studio at 1f97778.
"""

import json
import socket
import threading
import time
from pathlib import Path

import grpc
from bfrt_fixed import Fixed, description
from bfrt_messages import bfrt
from bfrt_program import Program
from bfrt_tables import ALL_PIPES, Table
from chip import Refusal, answering, fail_batch, full_width, require, serve_stream
from finsy.proto import p4r

BIND, WARM_INIT_BEGIN_AND_END = 0, 3
ALL_FRAMES = 3  # ETH_P_ALL
# The far ends of the interfaces that tests/common/lab.rs makes: the PCIe port's, and that of pipe 2's generator.
CPU_WIRE, TICK_WIRE, TICK_PORT = "bf_pci0-wire", "ticks-wire", 262
ROUND = 0.05


def wire(name):
    opened = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ALL_FRAMES))
    opened.bind((name, ALL_FRAMES))
    return opened


class BfRuntime:
    def __init__(self, chip, wired, state):
        self.chip = chip
        self.wired = wired
        self.state = Path(state)
        self.lock = threading.RLock()
        self.subscribers = {}  # the outbox of each client id
        self.bound = {}  # the program of each client id
        self.config = None
        self.tables = {}
        self.description = description(chip.name)
        self.program = Program(chip)
        self.fixed = Fixed(chip, wired)
        self.cpu = wire(CPU_WIRE)
        chip.on_packet_in = self.packet_in
        for job in [self.carry_packet_outs, self.generate_ticks]:
            threading.Thread(target=job, daemon=True).start()

    def add_to(self, server):
        def method(kind, function, request):
            handler = getattr(grpc, f"{kind}_rpc_method_handler")
            return handler(function, request.FromString, lambda response: response.SerializeToString())

        methods = {
            "Write": method("unary_unary", self.write, bfrt.WriteRequest),
            "Read": method("unary_stream", self.read, bfrt.ReadRequest),
            "SetForwardingPipelineConfig": method("unary_unary", self.set, bfrt.SetForwardingPipelineConfigRequest),
            "GetForwardingPipelineConfig": method("unary_unary", self.get, bfrt.GetForwardingPipelineConfigRequest),
            "StreamChannel": method("stream_stream", self.stream, bfrt.StreamMessageRequest),
        }
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("bfrt_proto.BfRuntime", methods)])

    def packet_in(self, packet):
        fields = zip(self.chip.headers["packet_in"], packet.metadata, strict=True)
        self.cpu.send(b"".join(full_width(own.value, field.bitwidth) for field, own in fields) + packet.payload)

    def carry_packet_outs(self):
        while True:
            frame, (_, _, direction, *_) = self.cpu.recvfrom(65536)
            if direction != socket.PACKET_OUTGOING:
                metadata = [{"metadata_id": 1, "value": frame[:6]}, {"metadata_id": 2, "value": frame[6:8]}]
                self.chip.packet_out(p4r.PacketOut(metadata=metadata, payload=frame[8:]))

    def generate_ticks(self):
        sender = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        while True:
            time.sleep(ROUND)
            for tick in self.fixed.ticks(TICK_PORT):
                sender.sendto(tick, (TICK_WIRE, 0))

    def stream(self, requests, context):
        def handle(request, outbox):
            with self.lock:
                # bf_rt_server_mgr.cpp, addConnection
                is_free = request.client_id not in self.subscribers
                require(is_free, "INVALID_ARGUMENT", "Can't have two clients with the same client id")
                self.subscribers[request.client_id] = outbox
                outbox.put(bfrt.StreamMessageResponse(subscribe={}))

        def leave(outbox):
            with self.lock:
                for client in [client for client, own in self.subscribers.items() if own is outbox]:
                    del self.subscribers[client]
                    self.bound.pop(client, None)

        return serve_stream(requests, context, handle, leave)

    @answering
    def get(self, request, context):
        # bf_rt_server_mgr.cpp, DeviceForwardingConfig, throws for a chip that is not there
        require(request.device_id == 0, "UNKNOWN", "Unexpected error in RPC handling")
        fixed = {"bfruntime_info": json.dumps(self.description).encode()}
        shared = bfrt.ForwardingPipelineConfig(p4_name="$SHARED")
        return bfrt.GetForwardingPipelineConfigResponse(config=[self.config or shared], non_p4_config=fixed)

    @answering
    def set(self, request, context):
        with self.lock:
            require(len(request.config) == 1 and request.device_id == 0, "INVALID_ARGUMENT", "Invalid device config")
            [config] = request.config
            if request.action == BIND:
                # bf_rt_server_mgr.cpp, forwardingConfigBind
                require(request.client_id in self.subscribers, "UNAVAILABLE", "Unknown client")
                require(config.p4_name not in self.bound.values(), "ALREADY_EXISTS", "another client owns this P4")
                require(
                    config.p4_name == (self.config.p4_name if self.config else "$SHARED"), "NOT_FOUND", "no such P4"
                )
                self.bound[request.client_id] = config.p4_name
                return bfrt.SetForwardingPipelineConfigResponse()
            # bf_rt_server_mgr.cpp, forwardingConfigSet
            require(request.action == WARM_INIT_BEGIN_AND_END, "UNIMPLEMENTED", "no such action here")
            [profile] = config.profiles
            require(profile.context and profile.pipe_scope, "INVALID_ARGUMENT", "the profile is not whole")
            self.fixed = Fixed(self.chip, self.wired)
            self.chip.load(profile.binary)
            self.config = config
            specs = [*json.loads(config.bfruntime_info)["tables"], *self.description["tables"]]
            self.tables = {spec["id"]: Table(spec) for spec in specs}
            for outbox in self.subscribers.values():
                outbox.put(bfrt.StreamMessageResponse(set_forwarding_pipeline_config_response={}))
            return bfrt.SetForwardingPipelineConfigResponse()

    def require_program(self, request):
        # bf_rt_server_impl.cpp, getBfRtInfoIndependent
        name = request.p4_name or self.bound.get(request.client_id)
        is_there = self.config and name == self.config.p4_name and request.target.device_id == 0
        require(is_there, "NOT_FOUND", f"Unable to obtain BF_RT info for ({name})")

    def locate(self, request, message):
        """An entry's table, its pipe, and its values."""
        require(message.table_id in self.tables, "NOT_FOUND", f"Table not found for id {message.table_id}")
        table = self.tables[message.table_id]
        pipe = (message.entry_tgt if message.HasField("entry_tgt") else request.target).pipe_id
        require(pipe == ALL_PIPES or table.name not in self.program.by_name, "INVALID_ARGUMENT", "all pipes share it")
        # bf_rt_server_impl.cpp, write_entry and read_entry
        require(message.is_default_entry == (not table.spec["key"]), "INVALID_ARGUMENT", "is it the default entry?")
        return table, pipe, table.parse(message)

    @answering
    def write(self, request, context):
        with self.lock:
            self.require_program(request)
            errors = [None] * len(request.updates)
            for_chip = {}
            for index, update in enumerate(request.updates):
                try:
                    table, pipe, entry = self.locate(request, update.entity.table_entry)
                    require(entry.key or not table.spec["key"], "INVALID_ARGUMENT", "Table key cannot be empty")
                    if table.name in self.program.by_name:
                        for_chip[index] = self.program.update(table, update.type, entry)
                    else:
                        self.fixed.write(table.name, pipe, update.type, entry)
                except Refusal as refusal:
                    errors[index] = refusal
            for index, error in zip(for_chip, self.chip.write(list(for_chip.values())), strict=True):
                errors[index] = error
            rows = {" ".join(map(str, [name, *key])): entry.data for (name, _, key), entry in self.fixed.rows.items()}
            self.state.write_text(json.dumps(rows))
        fail_batch(context, errors)
        return bfrt.WriteResponse()

    @answering
    def read(self, request, context):
        with self.lock:
            self.require_program(request)
            response = bfrt.ReadResponse()
            for entity in request.entities:
                table, pipe, query = self.locate(request, entity.table_entry)
                if table.name in self.program.by_name:
                    entries = self.program.read(table, query.key, entity.table_entry.table_flags.from_hw)
                else:
                    entries = self.fixed.read(table.name, pipe, query.key)
                for entry in entries:
                    response.entities.add(table_entry=table.emit(entry))
            return iter([response])
