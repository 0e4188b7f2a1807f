// treegate's own program for BMv2: the whole library, and nothing else.

#include <core.p4>
#include <v1model.p4>

#define TG_ALONE
#include "library.p4"

// No IP header is changed, so no checksum is touched.
control NoChecksum(inout tg_headers_t hdr, inout tg_metadata_t meta) { apply {} }

control WholeDeparser(packet_out packet, in tg_headers_t hdr) {
    apply { packet.emit(hdr); }
}

V1Switch(TgParser(), NoChecksum(), TgIngress(), TgEgress(), NoChecksum(), WholeDeparser()) main;
