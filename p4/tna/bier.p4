// BIER forwarding (RFC 8279, section 6.5) in one pass. Every neighbour gets a copy, masked with its
// F-BM; a host's is masked with the switch's own bit. Copies with no bit left are discarded.

control TgBierIngress(inout tg_ingress_headers_t hdr, inout tg_ingress_metadata_t meta, inout ingress_intrinsic_metadata_for_tm_t tm) {
    bool has_receivers = false;

    action deliver(tg_ports_t ports) {
        hdr.choice.bits = ports;
        has_receivers = true;
    }

    table source_receivers {
        key = {
            meta.source: exact @name("source");
            meta.group: exact @name("group");
        }
        actions = { deliver; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(4096);
    }

    table receivers {
        key = { meta.group: exact @name("group"); }
        actions = { deliver; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(16384);
    }

    apply {
        if (source_receivers.apply().miss) { receivers.apply(); }
        hdr.bridge.shape = TG_SHAPE_BIER;

        // RFC 8296, section 2.1.1.2: TTL 1 is good for delivery here, but not for another hop.
        if (hdr.bier.ttl > 1 && has_receivers) {
            tm.mcast_grp_a = TG_HAS_FAILOVER ? meta.all_group : TG_GROUP_ALL;
        } else if (hdr.bier.ttl > 1) {
            tm.mcast_grp_a = TG_HAS_FAILOVER ? meta.switches_group : TG_GROUP_SWITCHES;
        } else if (hdr.bier.ttl == 1 && has_receivers) {
            tm.mcast_grp_a = TG_GROUP_HOSTS;
        } else {
            tg_drop(meta, TG_DROP_TTL_EXPIRED);
        }
    }
}

control TgBierEgress(
    inout tg_egress_headers_t hdr,
    inout tg_egress_metadata_t meta,
    in bit<16> instance,
    inout egress_intrinsic_metadata_for_deparser_t deparser
) {
    action bier_forward(tg_bitstring_t mask) {
        hdr.bitstring.bits = hdr.bitstring.bits & mask;
        hdr.bier.ttl = hdr.bier.ttl - 1;
    }

    // For another maker's BIER router, which has a BIFT-id of its own for this set.
    action bier_hand_over(tg_bitstring_t mask, bit<20> bift_id, bit<4> nibble, tg_mac_t mac) {
        bier_forward(mask);
        hdr.bier.bift_id = bift_id;
        hdr.bier.nibble = nibble;
        hdr.macs.destination = mac;
    }

    action bier_own(tg_bitstring_t own) { hdr.bitstring.bits = hdr.bitstring.bits & own; }
    action prune() { deparser.drop_ctl = 1; }

    table bift {
        key = {
            hdr.bier.bift_id: exact @name("bift_id");
            meta.port: exact @name("port");
        }
        actions = { bier_forward; bier_hand_over; @defaultonly prune; }
        const default_action = prune;
        size = TG_SIZE(4096);
    }

    table bier_sets {
        key = { hdr.bier.bift_id: exact @name("bift_id"); }
        actions = { bier_own; @defaultonly prune; }
        const default_action = prune;
        size = 256;
    }

    // A copy that stands in for one on a port that is down. Its instance tells which bypass it takes.
    action bier_detour(tg_bitstring_t mask, tg_bypass_t address, tg_port_t port) {
        bier_forward(mask);
        hdr.repair = {address[23:22], address[21:8], address[7:0], TG_INITIAL_TTL - 1};
        hdr.bypassed_type = {TG_TYPE_BIER};
        hdr.ether_type.value = TG_TYPE_REPAIR;
        meta.down_port = port;
    }

    table bier_detours {
        key = {
            hdr.bier.bift_id: exact @name("bift_id");
            instance: exact @name("instance");
        }
        actions = { bier_detour; @defaultonly prune; }
        const default_action = prune;
        size = TG_SIZE(4096);
    }

    action decapsulate(in bit<16> ether_type) {
        hdr.ether_type.value = ether_type;
        hdr.bier.setInvalid();
        hdr.bitstring.setInvalid();
    }

    // An `if` can compare only 44 bits.
    @hidden table no_bit_left {
        key = { hdr.bitstring.bits: ternary; }
        actions = { prune; NoAction; }
        const default_action = NoAction;
        const entries = { 0: prune(); }
        size = 1;
    }

    apply {
        if (instance == TG_COPY_SWITCH) {
            bift.apply();
        } else if (instance == TG_COPY_HOST) {
            bier_sets.apply();
        } else if (instance == TG_COPY_REST) {
            hdr.bridge.copy = hdr.bridge.copy + 1;
        } else if (TG_HAS_FAILOVER) {
            bier_detours.apply();
        }
        no_bit_left.apply();
        if (instance == TG_COPY_HOST || instance == TG_COPY_REST) {
            if (hdr.bier.proto == TG_BIER_PROTO_IPV6) { decapsulate(TG_TYPE_IPV6); } else { decapsulate(TG_TYPE_IPV4); }
        }
    }
}
