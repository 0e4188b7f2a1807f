// IP multicast into and out of BIER and SEET. Only a group's first and last switches know of it.
//
// A group may need several headers. Each pass splits the packet: the head gets header number
// `copy` and is then handled as if it had been received; the rest comes back for the next one.

control TgGroupIngress(in tg_headers_t hdr, inout tg_metadata_t meta, inout standard_metadata_t std) {
    action push_bier(bit<20> bift_id, bit<16> bfir_id, tg_bitstring_t bitstring, bit<1> more) {
        meta.bift_id = bift_id;
        meta.bfir_id = bfir_id;
        meta.bitstring = bitstring;
        meta.more_copies = more;
    }

    action push_seet(bit<2048> stack, bit<16> bytes, bit<1> more) {
        meta.stack = stack;
        meta.stack_bytes = bytes;
        meta.more_copies = more;
    }

    action discard() {}

    action start_at(bit<16> copy) { meta.copy = copy; }

    action number(bit<16> generator) {
        meta.generator = generator;
        meta.is_numbered = 1;
    }

    // The groups with `frer`.
    table numbered_groups {
        key = {
            meta.ingress_port: exact @name("port");
            meta.group: exact @name("group");
        }
        actions = { number; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 128;
    }

    // A group on demand has headers for each source. This says where they begin.
    table senders {
        key = {
            meta.ingress_port: exact @name("port");
            meta.source: exact @name("source");
            meta.group: exact @name("group");
        }
        actions = { start_at; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(32768);
    }

    table encapsulation {
        key = {
            meta.ingress_port: exact @name("port");
            meta.group: exact @name("group");
            meta.copy: exact @name("copy");
        }
        actions = { push_bier; push_seet; discard; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(32768);
    }

    apply {
        if (meta.pass == TG_PASS_FIRST) {
            senders.apply();
            if (TG_HAS_FRER) { numbered_groups.apply(); }
        }
        switch (encapsulation.apply().action_run) {
            push_bier:
            push_seet: { std.mcast_grp = TG_GROUP_SPLIT; }
            discard: { tg_drops.count(TG_DROP_NO_RECEIVERS); }
            default: {
                tg_drops.count(TG_DROP_UNKNOWN_GROUP);
                meta.is_news = meta.role == TG_ROLE_HOST && meta.pass == TG_PASS_FIRST;
            }
        }
    }
}

control TgGroupSplit(inout tg_headers_t hdr, inout tg_metadata_t meta, in standard_metadata_t std, inout bool wanted) {
    apply {
        if (std.egress_rid == TG_COPY_REST) {
            wanted = meta.more_copies == 1;
            meta.copy = meta.copy + 1;
        } else if (meta.stack_bytes != 0) {
            hdr.seet = {hdr.ether_type.value};
            hdr.padded_stack = {meta.stack};
            hdr.ether_type.value = TG_TYPE_SEET;
            if (meta.is_numbered == 1) {
                hdr.r_tag = {0, meta.sequence, TG_TYPE_SEET};
                hdr.ether_type.value = TG_TYPE_R_TAG;
            }
            meta.padding = TG_PADDED_STACK_BYTES - meta.stack_bytes;
        } else {
            // RFC 8296, section 2.2.
            hdr.bier = {
                bift_id = meta.bift_id, tc = 0, s = 1, ttl = TG_INITIAL_TTL,
                nibble = 0, version = 0, bsl = meta.bift_id[19:16], entropy = 0,
                oam = 0, reserved = 0, dscp = 0, proto = TG_BIER_PROTO_IPV4, bfir_id = meta.bfir_id
            };
            if (hdr.ipv6.isValid()) { hdr.bier.proto = TG_BIER_PROTO_IPV6; }
            hdr.ether_type.value = TG_TYPE_BIER;
        }
    }
}

// The host ports that want a BIER packet: by (source, group), or else by group alone.
control TgReceivers(inout tg_metadata_t meta) {
    action deliver(tg_ports_t ports) { meta.ports = ports; }

    table source_receivers {
        key = {
            meta.source: exact @name("source");
            meta.group: exact @name("group");
        }
        actions = { deliver; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(32768);
    }

    table receivers {
        key = { meta.group: exact @name("group"); }
        actions = { deliver; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(32768);
    }

    apply {
        if (source_receivers.apply().miss) { receivers.apply(); }
    }
}

control TgDecapsulate(inout tg_headers_t hdr) {
    apply {
        // Another maker's router addresses a BIER packet to its next hop.
        if (hdr.bier.isValid() && hdr.macs.destination[40:40] == 0) {
            hdr.macs.destination = hdr.ipv4.isValid()
                ? 24w0x01005e ++ 1w0 ++ hdr.ipv4.destination[22:0]
                : 16w0x3333 ++ hdr.ipv6.destination[31:0];
        }
        hdr.bier.setInvalid();
        hdr.bits_high.setInvalid();
        hdr.bits_middle.setInvalid();
        hdr.bits_low.setInvalid();
        if (hdr.seet.isValid()) { hdr.r_tag.setInvalid(); }
        hdr.seet.setInvalid();
        hdr.segment.setInvalid();
        hdr.first.setInvalid();
        hdr.first_body.setInvalid();
        hdr.rest.setInvalid();
        if (hdr.ipv4.isValid()) { hdr.ether_type.value = TG_TYPE_IPV4; }
        if (hdr.ipv6.isValid()) { hdr.ether_type.value = TG_TYPE_IPV6; }
    }
}
