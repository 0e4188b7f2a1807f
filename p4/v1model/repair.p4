// What becomes of a packet whose port is down. A monitored port has bypasses, for all that is routed.
//
// Any other has BIER fast reroute with link protection (draft-ietf-bier-frr), once the controller has marked it. A
// copy for it gets a repair header, and is then handled as if it had been received. The underlay takes it to a switch
// beside which the failed link no longer matters. That one sends it across, as plain BIER again.

control TgRepair(inout tg_headers_t hdr, inout tg_metadata_t meta, in standard_metadata_t std, inout bool wanted, inout bool loops) {
    bit<1> is_protected = 0;

    action down() {}
    action monitor(bit<1> has_bypass) { is_protected = has_bypass; }
    action repair(bit<14> id, bit<8> exit_port) {
        hdr.repair = {TG_REPAIR_TUNNEL, id, exit_port, TG_INITIAL_TTL};
        hdr.ether_type.value = TG_TYPE_REPAIR;
        loops = true;
    }

    table failed_ports {
        key = { std.egress_port: exact @name("port"); }
        actions = { down; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 256;
    }

    table monitored_ports {
        key = { std.egress_port: exact @name("port"); }
        actions = { monitor; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 256;
    }

    table backups {
        key = { std.egress_port: exact @name("port"); }
        actions = { repair; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 256;
    }

    apply {
        bool is_marked = failed_ports.apply().hit;
        if (TG_HAS_FAILOVER && meta.interval_us != 0) { monitored_ports.apply(); }
        if (TG_HAS_FAILOVER && is_protected == 1) {
            tg_link_state_t link;
            bit<1> is_bad;
            tg_link_states.read(link, (bit<32>) std.egress_port);
            tg_far_end_is_deaf.read(is_bad, (bit<32>) std.egress_port);
            if (is_marked || is_bad == 1 || link == TG_LINK_DOWN) { TgBypass.apply(hdr, meta, std, loops); }
        } else if (TG_HAS_BIER && is_marked && hdr.bier.isValid()) {
            if (backups.apply().miss) {
                tg_drops.count(TG_DROP_LINK_DOWN);
                wanted = false;
            }
        }
    }
}

control TgRepairEnd(inout tg_headers_t hdr, inout standard_metadata_t std) {
    action leave(tg_port_t port) {
        std.egress_spec = port;
        hdr.repair.setInvalid();
        hdr.ether_type.value = TG_TYPE_BIER;
    }

    // Only ports between switches are here, so that a header cannot reach any other.
    table repair_exits {
        key = { hdr.repair.port: exact @name("port"); }
        actions = { leave; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 256;
    }

    apply {
        if (repair_exits.apply().miss) { tg_drops.count(TG_DROP_NO_ROUTE); }
    }
}
