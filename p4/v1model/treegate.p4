// treegate's pipeline for v1model (BMv2). This file decides which feature handles a frame.
//
// Replication is flood and prune: ingress picks one of a few fixed multicast groups, and egress
// discards the copies that nobody asked for. So a group or stream is one table entry and needs no
// state in the replication engine. Work that takes a loop (several headers for one packet, nested
// SEET segments, waiting at a gate) recirculates.

#include <core.p4>
#include <v1model.p4>

#include "../common/wire.p4"
#include "../common/numbers.p4"
#include "headers.p4"
#include "metadata.p4"
#include "counters.p4"
#include "parser.p4"
#include "bridging.p4"
#include "controller.p4"
#include "groups.p4"
#include "bier.p4"
#include "seet.p4"
#include "hellos.p4"
#include "bypasses.p4"
#include "repair.p4"
#include "frer.p4"
#include "clock.p4"
#include "matches.p4"
#include "streams.p4"
#include "policing.p4"
#include "gates.p4"

control TreegateIngress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action face(role_t role) { meta.role = role; }

    table ports {
        key = { meta.ingress_port: exact @name("port"); }
        actions = { face; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 512;
    }

    apply {
        Clock.apply(meta);
        if (meta.pass == PASS_WAITING || meta.pass == PASS_RELEASED) {
            Requeue.apply(meta, std);
            return;
        }
        if (meta.pass == PASS_FIRST) {
            meta.ingress_port = std.ingress_port;
            received.count((bit<32>) std.ingress_port);
        }
        mark_to_drop(std);  // unless a feature picks a port or a multicast group
        ports.apply();
        Rounds.apply(hdr, meta, std);

        bool encapsulated = hdr.bier.isValid() || hdr.seet.isValid() || hdr.repair.isValid();
        if (std.parser_error != error.NoError) {
            drops.count(DROP_MALFORMED);
        } else if (hdr.packet_out.isValid()) {
            PacketOut.apply(hdr, meta, std);
        } else if (!encapsulated && is_for_controller(hdr)) {
            ToController.apply(meta, std);
        } else if (hdr.hello.isValid() && meta.role != ROLE_HOST) {
            // `Rounds` has read it.
        } else if (meta.role != ROLE_HOST && meta.role != ROLE_SWITCH) {
            drops.count(DROP_UNKNOWN_PORT);
            meta.is_news = !encapsulated;
        } else if (encapsulated && meta.role == ROLE_HOST && meta.pass == PASS_FIRST) {
            drops.count(DROP_FORGED);
        } else if (meta.detour == DETOUR_BIER) {
            std.mcast_grp = GROUP_SPLIT;
        } else if (meta.detour == DETOUR_SEET) {
            std.mcast_grp = GROUP_SPLIT;
            meta.detour = DETOUR_NONE;
        } else if (hdr.bier.isValid()) {
            BierIngress.apply(hdr, meta, std);
        } else if (hdr.repair.isValid() && hdr.repair.ttl == 0) {
            drops.count(DROP_TTL_EXPIRED);
        } else if (hdr.bypassed_type.isValid()) {
            BypassRoutes.apply(hdr, std);
        } else if (encapsulated) {
            bool is_here;
            SeetRoutes.apply(meta, std, is_here);
            if (hdr.repair.isValid()) {
                hdr.repair.ttl = hdr.repair.ttl - 1;
                if (is_here) { RepairEnd.apply(hdr, std); }
            } else if (is_here) {
                SeetIngress.apply(hdr, meta, std);
            }
        } else {
            bool is_stream;
            Streams.apply(hdr, meta, std, is_stream);
            if (is_stream) {
                Policing.apply(meta, std);
            } else if (is_filtered(hdr)) {
                drops.count(DROP_FILTERED);
            } else if (is_multicast(hdr) && !is_link_local(hdr)) {
                GroupIngress.apply(hdr, meta, std);
            } else {
                Bridging.apply(hdr, meta, std);
                meta.is_bridged = meta.role == ROLE_HOST;
                meta.is_news = meta.is_bridged && is_neighbour_discovery(hdr);
            }
        }
        // After policing, so that a frame which is dropped leaves no gap.
        if (meta.pass == PASS_FIRST && meta.is_numbered == 1 && std.mcast_grp == GROUP_SPLIT) { Numbering.apply(meta); }
        if (meta.is_news || meta.is_bridged) { Learning.apply(hdr, meta, std); }
    }
}

// One of the two copies of a packet that comes back.
control Split(inout headers_t hdr, inout metadata_t meta, in standard_metadata_t std, inout bool wanted) {
    apply {
        if (hdr.seet.isValid()) {
            SeetSplit.apply(hdr, std, wanted);
        } else if (hdr.bier.isValid()) {
            BierBypass.apply(hdr, meta, std, wanted);
        } else if (meta.is_split) {
            StreamSplit.apply(hdr, meta, std);
        } else {
            GroupSplit.apply(hdr, meta, std, wanted);
        }
    }
}

control TreegateEgress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (std.egress_rid == COPY_HELLO) {
            Hello.apply(hdr, meta, std);
            return;
        } else if (std.egress_rid == COPY_NOTICE) {
            Notice.apply(hdr, meta, std);
            return;
        }

        bool wanted = true;
        bool loops = std.egress_port == PORT_LOOP;
        if (std.egress_rid == COPY_HEAD || std.egress_rid == COPY_REST) {
            Split.apply(hdr, meta, std, wanted);
        } else if (std.egress_rid != COPY_CONTROLLER && !loops) {
            if (std.egress_rid == COPY_SWITCH && hdr.bier.isValid()) {
                BierEgress.apply(hdr, meta, std, wanted);
            } else if (std.egress_rid == COPY_HOST && meta.seet_bits != 0) {
                SeetEgress.apply(hdr, meta, std, wanted);
            } else if (std.egress_rid == COPY_HOST || std.egress_rid == COPY_SWITCH) {
                wanted = (meta.ports >> (bit<8>) std.egress_port) & 1 == 1;
            }

            // Streams and floods have no other way, and a packet with an R-TAG has its other copy.
            if (wanted && hdr.r_tag.isValid() && !meta.is_unicast) {
                bool is_for_listener = hdr.seet.isValid() ? std.egress_rid == COPY_HOST : meta.queue != 0;
                if (is_for_listener) { Recovery.apply(hdr, meta, std, wanted); }
            } else if (wanted && std.egress_rid != COPY_HOST) {
                bool is_routed = meta.interval_us != 0 && (meta.is_unicast || hdr.seet.isValid());
                if (is_routed || hdr.bier.isValid()) { Repair.apply(hdr, meta, std, wanted, loops); }
            }
        }
        if (!wanted) {
            mark_to_drop(std);
            return;
        }

        if (hdr.bier.isValid()) { WriteBitstring.apply(hdr, meta); }
        if (std.egress_rid == COPY_HOST || std.egress_rid == COPY_CONTROLLER) {
            Decapsulate.apply(hdr);
        }
        if (std.egress_rid == COPY_CONTROLLER) {
            PacketIn.apply(hdr, meta, std);
        } else if (loops) {
            meta.pass = PASS_LOOPED;
            recirculate_preserving_field_list(KEPT);
        } else {
            Gates.apply(meta, std);
        }
    }
}

// No IP header is changed, so no checksum is touched.
control NoChecksum(inout headers_t hdr, inout metadata_t meta) { apply {} }

V1Switch(TreegateParser(), NoChecksum(), TreegateIngress(),
         TreegateEgress(), NoChecksum(), TreegateDeparser()) main;
