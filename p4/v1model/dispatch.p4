// Decides which feature handles a frame.
//
// Replication is flood and prune: ingress picks one of a few fixed multicast groups, and egress
// discards the copies that nobody asked for. So a group or stream is one table entry and needs no
// state in the replication engine. Work that takes a loop (several headers for one packet, nested
// SEET segments, waiting at a gate) recirculates.

// For a frame with one of treegate's headers.
control TgEncapsulated(inout tg_headers_t hdr, inout tg_metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (meta.detour == TG_DETOUR_BIER) {
            std.mcast_grp = TG_GROUP_SPLIT;
        } else if (meta.detour == TG_DETOUR_SEET) {
            std.mcast_grp = TG_GROUP_SPLIT;
            meta.detour = TG_DETOUR_NONE;
        } else if (hdr.bier.isValid()) {
            if (TG_HAS_BIER) { TgBierIngress.apply(hdr, meta, std); }
        } else if (hdr.repair.isValid() && hdr.repair.ttl == 0) {
            tg_drops.count(TG_DROP_TTL_EXPIRED);
        } else if (hdr.bypassed_type.isValid()) {
            if (TG_HAS_FAILOVER) { TgBypassRoutes.apply(hdr, std); }
        } else if (TG_HAS_GROUPS) {
            bool is_here;
            TgSeetRoutes.apply(meta, std, is_here);
            if (hdr.repair.isValid()) {
                hdr.repair.ttl = hdr.repair.ttl - 1;
                if (is_here) { TgRepairEnd.apply(hdr, std); }
            } else if (TG_HAS_SEET && is_here) {
                TgSeetIngress.apply(hdr, meta, std);
            }
        }
    }
}

