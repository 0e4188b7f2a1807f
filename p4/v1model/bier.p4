// BIER forwarding (RFC 8279, section 6.5) in one pass. The BIFT is kept by neighbour, not by bit:
// every neighbour gets a copy, masked with its F-BM, and copies with no bit left are discarded.

control TgBierIngress(in tg_headers_t hdr, inout tg_metadata_t meta, inout standard_metadata_t std) {
    tg_bitstring_t own_bit = 0;
    tg_bitstring_t remote_bits = 0;

    action bier_set(tg_bitstring_t own, tg_bitstring_t remote) {
        own_bit = own;
        remote_bits = remote;
    }

    table bier_sets {
        key = { hdr.bier.bift_id: exact @name("bift_id"); }
        actions = { bier_set; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 256;
    }

    apply {
        if (bier_sets.apply().miss) {
            tg_drops.count(TG_DROP_UNKNOWN_SET);
            return;
        }
        // RFC 8296, section 2.1.1.2: TTL 1 is good for delivery here, but not for another hop.
        bool onward = meta.bitstring & remote_bits != 0;
        if (hdr.bier.ttl == 0 || (hdr.bier.ttl == 1 && onward)) {
            tg_drops.count(TG_DROP_TTL_EXPIRED);
            if (hdr.bier.ttl == 0) { return; }
            onward = false;
        }
        if (meta.bitstring == 0 || meta.bitstring & ~(own_bit | remote_bits) != 0) {
            tg_drops.count(TG_DROP_NO_ROUTE);
        }
        if (meta.bitstring & own_bit != 0) {
            TgReceivers.apply(meta);
            if (meta.ports == 0) { tg_drops.count(TG_DROP_NO_RECEIVERS); }
        }

        if (onward && meta.ports != 0) {
            std.mcast_grp = TG_GROUP_ALL;
        } else if (onward) {
            std.mcast_grp = TG_GROUP_SWITCHES;
        } else if (meta.ports != 0) {
            std.mcast_grp = TG_GROUP_HOSTS;
        }
    }
}

// Puts meta.bitstring in the header, at the length that the header states.
control TgWriteBitstring(inout tg_headers_t hdr, in tg_metadata_t meta) {
    apply {
        if (hdr.bier.bsl >= TG_BIER_BSL_256) { hdr.bits_high = {meta.bitstring[255:128]}; }
        if (hdr.bier.bsl >= TG_BIER_BSL_128) { hdr.bits_middle = {meta.bitstring[127:64]}; }
        hdr.bits_low = {meta.bitstring[63:0]};
    }
}

control TgBierEgress(inout tg_headers_t hdr, inout tg_metadata_t meta, in standard_metadata_t std, inout bool wanted) {
    action bier_forward(tg_bitstring_t mask) {
        meta.bitstring = meta.bitstring & mask;
        hdr.bier.ttl = hdr.bier.ttl - 1;
    }

    // For another maker's BIER router, which has a BIFT-id of its own for this set.
    action bier_hand_over(tg_bitstring_t mask, bit<20> bift_id, bit<4> nibble, tg_mac_t mac) {
        bier_forward(mask);
        hdr.bier.bift_id = bift_id;
        hdr.bier.nibble = nibble;
        hdr.macs.destination = mac;
    }

    table bift {
        key = {
            hdr.bier.bift_id: exact @name("bift_id");
            std.egress_port: exact @name("port");
        }
        actions = { bier_forward; bier_hand_over; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(16384);
    }

    apply {
        if (bift.apply().hit) {
            wanted = meta.bitstring != 0;
        } else {
            wanted = false;
        }
    }
}
