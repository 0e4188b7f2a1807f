"""Stratum for Tofino: stratum/stratum at f8f7130."""

from bfrt_messages import bfrt
from chip import Refusal, full_width, number, require
from google.protobuf.message import DecodeError
from p4runtime import P4Runtime

MOST_CONTROLLERS = 5  # hal/lib/common/p4_service.cc, max_num_controllers_per_node


class Stratum(P4Runtime):
    DEVICE_ID = 1  # the node of its chassis config
    VERSION = "1.4.0-rc.5"  # bazel/deps.bzl

    def __init__(self, chip):
        super().__init__(chip)
        self.highest_ever = 0

    def highest_id(self):
        # lib/p4runtime/sdn_controller_manager.cc, election_id_past_by_role_
        return self.highest_ever

    def arbitrate(self, outbox, device_id, election_id):
        # hal/lib/common/p4_service.cc, StreamChannel and AddOrModifyController
        require(device_id != 0, "INVALID_ARGUMENT", "Invalid node (aka device) ID.")
        require(election_id != 0, "INVALID_ARGUMENT", "Invalid election ID.")
        require(len(self.clients) < MOST_CONTROLLERS, "RESOURCE_EXHAUSTED", "too many controllers")
        # hal/lib/barefoot/bfrt_switch.cc, GetBfrtNodeFromNodeId
        require(device_id == self.DEVICE_ID, "NOT_FOUND", f"Node with ID {device_id} is unknown")
        # lib/p4runtime/sdn_controller_manager.cc, VerifyElectionIdIsUnused and HandleArbitrationUpdate
        is_used = any(other is not outbox and own == election_id for other, own in self.clients.items())
        require(not is_used, "INVALID_ARGUMENT", f"Election ID {election_id} is already used by another connection")
        concerns_all = outbox is self.primary() or election_id >= self.highest_ever
        self.clients[outbox] = election_id
        self.highest_ever = max(self.highest_ever, election_id)
        self.tell(self.clients if concerns_all else [outbox])

    def require_pipeline(self, device_id):
        # hal/lib/common/p4_service.cc, at the start of each call
        require(device_id != 0, "INVALID_ARGUMENT", "Invalid device ID.")
        super().require_pipeline(device_id)

    def unpack(self, device_id, packed):
        # hal/lib/barefoot/bf_pipeline_utils.cc, ExtractBfPipelineConfig
        try:
            config = bfrt.ForwardingPipelineConfig.FromString(packed)
        except DecodeError:
            raise Refusal("INVALID_ARGUMENT", "Unknown format for p4_device_config.") from None
        require(config.profiles and config.bfruntime_info, "INVALID_ARGUMENT", "Unknown format for p4_device_config.")
        return config.profiles[0].binary

    def check(self, update):
        # hal/lib/barefoot/bfrt_table_manager.cc, BuildTableKey
        if update.entity.HasField("table_entry"):
            entry = update.entity.table_entry
            if any(not match.HasField("exact") for match in entry.match) != (entry.priority != 0):
                return Refusal("INVALID_ARGUMENT", "a range or a mask needs a priority, and nothing else has one")
        # hal/lib/barefoot/bfrt_pre_manager.cc, InsertMulticastNodes, reads only `egress_port`
        replicas = update.entity.packet_replication_engine_entry.multicast_group_entry.replicas
        if any(replica.port for replica in replicas):
            return Refusal("INVALID_ARGUMENT", "a replica needs `egress_port`")
        return None

    def packet_out(self, packet):
        # hal/lib/barefoot/bfrt_packetio_manager.cc, DeparsePacketOut: each field must be there, and fit
        given = {field.metadata_id: field.value for field in packet.metadata}
        fields = self.chip.headers["packet_out"]
        if all(field.id in given and number(given[field.id]) >> field.bitwidth == 0 for field in fields):
            for field, own in zip(fields, packet.metadata, strict=True):
                own.value = full_width(own.value, field.bitwidth)
            self.chip.packet_out(packet)

    def as_sent(self, packet):
        return packet

    def as_read(self, entity):
        return entity
