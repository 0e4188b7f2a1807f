// An IPv4 router for Tofino 1 or 2 that has gained BIER, to start from:
//
//   p4c --target tofino --arch tna tna.p4 -o build --p4runtime-force-std-externs --p4runtime-files build/p4info.txtpb

#include <core.p4>
#if __TARGET_TOFINO__ == 2
#include <t2na.p4>
#else
#include <tna.p4>
#endif

// The others are TG_BRIDGING, TG_SEET, TG_STREAMS and TG_FAILOVER. With all of them, Tofino 1 has no stage left.
#define TG_BIER
#include "treegate/tna/library.p4"

struct ingress_headers_t { tg_ingress_headers_t tg; }
struct ingress_metadata_t { tg_ingress_metadata_t tg; }
struct egress_headers_t { tg_egress_headers_t tg; }
struct egress_metadata_t { tg_egress_metadata_t tg; }

parser MyIngressParser(
    packet_in packet,
    out ingress_headers_t hdr,
    out ingress_metadata_t meta,
    out ingress_intrinsic_metadata_t intrinsic
) {
    state start {
        TgIngressParser.apply(packet, hdr.tg, meta.tg, intrinsic);
        transition accept;
    }
}

control MyIngress(
    inout ingress_headers_t hdr,
    inout ingress_metadata_t meta,
    in ingress_intrinsic_metadata_t intrinsic,
    in ingress_intrinsic_metadata_from_parser_t parsed,
    inout ingress_intrinsic_metadata_for_deparser_t deparser,
    inout ingress_intrinsic_metadata_for_tm_t tm
) {
    action route(bit<48> mac, PortId_t port) {
        hdr.tg.macs.destination = mac;
        tm.ucast_egress_port = port;
    }

    table routes {
        key = { hdr.tg.ipv4.destination: lpm; }
        actions = { route; NoAction; }
        size = 4096;
    }

    apply {
        TgIngress.apply(hdr.tg, meta.tg, intrinsic, parsed, deparser, tm);
        if (meta.tg.is_left && hdr.tg.ipv4.isValid()) { routes.apply(); }
    }
}

control MyIngressDeparser(
    packet_out packet,
    inout ingress_headers_t hdr,
    in ingress_metadata_t meta,
    in ingress_intrinsic_metadata_for_deparser_t deparser
) {
    apply { TgIngressDeparser.apply(packet, hdr.tg, meta.tg, deparser); }
}

parser MyEgressParser(
    packet_in packet,
    out egress_headers_t hdr,
    out egress_metadata_t meta,
    out egress_intrinsic_metadata_t intrinsic
) {
    state start {
        TgEgressParser.apply(packet, hdr.tg, meta.tg, intrinsic);
        transition accept;
    }
}

control MyEgress(
    inout egress_headers_t hdr,
    inout egress_metadata_t meta,
    in egress_intrinsic_metadata_t intrinsic,
    in egress_intrinsic_metadata_from_parser_t parsed,
    inout egress_intrinsic_metadata_for_deparser_t deparser,
    inout egress_intrinsic_metadata_for_output_port_t output
) {
    apply { TgEgress.apply(hdr.tg, meta.tg, intrinsic, parsed, deparser, output); }
}

control MyEgressDeparser(
    packet_out packet,
    inout egress_headers_t hdr,
    in egress_metadata_t meta,
    in egress_intrinsic_metadata_for_deparser_t deparser
) {
    apply { TgEgressDeparser.apply(packet, hdr.tg, meta.tg, deparser); }
}

Pipeline(MyIngressParser(), MyIngress(), MyIngressDeparser(), MyEgressParser(), MyEgress(), MyEgressDeparser()) pipe;

Switch(pipe) main;
