// treegate's pipeline for Tofino 1 and 2. This file decides which feature handles a frame.
//
// Most tables are those of the v1model program, and take the same entries. As there, ingress picks
// one of a few fixed multicast groups, and egress discards the copies that nobody asked for.
// A frame that ingress gives neither a port nor a group is dropped.

#include <core.p4>
#if __TARGET_TOFINO__ == 2
#include <t2na.p4>
#else
#include <tna.p4>
#endif

#include "../common/wire.p4"
#include "../common/numbers.p4"
#include "headers.p4"
#include "ingress_parser.p4"
#include "egress_parser.p4"
#include "hellos.p4"
#include "ports.p4"
#include "bypasses.p4"
#include "controller.p4"
#include "bridging.p4"
#include "groups.p4"
#include "bier.p4"
#include "seet.p4"
#include "matches.p4"
#include "streams.p4"
#include "policing.p4"
#include "gates.p4"

control TreegateIngress(
    inout ingress_headers_t hdr,
    inout ingress_metadata_t meta,
    in ingress_intrinsic_metadata_t intrinsic,
    in ingress_intrinsic_metadata_from_parser_t parsed,
    inout ingress_intrinsic_metadata_for_deparser_t deparser,
    inout ingress_intrinsic_metadata_for_tm_t tm
) {
    Counter<bit<64>, port_t>(256, CounterType_t.PACKETS_AND_BYTES) received;
    Counter<bit<64>, reason_t>(32, CounterType_t.PACKETS) drops;

    apply {
        Phase.apply(meta, parsed.global_tstamp);
        Entrance.apply(hdr, meta, intrinsic.ingress_port);
        Classify.apply(hdr, meta);
        Learning.apply(meta);
        Senders.apply(hdr, meta);
        SeetSizes.apply(hdr, meta);
        OwnIds.apply(hdr, meta);
        Dscp.apply(hdr, meta);
        Listen.apply(hdr, meta);
        Detours.apply(hdr, meta);

        if (meta.is_malformed || (hdr.first.isValid() && meta.overrun != 0)) {
            drop(meta, DROP_MALFORMED);
        } else if (hdr.loop.isValid() && !meta.is_looped) {
            drop(meta, DROP_FORGED);
        } else if (hdr.tick.isValid()) {
            if (hdr.hello.isValid() && hdr.bridge.isValid()) { Greet.apply(hdr, meta, tm); }  // else the gates look at it
        } else if (hdr.hello.isValid() && (meta.role != ROLE_HOST || meta.is_looped)) {
            // `Listen` has read it.
        } else if (hdr.packet_out.isValid()) {
            if (meta.role == ROLE_CONTROLLER) {
                meta.egress_port = hdr.packet_out.port[7:0];
            } else {
                drop(meta, DROP_FORGED);
            }
        } else if (meta.kind == KIND_CONTROL) {
            ToController.apply(hdr, meta, tm);
        } else if (meta.role != ROLE_HOST && meta.role != ROLE_SWITCH) {
            drop(meta, DROP_UNKNOWN_PORT);
            if (meta.kind != KIND_ENCAPSULATED) { meta.is_news = true; }
        } else if (meta.kind == KIND_ENCAPSULATED && meta.role == ROLE_HOST && !meta.is_looped) {
            drop(meta, DROP_FORGED);
        } else if (hdr.bypassed_type.isValid()) {
            BypassRoutes.apply(hdr, meta, tm);
        } else if (hdr.seet.isValid() || hdr.repair.isValid()) {
            SeetIngress.apply(hdr, meta, tm);
        } else {
            if (!hdr.bier.isValid()) { Streams.apply(hdr, meta, tm); }
            if (meta.is_stream || meta.kind == KIND_ENCAPSULATED) {
                // It has its way, or finds it below.
            } else if (meta.is_matched) {
                drop(meta, DROP_UNKNOWN_GROUP);  // the next switch would take it for a frame that has been policed
            } else if (meta.kind == KIND_FILTERED) {
                drop(meta, DROP_FILTERED);
            } else if (meta.kind == KIND_GROUP) {
                GroupIngress.apply(hdr, meta, tm);
            } else {
                Bridging.apply(hdr, meta, tm);
            }
            if (hdr.bier.isValid()) { BierIngress.apply(hdr, meta, tm); }
        }

        if (meta.is_stream) { Policing.apply(hdr, meta, deparser); }
        Gates.apply(hdr, meta, intrinsic.ingress_port, deparser, tm);
        BypassOrSend.apply(hdr, meta, tm);
        if (meta.is_news && meta.is_learning) { CopyToController.apply(hdr, tm); }
        if (meta.is_dropped) { drops.count(meta.reason); }
        if (!hdr.loop.isValid() && !hdr.tick.isValid()) { received.count(hdr.bridge.port); }
    }
}

control TreegateEgress(
    inout egress_headers_t hdr,
    inout egress_metadata_t meta,
    in egress_intrinsic_metadata_t intrinsic,
    in egress_intrinsic_metadata_from_parser_t parsed,
    inout egress_intrinsic_metadata_for_deparser_t deparser,
    inout egress_intrinsic_metadata_for_output_port_t output
) {
    Counter<bit<64>, port_t>(256, CounterType_t.PACKETS_AND_BYTES) sent;  // PORT_NONE counts recirculations
    Counter<bit<64>, port_t>(256, CounterType_t.PACKETS) repaired_bier;

    apply {
        Exit.apply(meta, intrinsic.egress_port);

        if (hdr.seet.isValid()) {
            SeetEgress.apply(hdr, intrinsic.egress_rid);
        } else if (hdr.bier.isValid()) {
            BierEgress.apply(hdr, meta, intrinsic.egress_rid, deparser);
        }
        if (intrinsic.egress_rid == COPY_HOST || (intrinsic.egress_rid == COPY_SWITCH && hdr.bridge.shape == SHAPE_PLAIN)) {
            Prune.apply(hdr, meta, deparser);
        }
#if __TARGET_TOFINO__ == 2
        if (hdr.flow_control.isValid()) {
            deparser.adv_flow_ctl = hdr.flow_control.word;
            deparser.drop_ctl = 1;
        }
#endif

        if (meta.port == PORT_NONE) {
            hdr.loop = {PACKET_OUT_MARKER, LOOP_MARKER, hdr.bridge.port, hdr.bridge.copy};
        } else if (meta.port == PORT_CPU) {
            hdr.packet_in = {(bit<16>) hdr.bridge.port, parsed.global_tstamp};
        }
        if (deparser.drop_ctl == 0 && meta.port != PORT_CPU) { sent.count(meta.port); }
        if (deparser.drop_ctl == 0 && hdr.repair.isValid()) { repaired_bier.count(meta.down_port); }
    }
}

Pipeline(TreegateIngressParser(), TreegateIngress(), TreegateIngressDeparser(),
         TreegateEgressParser(), TreegateEgress(), TreegateEgressDeparser()) pipe;

Switch(pipe) main;
