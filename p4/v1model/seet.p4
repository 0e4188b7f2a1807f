// SEET forwarding. A segment for another switch follows the underlay. One for this switch either
// selects host ports, or is split: the head is its first nested segment, the rest is the segment
// without that one. Both come back, and both are shorter, so the loop ends.

// Repair headers are routed by these ids too.
control TgSeetRoutes(in tg_metadata_t meta, inout standard_metadata_t std, out bool is_here) {
    action seet_forward(tg_port_t port) { std.egress_spec = port; }
    action seet_here() { is_here = true; }

    table seet_routes {
        key = { meta.destination_id: exact @name("id"); }
        actions = { seet_forward; seet_here; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(16384);
    }

    apply {
        is_here = false;
        if (seet_routes.apply().miss) { tg_drops.count(TG_DROP_NO_ROUTE); }
    }
}

control TgSeetIngress(in tg_headers_t hdr, inout tg_metadata_t meta, inout standard_metadata_t std) {
    bit<4> set = hdr.segment.length[3:0];
    bit<120> known_bits = 0;

    action seet_set(bit<120> members) { known_bits = members; }
    action seet_deliver(tg_ports_t ports) { meta.ports = ports; }

    table seet_sets {
        key = { set: exact @name("set"); }
        actions = { seet_set; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 16;
    }

    table seet_static_groups {
        key = { set: exact @name("set"); }
        actions = { seet_deliver; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 16;
    }

    apply {
        if (hdr.segment.deliver == 1) {
            std.mcast_grp = TG_GROUP_CONTROLLER_AND_REST;
        } else if (hdr.first.isValid()) {
            std.mcast_grp = TG_GROUP_SPLIT;
        } else if (hdr.segment.is_bitstring == 0) {
            tg_drops.count(TG_DROP_NO_RECEIVERS);
        } else if (hdr.segment.length[7:4] == 0) {
            if (seet_static_groups.apply().hit) {
                std.mcast_grp = TG_GROUP_HOSTS;
            } else {
                tg_drops.count(TG_DROP_UNKNOWN_SET);
            }
        } else if (seet_sets.apply().hit) {
            if (meta.seet_bits == 0 || meta.seet_bits & ~known_bits != 0) { tg_drops.count(TG_DROP_NO_RECEIVERS); }
            std.mcast_grp = TG_GROUP_HOSTS;
        } else {
            tg_drops.count(TG_DROP_UNKNOWN_SET);
        }
    }
}

control TgSeetSplit(inout tg_headers_t hdr, in standard_metadata_t std, inout bool wanted) {
    apply {
        if (std.egress_rid == TG_COPY_HEAD) {
            hdr.segment.setInvalid();
            hdr.rest.setInvalid();
        } else if (hdr.segment.deliver == 1) {
            hdr.segment.deliver = 0;
            wanted = hdr.segment.is_bitstring == 1 || hdr.segment.length != 0;
        } else {
            bit<8> first_bytes = hdr.first.length >> ((bit<8>) hdr.first.is_bitstring * 4);
            hdr.segment.length = hdr.segment.length - (bit<8>) TG_SEGMENT_BYTES - first_bytes;
            hdr.first.setInvalid();
            hdr.first_body.setInvalid();
            wanted = hdr.segment.length != 0;
        }
    }
}

control TgSeetEgress(in tg_headers_t hdr, in tg_metadata_t meta, in standard_metadata_t std, inout bool wanted) {
    bit<120> selected = 0;

    action seet_member(bit<120> mask) { selected = meta.seet_bits & mask; }

    table seet_members {
        key = {
            hdr.segment.length[3:0]: exact @name("set");
            std.egress_port: exact @name("port");
        }
        actions = { seet_member; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 2048;
    }

    apply {
        seet_members.apply();
        wanted = selected != 0;
    }
}
