// Local repair. A packet for a port that is down goes into a bypass: a tunnel with routes of its own, to the switch
// after the next one, or else to the next one by another way. There it is handled as if it had been received.
// A packet in a bypass is never repaired again, so none can loop.

action tg_enter_bypass(inout tg_headers_t hdr, in tg_bypass_t address) {
    hdr.repair = {address[23:22], address[21:8], address[7:0], TG_INITIAL_TTL};
    hdr.bypassed_type = {hdr.ether_type.value};
    hdr.ether_type.value = TG_TYPE_REPAIR;
}

// For a packet whose port is down. It comes back, unless it has no way round.
control TgBypass(inout tg_headers_t hdr, inout tg_metadata_t meta, in standard_metadata_t std, inout bool loops) {
    action bypass(tg_bypass_t address) {
        tg_enter_bypass(hdr, address);
        loops = true;
    }

    // The segment is for the next switch, which may be dead. So what is nested in it leaves from here.
    tg_bypass_t to_next_switch = 0;
    action split_or_bypass(tg_bypass_t address) { to_next_switch = address; }

    table unicast_bypasses {
        key = {
            std.egress_port: exact @name("port");
            hdr.macs.destination: exact @name("mac");
        }
        actions = { bypass; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(32768);
    }

    table seet_bypasses {
        key = {
            std.egress_port: exact @name("port");
            hdr.segment.id: exact @name("id");
        }
        actions = { bypass; split_or_bypass; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(32768);
    }

    apply {
        if (TG_HAS_BIER && hdr.bier.isValid()) {
            meta.detour = TG_DETOUR_BIER;
            meta.failed_port = std.egress_port;
            meta.copy = 0;
            loops = true;
        } else if (TG_HAS_SEET && hdr.seet.isValid()) {
            switch (seet_bypasses.apply().action_run) {
                split_or_bypass: {
                    if (hdr.first.isValid() && hdr.segment.deliver == 0) {
                        meta.detour = TG_DETOUR_SEET;
                        loops = true;
                    } else {
                        bypass(to_next_switch);
                    }
                }
            }
        } else if (TG_HAS_BRIDGING) {
            unicast_bypasses.apply();
        }
        if (loops && meta.detour == TG_DETOUR_NONE) { tg_repaired.count((bit<32>) std.egress_port); }
    }
}

// A BIER packet's bits lie behind several switches. Each pass sends the head into the bypass to one of them.
control TgBierBypass(inout tg_headers_t hdr, inout tg_metadata_t meta, in standard_metadata_t std, inout bool wanted) {
    tg_bitstring_t behind = 0;
    tg_bypass_t way = 0;
    bit<1> has_more = 0;

    action bier_bypass(tg_bitstring_t mask, tg_bypass_t address, bit<1> more) {
        behind = mask;
        way = address;
        has_more = more;
    }

    table bier_bypasses {
        key = {
            hdr.bier.bift_id: exact @name("bift_id");
            meta.failed_port: exact @name("port");
            meta.copy: exact @name("copy");
        }
        actions = { bier_bypass; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(32768);
    }

    apply {
        bier_bypasses.apply();
        if (std.egress_rid == TG_COPY_REST) {
            wanted = has_more == 1;
            meta.copy = meta.copy + 1;
            return;
        }
        meta.detour = TG_DETOUR_NONE;
        meta.bitstring = meta.bitstring & behind;
        wanted = meta.bitstring != 0;
        tg_enter_bypass(hdr, way);
        if (wanted) { tg_repaired.count((bit<32>) meta.failed_port); }
    }
}

control TgBypassRoutes(inout tg_headers_t hdr, inout standard_metadata_t std) {
    tg_bypass_t address = hdr.repair.kind ++ hdr.repair.id ++ hdr.repair.port;

    action bypass_forward(tg_port_t port) {
        std.egress_spec = port;
        hdr.repair.ttl = hdr.repair.ttl - 1;
    }

    action bypass_end() {
        std.egress_spec = TG_PORT_LOOP;
        hdr.ether_type.value = hdr.bypassed_type.value;
        hdr.repair.setInvalid();
        hdr.bypassed_type.setInvalid();
    }

    table bypass_routes {
        key = { address: exact @name("address"); }
        actions = { bypass_forward; bypass_end; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(65536);
    }

    apply {
        if (bypass_routes.apply().miss) { tg_drops.count(TG_DROP_NO_ROUTE); }
    }
}