control TgIngress(inout tg_headers_t hdr, inout tg_metadata_t meta, inout standard_metadata_t std) {
    action face(tg_role_t role) { meta.role = role; }

    TG_VERSION table ports {
        key = { meta.ingress_port: exact @name("port"); }
        actions = { face; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 512;
    }

    apply {
        if (meta.is_own) { mark_to_drop(std); }  // unless a feature picks a port or a multicast group
        if (TG_HAS_STREAMS) { TgClock.apply(meta); }
        if (meta.pass == TG_PASS_WAITING || meta.pass == TG_PASS_RELEASED) {
            TgRequeue.apply(meta, std);
            return;
        }
        if (std.instance_type == TG_FROM_A_PORT) {
            meta.ingress_port = std.ingress_port;
            meta.arrival_us = std.ingress_global_timestamp;
            tg_received.count((bit<32>) std.ingress_port);
        }
        ports.apply();
        if (TG_HAS_FAILOVER) { TgRounds.apply(hdr, meta, std); }
        if (!TG_IS_ALONE && !meta.is_own) {
            if (meta.keep || meta.role == TG_ROLE_CONTROLLER || std.instance_type != TG_FROM_A_PORT) { return; }
            TgBorrow.apply(hdr, meta);
        }

        bool is_malformed = meta.is_own && std.parser_error != error.NoError;
        bool encapsulated = hdr.bier.isValid() || hdr.seet.isValid() || hdr.repair.isValid();
        bool is_control = !encapsulated && (hdr.ether_type.value == TG_TYPE_LLDP || tg_is_membership(hdr));
        bool is_linked = meta.role == TG_ROLE_HOST || meta.role == TG_ROLE_SWITCH;
        bool is_stream = false;
        if (TG_HAS_STREAMS && is_linked && !is_malformed && !encapsulated && !is_control && !hdr.packet_out.isValid()) {
            TgStreams.apply(hdr, meta, std, is_stream);
        }

        if (!TG_IS_ALONE && !meta.is_own) {
            TgTakeOrLeave.apply(hdr, meta, is_linked, is_stream);
            return;
        } else if (is_malformed) {
            tg_drops.count(TG_DROP_MALFORMED);
        } else if (hdr.packet_out.isValid()) {
            TgPacketOut.apply(hdr, meta, std);
        } else if (is_control) {
            TgToController.apply(meta, std);
        } else if (hdr.hello.isValid() && meta.role != TG_ROLE_HOST) {
            // `TgRounds` has read it.
        } else if (!is_linked) {
            tg_drops.count(TG_DROP_UNKNOWN_PORT);
            meta.is_news = !encapsulated;
        } else if (encapsulated && meta.role == TG_ROLE_HOST && meta.pass == TG_PASS_FIRST) {
            tg_drops.count(TG_DROP_FORGED);
        } else if (encapsulated) {
            TgEncapsulated.apply(hdr, meta, std);
        } else if (TG_HAS_STREAMS && is_stream) {
            TgPolicing.apply(meta, std);
        } else if (tg_is_filtered(hdr)) {
            tg_drops.count(TG_DROP_FILTERED);
        } else if (TG_HAS_GROUPS && tg_is_for_group(hdr)) {
            TgGroupIngress.apply(hdr, meta, std);
        } else if (TG_HAS_BRIDGING) {
            TgBridging.apply(hdr, meta, std);
            meta.is_bridged = meta.role == TG_ROLE_HOST;
            meta.is_news = meta.is_bridged && tg_is_neighbour_discovery(hdr);
        } else {
            tg_drops.count(TG_DROP_UNKNOWN_GROUP);
        }
        // After policing, so that a frame which is dropped leaves no gap.
        if (TG_HAS_FRER && meta.pass == TG_PASS_FIRST && meta.is_numbered == 1 && std.mcast_grp == TG_GROUP_SPLIT) {
            TgNumbering.apply(meta);
        }
        if (meta.is_news || meta.is_bridged) { TgLearning.apply(hdr, meta, std); }
    }
}

// One of the two copies of a packet that comes back.
control TgSplit(inout tg_headers_t hdr, inout tg_metadata_t meta, in standard_metadata_t std, inout bool wanted) {
    apply {
        if (TG_HAS_SEET && hdr.seet.isValid()) {
            TgSeetSplit.apply(hdr, std, wanted);
        } else if (TG_HAS_BIER && TG_HAS_FAILOVER && hdr.bier.isValid()) {
            TgBierBypass.apply(hdr, meta, std, wanted);
        } else if (TG_HAS_FRER && meta.is_split) {
            TgStreamSplit.apply(hdr, meta, std);
        } else {
            TgGroupSplit.apply(hdr, meta, std, wanted);
        }
    }
}

// Says whether the frame goes on to its port's gates.
control TgOwnEgress(inout tg_headers_t hdr, inout tg_metadata_t meta, inout standard_metadata_t std, out bool leaves) {
    apply {
        leaves = false;
        if (TG_HAS_FAILOVER && std.egress_rid == TG_COPY_HELLO) {
            TgHello.apply(hdr, meta, std);
            return;
        } else if (TG_HAS_FAILOVER && std.egress_rid == TG_COPY_NOTICE) {
            TgNotice.apply(hdr, meta, std);
            return;
        }

        bool wanted = true;
        bool loops = std.egress_port == TG_PORT_LOOP;
        if (std.egress_rid == TG_COPY_HEAD || std.egress_rid == TG_COPY_REST) {
            TgSplit.apply(hdr, meta, std, wanted);
        } else if (std.egress_rid != TG_COPY_CONTROLLER && !loops) {
            if (TG_HAS_BIER && std.egress_rid == TG_COPY_SWITCH && hdr.bier.isValid()) {
                TgBierEgress.apply(hdr, meta, std, wanted);
            } else if (TG_HAS_SEET && std.egress_rid == TG_COPY_HOST && meta.seet_bits != 0) {
                TgSeetEgress.apply(hdr, meta, std, wanted);
            } else if (std.egress_rid == TG_COPY_HOST || std.egress_rid == TG_COPY_SWITCH) {
                wanted = (meta.ports >> (bit<8>) std.egress_port) & 1 == 1;
            }

            // Streams and floods have no other way, and a packet with an R-TAG has its other copy.
            if (wanted && hdr.r_tag.isValid() && !meta.is_unicast) {
                bool is_for_listener = hdr.seet.isValid() ? std.egress_rid == TG_COPY_HOST : meta.queue != 0;
                if (TG_HAS_FRER && is_for_listener) { TgRecovery.apply(hdr, meta, std, wanted); }
            } else if ((TG_HAS_BIER || TG_HAS_FAILOVER) && wanted && std.egress_rid != TG_COPY_HOST) {
                bool is_routed = meta.interval_us != 0 && (meta.is_unicast || hdr.seet.isValid());
                if (is_routed || hdr.bier.isValid()) { TgRepair.apply(hdr, meta, std, wanted, loops); }
            }
        }
        if (!wanted) {
            mark_to_drop(std);
            return;
        }

        if (hdr.bier.isValid()) { TgWriteBitstring.apply(hdr, meta); }
        if (std.egress_rid == TG_COPY_HOST || std.egress_rid == TG_COPY_CONTROLLER) {
            TgDecapsulate.apply(hdr);
        }
        if (std.egress_rid == TG_COPY_CONTROLLER) {
            TgPacketIn.apply(hdr, meta, std);
        } else if (loops) {
            meta.pass = TG_PASS_LOOPED;
            recirculate_preserving_field_list(TG_KEPT);
        } else {
            leaves = true;
        }
    }
}

control TgEgress(inout tg_headers_t hdr, inout tg_metadata_t meta, inout standard_metadata_t std) {
    apply {
        bool leaves = std.egress_spec != TG_PORT_DROP;
        if (TG_IS_ALONE || meta.is_own) { TgOwnEgress.apply(hdr, meta, std, leaves); }
        if (!leaves) { return; }
        if (TG_HAS_STREAMS) { TgGates.apply(meta, std); } else { tg_sent.count((bit<32>) std.egress_port); }
    }
}
