// IP multicast into BIER and SEET. Only a group's first and last switches know of it.
//
// Each pass pushes header number `copy`. If there are more, one more copy of the frame loses that
// header again in egress, and recirculates for the next.

// A group on demand has headers for each source. This says where they begin.
control TgSenders(inout tg_ingress_headers_t hdr, in tg_ingress_metadata_t meta) {
    action start_at(bit<16> copy) { hdr.bridge.copy = copy; }

    table senders {
        key = {
            hdr.bridge.port: exact @name("port");
            meta.source: exact @name("source");
            meta.group: exact @name("group");
        }
        actions = { start_at; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(4096);
    }

    apply {
        if (!hdr.loop.isValid()) { senders.apply(); }
    }
}

control TgGroupIngress(inout tg_ingress_headers_t hdr, inout tg_ingress_metadata_t meta, inout ingress_intrinsic_metadata_for_tm_t tm) {
    bit<1> has_more = 0;

    // RFC 8296, section 2.2. The frame is then forwarded in this same pass.
    action push_bier(bit<20> bift_id, bit<16> bfir_id, tg_bitstring_t bitstring, bit<1> more) {
        hdr.bier = {
            bift_id = bift_id, tc = 0, s = 1, ttl = TG_INITIAL_TTL,
            nibble = 0, version = 0, bsl = TG_BIER_BSL_256, entropy = 0,
            oam = 0, reserved = 0, dscp = 0, proto = TG_BIER_PROTO_IPV4, bfir_id = bfir_id
        };
        hdr.bitstring = {bitstring};
        hdr.ether_type.value = TG_TYPE_BIER;
        has_more = more;
    }

    // The stack gets a segment to stand before it, so that egress can cut it like any other.
    // Only a parser can read it, so the frame recirculates.
    action push_seet(tg_stack_t stack, bit<8> bytes, bit<1> more) {
        hdr.seet = {hdr.ether_type.value};
        hdr.segment.setValid();
        hdr.padded_stack = {stack};
        hdr.ether_type.value = TG_TYPE_SEET;
        hdr.head_cut = {0, bytes};
        has_more = more;
    }

    action discard() { tg_drop(meta, TG_DROP_NO_RECEIVERS); }

    table encapsulation {
        key = {
            hdr.bridge.port: exact @name("port");
            meta.group: exact @name("group");
            hdr.bridge.copy: exact @name("copy");
        }
        actions = {
#ifdef TG_BIER
            push_bier;
#endif
#ifdef TG_SEET
            push_seet;
#endif
            discard;
            @defaultonly NoAction;
        }
        const default_action = NoAction;
        size = TG_SIZE(4096);
    }

    apply {
        switch (encapsulation.apply().action_run) {
#ifdef TG_BIER
            push_bier: {
                if (hdr.ipv6.isValid()) { hdr.bier.proto = TG_BIER_PROTO_IPV6; }
            }
#endif
#ifdef TG_SEET
            push_seet: {
                hdr.bridge.shape = TG_SHAPE_PUSH;
                hdr.choice.setInvalid();
                hdr.head_cut.skip = TG_PADDED_STACK_BYTES - hdr.head_cut.skip;
                hdr.rest_cut = {0, TG_PADDED_STACK_BYTES};
                tm.ucast_egress_port = meta.loop_port;
            }
#endif
            NoAction: {
                tg_drop(meta, TG_DROP_UNKNOWN_GROUP);
                if (meta.role == TG_ROLE_HOST && !meta.is_looped) { meta.is_news = true; }
            }
        }
        if (has_more == 1) { tm.mcast_grp_b = meta.rest_group; }
    }
}
