// A bridge that counts flows, and shows its controller the frames of any other. The lines marked `treegate` give it
// streams and gates.

#include <core.p4>
#include <v1model.p4>

#define TG_STREAMS                      // treegate
#include "treegate/v1model/library.p4"  // treegate

const bit<9> CPU_PORT = 255;
const bit<16> GROUP_ALL_PORTS = 1;
const bit<32> SESSION_CONTROLLER = 1;
const bit<8> FOR_CONTROLLER = 1;

@controller_header("packet_in")
header packet_in_t {
    bit<9> port;
    bit<7> padding;
}

@controller_header("packet_out")
header packet_out_t {
    bit<9> port;
    bit<7> padding;
}

header ethernet_t {
    bit<48> destination;
    bit<48> source;
    bit<16> ether_type;
}

struct headers_t {
    tg_headers_t tg;  // treegate
    packet_in_t packet_in;
    packet_out_t packet_out;
    ethernet_t ethernet;
}

struct metadata_t {
    tg_metadata_t tg;  // treegate
    @field_list(FOR_CONTROLLER) bit<9> port;
}

parser FlowsParser(packet_in packet, out headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    state start {
        TgParser.apply(packet, hdr.tg, meta.tg, std);                      // treegate
        transition select(meta.tg.is_own) { true: accept; false: frame; }  // treegate
    }                                                                      // treegate
    state frame {                                                          // treegate
        transition select(std.ingress_port) {
            CPU_PORT: from_controller;
            default: ethernet;
        }
    }

    state from_controller {
        packet.extract(hdr.packet_out);
        transition accept;
    }

    state ethernet {
        packet.extract(hdr.ethernet);
        transition accept;
    }
}

control FlowsIngress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    direct_counter(CounterType.packets_and_bytes) traffic;

    action count() { traffic.count(); }

    action show() {
        meta.port = std.ingress_port;
        clone_preserving_field_list(CloneType.I2E, SESSION_CONTROLLER, FOR_CONTROLLER);
    }

    table flows {
        key = {
            hdr.ethernet.source: exact;
            hdr.ethernet.destination: exact;
        }
        actions = { count; show; }
        default_action = show;
        counters = traffic;
    }

    action forward(bit<9> port) { std.egress_spec = port; }
    action flood() { std.mcast_grp = GROUP_ALL_PORTS; }

    table destinations {
        key = { hdr.ethernet.destination: exact; }
        actions = { forward; flood; }
        default_action = flood;
    }

    apply {
        if (hdr.packet_out.isValid()) {
            std.egress_spec = hdr.packet_out.port;
            hdr.packet_out.setInvalid();
        } else if (hdr.ethernet.isValid()) {
            flows.apply();
            destinations.apply();
        }
        TgIngress.apply(hdr.tg, meta.tg, std);  // treegate
    }
}

control FlowsEgress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (hdr.ethernet.isValid()) {
            if (std.egress_port == CPU_PORT) {
                hdr.packet_in = {meta.port, 0};
            } else if (std.egress_port == std.ingress_port) {
                mark_to_drop(std);
            }
        }
        TgEgress.apply(hdr.tg, meta.tg, std);  // treegate
    }
}

control NoChecksum(inout headers_t hdr, inout metadata_t meta) { apply {} }

control FlowsDeparser(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr.tg);  // treegate
        packet.emit(hdr.packet_in);
        packet.emit(hdr.packet_out);
        packet.emit(hdr.ethernet);
    }
}

V1Switch(FlowsParser(), NoChecksum(), FlowsIngress(), FlowsEgress(), NoChecksum(), FlowsDeparser()) main;
