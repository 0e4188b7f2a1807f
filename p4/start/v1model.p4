// A program for BMv2 with treegate in it, to start from:
//
//   p4c-bm2-ss v1model.p4 -o v1model.json --p4runtime-files v1model.p4info.txtpb

#include <core.p4>
#include <v1model.p4>

// Remove what you do not want.
#define TG_BRIDGING  // unicast and floods. Without it, they are yours to forward.
#define TG_BIER
#define TG_SEET
#define TG_STREAMS   // matches, policing and gates
#define TG_FAILOVER
#define TG_FRER
#include "treegate/v1model/library.p4"

header ethernet_t {
    bit<48> destination;
    bit<48> source;
    bit<16> ether_type;
}

struct headers_t {
    tg_headers_t tg;
    ethernet_t ethernet;
}

struct metadata_t {
    tg_metadata_t tg;
}

parser MyParser(packet_in packet, out headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    state start {
        TgParser.apply(packet, hdr.tg, meta.tg, std);
        transition select(meta.tg.is_own) {
            true: accept;
            false: ethernet;
        }
    }

    state ethernet {
        packet.extract(hdr.ethernet);
        transition accept;
    }
}

control MyIngress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action block() {
        mark_to_drop(std);
        meta.tg.keep = true;
    }

    table blocked_senders {
        key = { hdr.ethernet.source: exact; }
        actions = { block; NoAction; }
    }

    apply {
        if (!meta.tg.is_own) { blocked_senders.apply(); }
        TgIngress.apply(hdr.tg, meta.tg, std);
    }
}

control MyEgress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (!meta.tg.is_own) {
            // Your own frames.
        }
        TgEgress.apply(hdr.tg, meta.tg, std);
    }
}

control MyChecksum(inout headers_t hdr, inout metadata_t meta) { apply {} }

control MyDeparser(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr.tg);
        packet.emit(hdr.ethernet);
    }
}

V1Switch(MyParser(), MyChecksum(), MyIngress(), MyEgress(), MyChecksum(), MyDeparser()) main;
