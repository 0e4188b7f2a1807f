// IP multicast into and out of BIER and SEET. Only a group's first and last switches know of it.
//
// A group may need several headers. Each pass splits the packet: the head gets header number
// `copy` and is then handled as if it had been received; the rest comes back for the next one.

control GroupIngress(in headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action push_bier(bit<20> bift_id, bit<16> bfir_id, bitstring_t bitstring, bit<1> more) {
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
        size = 32768;
    }

    table encapsulation {
        key = {
            meta.ingress_port: exact @name("port");
            meta.group: exact @name("group");
            meta.copy: exact @name("copy");
        }
        actions = { push_bier; push_seet; discard; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 32768;
    }

    apply {
        if (meta.pass == PASS_FIRST) {
            senders.apply();
            numbered_groups.apply();
        }
        switch (encapsulation.apply().action_run) {
            push_bier:
            push_seet: { std.mcast_grp = GROUP_SPLIT; }
            discard: { drops.count(DROP_NO_RECEIVERS); }
            default: {
                drops.count(DROP_UNKNOWN_GROUP);
                meta.is_news = meta.role == ROLE_HOST && meta.pass == PASS_FIRST;
            }
        }
    }
}

control GroupSplit(inout headers_t hdr, inout metadata_t meta, in standard_metadata_t std, inout bool wanted) {
    apply {
        if (std.egress_rid == COPY_REST) {
            wanted = meta.more_copies == 1;
            meta.copy = meta.copy + 1;
        } else if (meta.stack_bytes != 0) {
            hdr.seet = {hdr.ether_type.value};
            hdr.padded_stack = {meta.stack};
            hdr.ether_type.value = TYPE_SEET;
            if (meta.is_numbered == 1) {
                hdr.r_tag = {0, meta.sequence, TYPE_SEET};
                hdr.ether_type.value = TYPE_R_TAG;
            }
            meta.padding = PADDED_STACK_BYTES - meta.stack_bytes;
        } else {
            // RFC 8296, section 2.2.
            hdr.bier = {
                bift_id = meta.bift_id, tc = 0, s = 1, ttl = INITIAL_TTL,
                nibble = 0, version = 0, bsl = meta.bift_id[19:16], entropy = 0,
                oam = 0, reserved = 0, dscp = 0, proto = BIER_PROTO_IPV4, bfir_id = meta.bfir_id
            };
            if (hdr.ipv6.isValid()) { hdr.bier.proto = BIER_PROTO_IPV6; }
            hdr.ether_type.value = TYPE_BIER;
        }
    }
}

// The host ports that want a BIER packet: by (source, group), or else by group alone.
control Receivers(inout metadata_t meta) {
    action deliver(ports_t ports) { meta.ports = ports; }

    table source_receivers {
        key = {
            meta.source: exact @name("source");
            meta.group: exact @name("group");
        }
        actions = { deliver; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 32768;
    }

    table receivers {
        key = { meta.group: exact @name("group"); }
        actions = { deliver; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 32768;
    }

    apply {
        if (source_receivers.apply().miss) { receivers.apply(); }
    }
}

control Decapsulate(inout headers_t hdr) {
    apply {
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
        if (hdr.ipv4.isValid()) { hdr.ether_type.value = TYPE_IPV4; }
        if (hdr.ipv6.isValid()) { hdr.ether_type.value = TYPE_IPV6; }
    }
}
