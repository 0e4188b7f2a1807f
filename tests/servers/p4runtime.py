"""What the two P4Runtime servers have in common."""

import threading

from chip import answering, fail_batch, require, serve_stream
from finsy.proto import U128, p4r, p4r_grpc


class P4Runtime(p4r_grpc.P4RuntimeServicer):
    def __init__(self, chip):
        self.chip = chip
        self.lock = threading.RLock()
        self.clients = {}  # the election id of each stream's outbox
        self.cookie = None
        self.tables = {table.preamble.id: table for table in chip.p4info.tables}
        self.actions = {action.preamble.id: action for action in chip.p4info.actions}
        chip.on_packet_in = self.packet_in

    def numbers(self, entry):
        """Each byte string of a table entry, as its message, its field's name and its width in bits."""
        widths = {field.id: field.bitwidth for field in self.tables[entry.table_id].match_fields}
        for match in entry.match:
            if match.HasField("range"):
                yield from ((match.range, end, widths[match.field_id]) for end in ["low", "high"])
            elif match.HasField("ternary"):
                yield from ((match.ternary, part, widths[match.field_id]) for part in ["value", "mask"])
            else:
                yield match.exact, "value", widths[match.field_id]
        if entry.HasField("action"):
            widths = {param.id: param.bitwidth for param in self.actions[entry.action.action.action_id].params}
            yield from ((param, "value", widths[param.param_id]) for param in entry.action.action.params)

    def primary(self):
        return next((outbox for outbox, own in self.clients.items() if own == self.highest_id()), None)

    def tell(self, outboxes):
        for outbox in outboxes:
            code = 0 if outbox is self.primary() else 6 if self.primary() else 5  # OK, ALREADY_EXISTS, NOT_FOUND
            update = p4r.MasterArbitrationUpdate(election_id=U128.encode(self.highest_id()), status={"code": code})
            outbox.put(p4r.StreamMessageResponse(arbitration=update))

    def require_primary(self, request):
        with self.lock:
            is_primary = self.primary() and U128.decode(request.election_id) == self.highest_id()
            require(is_primary, "PERMISSION_DENIED", "Not master")

    def require_pipeline(self, device_id):
        has_one = self.cookie is not None and device_id == self.DEVICE_ID
        require(has_one, "FAILED_PRECONDITION", "No forwarding pipeline config set for this device")

    def packet_in(self, packet):
        with self.lock:
            if self.primary():
                self.primary().put(p4r.StreamMessageResponse(packet=self.as_sent(packet)))

    def StreamChannel(self, requests, context):
        def handle(request, outbox):
            with self.lock:
                if request.HasField("arbitration"):
                    self.arbitrate(outbox, request.arbitration.device_id, U128.decode(request.arbitration.election_id))
                elif outbox is self.primary():
                    self.packet_out(request.packet)

        def leave(outbox):
            with self.lock:
                was_primary = outbox is self.primary()
                self.clients.pop(outbox, None)
                if was_primary:
                    self.tell(self.clients)

        return serve_stream(requests, context, handle, leave)

    @answering
    def SetForwardingPipelineConfig(self, request, context):
        self.require_primary(request)
        self.chip.load(self.unpack(request.device_id, request.config.p4_device_config))
        self.cookie = request.config.cookie.cookie
        return p4r.SetForwardingPipelineConfigResponse()

    @answering
    def GetForwardingPipelineConfig(self, request, context):
        self.require_pipeline(request.device_id)
        return p4r.GetForwardingPipelineConfigResponse(config={"cookie": {"cookie": self.cookie}})

    @answering
    def Write(self, request, context):
        self.require_pipeline(request.device_id)
        self.require_primary(request)
        errors = [self.check(update) for update in request.updates]
        results = iter(self.chip.write([one for one, error in zip(request.updates, errors, strict=True) if not error]))
        fail_batch(context, [error or next(results) for error in errors])
        return p4r.WriteResponse()

    @answering
    def Read(self, request, context):
        self.require_pipeline(request.device_id)
        return iter([p4r.ReadResponse(entities=map(self.as_read, self.chip.read(request.entities)))])

    def Capabilities(self, request, context):
        return p4r.CapabilitiesResponse(p4runtime_api_version=self.VERSION)
