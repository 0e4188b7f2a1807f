"""The P4Runtime server of `bf_switchd`: p4lang/PI at 4546038, which p4lang/open-p4studio pins."""

import os

from chip import Refusal, full_width, require
from p4runtime import P4Runtime

LONGEST_NAME = 100  # open-p4studio, pkgsrc/bf-drivers/src/pi/pi_imp.c


class SdeP4Runtime(P4Runtime):
    DEVICE_ID = 0
    VERSION = "1.2.0-dev"  # proto/server/pi_server.cpp

    def highest_id(self):
        # proto/server/pi_server.cpp, get_master: only those that are connected count
        return max(self.clients.values(), default=None)

    def arbitrate(self, outbox, device_id, election_id):
        # proto/server/pi_server.cpp, add_connection and update_connection: no id is id 0, and any device will do
        if self.clients.get(outbox) == election_id:
            return
        require(election_id not in self.clients.values(), "INVALID_ARGUMENT", "Election id already exists")
        was_primary = outbox is self.primary()
        self.clients[outbox] = election_id
        self.tell(self.clients if was_primary != (outbox is self.primary()) else [outbox])

    def unpack(self, device_id, packed):
        # pi_imp.c, _pi_update_device_start, hands the device id to the driver as the chip's number
        failure = ("UNKNOWN", "Error in first phase of device update")
        require(device_id == self.DEVICE_ID, *failure)

        def part():
            nonlocal packed
            length = int.from_bytes(packed[:4], "little")
            require(len(packed) >= 4 + length, *failure)  # the real one reads on, past the end
            value, packed = packed[4 : 4 + length], packed[4 + length :]
            return value

        name, binary, _context, pipeline = part(), part(), part(), part()
        require(max(len(name), len(pipeline)) <= LONGEST_NAME, *failure)
        require(not pipeline or part().startswith(b"{"), *failure)
        return binary

    def check(self, update):
        # proto/frontend/src/common.cpp, check_proto_bytestring
        if update.entity.HasField("table_entry"):
            for message, name, bits in self.numbers(update.entity.table_entry):
                if len(getattr(message, name)) != (bits + 7) // 8:
                    return Refusal("INVALID_ARGUMENT", "Invalid bytestring format")
        # proto/frontend/src/device_mgr.cpp, meter_write
        if update.entity.HasField("meter_entry") and not update.entity.meter_entry.HasField("index"):
            return Refusal("UNIMPLEMENTED", "Wildcard write is not supported for indirect meters yet")
        return None

    def packet_out(self, packet):
        # proto/frontend/src/packet_io_mgr.cpp, PacketOutMutate, copies a field's width whatever it was given
        widths = {field.id: field.bitwidth for field in self.chip.headers["packet_out"]}
        for field in packet.metadata:
            field.value = (field.value + os.urandom(8))[: widths[field.metadata_id] // 8]
        self.chip.packet_out(packet)

    def as_sent(self, packet):
        for field, own in zip(self.chip.headers["packet_in"], packet.metadata, strict=True):
            own.value = full_width(own.value, field.bitwidth)
        return packet

    def as_read(self, entity):
        if entity.HasField("table_entry"):
            for message, name, bits in self.numbers(entity.table_entry):
                setattr(message, name, full_width(getattr(message, name), bits))
        return entity
