// SEET forwarding. A segment for another switch follows the underlay. One for this switch either
// selects host ports, or is split. The head, which is its first nested segment, is routed in the
// same pass. The rest, which is the segment without that one, recirculates.
//
// Ingress only works out where to cut. The egress parser does it, differently for each copy.

// This takes three stages, so it runs for every frame, beside the first tables.
control TgSeetSizes(in tg_ingress_headers_t hdr, inout tg_ingress_metadata_t meta) {
    // An `if` cannot compare two fields by size.
    action find_overrun() { meta.overrun = meta.first_bytes |-| hdr.segment.length; }

    apply {
        if (hdr.first.is_bitstring == 1) {
            meta.first_bytes = hdr.first.length >> 4;
        } else {
            meta.first_bytes = hdr.first.length;
        }
        meta.first_bytes = meta.first_bytes |+| TG_SEGMENT_BYTES;
        find_overrun();
    }
}

control TgOwnIds(in tg_ingress_headers_t hdr, inout tg_ingress_metadata_t meta) {
    action own() { meta.is_own = true; }

    // A table is applied once in a pass, and a split needs two lookups. So these are also in `seet_routes`.
    table own_ids {
        key = { hdr.segment.id: exact @name("id"); }
        actions = { own; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 128;
    }

    apply { own_ids.apply(); }
}

control TgSeetLeaf(inout tg_ingress_headers_t hdr, inout tg_ingress_metadata_t meta, inout ingress_intrinsic_metadata_for_tm_t tm) {
    action seet_deliver(tg_ports_t ports) {
        hdr.choice.bits = ports;
        tm.mcast_grp_a = TG_GROUP_HOSTS;
    }

    action unknown_set() { tg_drop(meta, TG_DROP_UNKNOWN_SET); }

    table seet_static_groups {
        key = { hdr.segment.length[3:0]: exact @name("set"); }
        actions = { seet_deliver; @defaultonly unknown_set; }
        const default_action = unknown_set;
        size = 16;
    }

    action decapsulate() {
        hdr.ether_type.value = hdr.seet.next_protocol;
        hdr.seet.setInvalid();
        hdr.segment.setInvalid();
        hdr.leaf_7.setInvalid();
        hdr.leaf_6.setInvalid();
        hdr.leaf_5.setInvalid();
        hdr.leaf_4.setInvalid();
        hdr.leaf_3.setInvalid();
        hdr.leaf_2.setInvalid();
        hdr.leaf_1.setInvalid();
        hdr.leaf_0.setInvalid();
    }

    apply {
        if (hdr.leaf_0.isValid()) {
            hdr.bridge.shape = TG_SHAPE_LEAF;
            hdr.bridge.set = hdr.segment.length[3:0];
            hdr.choice.bits[63:56] = meta.leaf.byte_7;
            hdr.choice.bits[55:48] = meta.leaf.byte_6;
            hdr.choice.bits[47:40] = meta.leaf.byte_5;
            hdr.choice.bits[39:32] = meta.leaf.byte_4;
            hdr.choice.bits[31:24] = meta.leaf.byte_3;
            hdr.choice.bits[23:16] = meta.leaf.byte_2;
            hdr.choice.bits[15:8] = meta.leaf.byte_1;
            hdr.choice.bits[7:0] = meta.leaf.byte_0;
            tm.mcast_grp_a = TG_GROUP_HOSTS;
        } else if (hdr.segment.is_bitstring == 1 && hdr.segment.length[7:4] == 0) {
            seet_static_groups.apply();
        } else {
            tg_drop(meta, TG_DROP_NO_RECEIVERS);
        }
        decapsulate();
    }
}

control TgSeetIngress(inout tg_ingress_headers_t hdr, inout tg_ingress_metadata_t meta, inout ingress_intrinsic_metadata_for_tm_t tm) {
    bit<14> destination = 0;
    bool is_routed = false;

    action seet_here() {}
    action seet_forward(tg_port_t port) { meta.egress_port = port; }
    action no_route() { tg_drop(meta, TG_DROP_NO_ROUTE); }

    table seet_routes {
        key = { destination: exact @name("id"); }
        actions = { seet_forward; seet_here; @defaultonly no_route; }
        const default_action = no_route;
        size = TG_SIZE(16384);
    }

    action leave(tg_port_t port) {
        meta.egress_port = port;
        hdr.repair.setInvalid();
        hdr.ether_type.value = TG_TYPE_BIER;
    }

    // Only ports between switches are here, so that a repair header cannot reach any other.
    table repair_exits {
        key = { hdr.repair.port: exact @name("port"); }
        actions = { leave; @defaultonly no_route; }
        const default_action = no_route;
        size = 128;
    }

    action route(bit<14> id) {
        destination = id;
        is_routed = true;
    }

    action split() {
        hdr.bridge.shape = TG_SHAPE_SPLIT;
        hdr.choice.setInvalid();
        hdr.head_cut = {meta.first_bytes, hdr.segment.length - meta.first_bytes};
        hdr.rest_cut = {0, meta.first_bytes};
        hdr.segment.length = hdr.segment.length - meta.first_bytes;
        route(hdr.first.id);
    }

    action deliver_to_cpu() {
        hdr.bridge.shape = TG_SHAPE_DELIVER;
        hdr.choice.setInvalid();
        hdr.head_cut = {0, hdr.segment.length};
        hdr.rest_cut = {0, 0};
        hdr.segment.deliver = 0;
        meta.egress_port = TG_PORT_CPU;
    }

    apply {
        if (hdr.repair.isValid() && hdr.repair.ttl == 0) {
            tg_drop(meta, TG_DROP_TTL_EXPIRED);
        } else if (hdr.repair.isValid()) {
            hdr.repair.ttl = hdr.repair.ttl - 1;
            route(hdr.repair.id);
        } else if (!TG_HAS_SEET) {
            // Only a repair header comes here.
        } else if (!meta.is_own && !(meta.stands_in && hdr.first.isValid() && hdr.segment.deliver == 0)) {
            route(hdr.segment.id);
            meta.can_bypass = true;
        } else if (hdr.first.isValid() && hdr.segment.length > TG_PADDED_STACK_BYTES - TG_SEGMENT_BYTES) {
            tg_drop(meta, TG_DROP_MALFORMED);
        } else if (hdr.segment.deliver == 1) {
            deliver_to_cpu();
            if (hdr.segment.is_bitstring == 1) { hdr.head_cut.skip = hdr.segment.length >> 4; }
            if (hdr.segment.is_bitstring == 1 || hdr.first.isValid()) { tm.mcast_grp_b = meta.rest_group; }
        } else if (hdr.first.isValid()) {
            split();
            meta.can_bypass = true;
            if (hdr.segment.length != 0) { tm.mcast_grp_b = meta.rest_group; }
        } else {
            TgSeetLeaf.apply(hdr, meta, tm);
        }

        if (is_routed) {
            switch (seet_routes.apply().action_run) {
                seet_here: {
                    if (hdr.repair.isValid()) {
                        repair_exits.apply();
                    } else {
                        tm.ucast_egress_port = meta.loop_port;
                    }
                }
            }
        }
    }
}

// The parser has made the cut.
control TgSeetEgress(inout tg_egress_headers_t hdr, in bit<16> instance) {
    action decapsulate() {
        hdr.ether_type.value = hdr.seet.next_protocol;
        hdr.seet.setInvalid();
        hdr.segment.setInvalid();
    }

    apply {
        if (instance == TG_COPY_REST) {
            if (hdr.bridge.shape == TG_SHAPE_PUSH) {
                decapsulate();
                hdr.bridge.copy = hdr.bridge.copy + 1;
            }
        } else if (hdr.bridge.shape == TG_SHAPE_DELIVER) {
            decapsulate();
        } else {
            hdr.segment.setInvalid();
        }
    }
}
