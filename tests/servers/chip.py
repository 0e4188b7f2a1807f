"""The BMv2 behind a server. The server is its only client."""

import functools
import queue
import threading
from pathlib import Path

import grpc
from finsy.proto import U128, p4i, p4r, p4r_grpc, rpc_status

BUILD = Path(__file__).parents[2] / "crates/p4/build"
DEVICE_ID = 1
ELECTION_ID = U128.encode(1)
CLONE_PORT = 510  # see tests/tna/chip.p4


class Refusal(Exception):
    def __init__(self, code, message):
        super().__init__(message)
        self.code = grpc.StatusCode[code]


def require(condition, code, message):
    if not condition:
        raise Refusal(code, message)


def answering(method):
    """Turns a refusal into the status of a call."""

    @functools.wraps(method)
    def call(self, request, context):
        try:
            return method(self, request, context)
        except Refusal as refusal:
            context.abort(refusal.code, str(refusal))

    return call


def fail_batch(context, errors):
    """Both protocols give a status for each update, and their `Error` has the same first two fields."""
    if any(errors):
        status = rpc_status.Status(code=grpc.StatusCode.UNKNOWN.value[0])
        for error in errors:
            detail = p4r.Error(canonical_code=error.code.value[0], message=str(error)) if error else p4r.Error()
            status.details.add().Pack(detail)
        context.set_trailing_metadata([("grpc-status-details-bin", status.SerializeToString())])
        context.abort(grpc.StatusCode.UNKNOWN, "")


def serve_stream(requests, context, handle, leave):
    """Runs `handle(request, outbox)` on a thread, and yields what is put into the outbox."""
    outbox = queue.Queue()

    def read():
        refusal = None
        try:
            for request in requests:
                handle(request, outbox)
        except Refusal as error:
            refusal = error
        except grpc.RpcError:
            pass
        leave(outbox)
        outbox.put(refusal)

    threading.Thread(target=read, daemon=True).start()
    while (message := outbox.get()) is not None:
        if isinstance(message, Refusal):
            context.abort(message.code, str(message))
        yield message


def number(value):
    return int.from_bytes(value, "big")


def full_width(value, bits):
    return number(value).to_bytes((bits + 7) // 8, "big")


class Chip:
    def __init__(self, name, address):
        self.name = name
        self.p4info = p4i.P4Info.FromString((BUILD / f"{name}.p4info.bin").read_bytes())
        self.headers = {header.preamble.name: header.metadata for header in self.p4info.controller_packet_metadata}
        self.on_packet_in = lambda packet: None
        self.is_loaded = False
        options = [("grpc.max_receive_message_length", -1), ("grpc.max_metadata_size", 1 << 24)]
        self.stub = p4r_grpc.P4RuntimeStub(grpc.insecure_channel(address, [*options, ("grpc.enable_http_proxy", 0)]))
        self.requests = queue.Queue()
        bid = p4r.MasterArbitrationUpdate(device_id=DEVICE_ID, election_id=ELECTION_ID)
        self.requests.put(p4r.StreamMessageRequest(arbitration=bid))
        responses = self.stub.StreamChannel(iter(self.requests.get, None), wait_for_ready=True)
        next(responses)
        threading.Thread(target=self.listen, args=[responses], daemon=True).start()

    def listen(self, responses):
        for response in responses:
            if response.HasField("packet"):
                self.on_packet_in(response.packet)

    def packet_out(self, packet):
        self.requests.put(p4r.StreamMessageRequest(packet=packet))

    def load(self, binary):
        """The tests' "binary" is BMv2's JSON."""
        require(binary.startswith(b"{"), "INVALID_ARGUMENT", "this is not the binary")
        if self.is_loaded:
            groups = self.read([{"packet_replication_engine_entry": {"multicast_group_entry": {}}}])
            self.write([p4r.Update(type="DELETE", entity=group) for group in groups])
        config = p4r.ForwardingPipelineConfig(p4info=self.p4info, p4_device_config=binary)
        request = p4r.SetForwardingPipelineConfigRequest(
            device_id=DEVICE_ID, election_id=ELECTION_ID, action="VERIFY_AND_COMMIT", config=config
        )
        self.stub.SetForwardingPipelineConfig(request)
        session = {"clone_session_entry": {"session_id": 1, "replicas": [{"egress_port": CLONE_PORT}]}}
        self.write([p4r.Update(type="INSERT", entity={"packet_replication_engine_entry": session})])
        self.is_loaded = True

    def read(self, entities):
        responses = self.stub.Read(p4r.ReadRequest(device_id=DEVICE_ID, entities=entities))
        return [entity for response in responses for entity in response.entities]

    def write(self, updates):
        """Returns a refusal or None for each update."""
        try:
            self.stub.Write(p4r.WriteRequest(device_id=DEVICE_ID, election_id=ELECTION_ID, updates=updates))
        except grpc.RpcError as error:
            status = rpc_status.Status.FromString(dict(error.trailing_metadata())["grpc-status-details-bin"])
            errors = [p4r.Error.FromString(detail.value) for detail in status.details]
            names = {code.value[0]: code.name for code in grpc.StatusCode}
            return [Refusal(names[one.canonical_code], one.message) if one.canonical_code else None for one in errors]
        return [None] * len(updates)
