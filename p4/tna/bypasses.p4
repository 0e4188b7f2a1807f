// Local repair, for one port at a time. The bypasses and their header are those of the v1model program.
//
// A frame for a dead port never reaches egress, so ingress has to choose. BIER takes a multicast group that has a copy
// for each bypass in the place of that port's.

// What follows from the port that is down.
control TgDetours(in tg_ingress_headers_t hdr, inout tg_ingress_metadata_t meta) {
    action flood_round(MulticastGroupId_t switches, MulticastGroupId_t all) {
        meta.switches_group = switches;
        meta.all_group = all;
        meta.is_repairing = true;
    }

    action flood_as_usual() {
        meta.switches_group = TG_GROUP_SWITCHES;
        meta.all_group = TG_GROUP_ALL;
    }

    table detours {
        key = { meta.down_port: exact @name("port"); }
        actions = { flood_round; @defaultonly flood_as_usual; }
        const default_action = flood_as_usual;
        size = 128;
    }

    // The segment is for the next switch, which may be dead. So what is nested in it leaves from here.
    action stand_in() { meta.stands_in = true; }

    table stand_ins {
        key = {
            meta.down_port: exact @name("port");
            hdr.segment.id: exact @name("id");
        }
        actions = { stand_in; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 256;
    }

    apply {
        detours.apply();
        if (TG_HAS_SEET) { stand_ins.apply(); }
    }
}

// Gives a frame its device port: that of its bypass if its own port is down.
control TgBypassOrSend(inout tg_ingress_headers_t hdr, in tg_ingress_metadata_t meta, inout ingress_intrinsic_metadata_for_tm_t tm) {
    Counter<bit<64>, tg_port_t>(256, CounterType_t.PACKETS) repaired;

    action bypass_by(tg_bypass_t address, PortId_t device_port) {
        hdr.repair = {address[23:22], address[21:8], address[7:0], TG_INITIAL_TTL - 1};
        hdr.bypassed_type = {hdr.ether_type.value};
        hdr.ether_type.value = TG_TYPE_REPAIR;
        tm.ucast_egress_port = device_port;
        repaired.count(meta.down_port);
    }

    // Egress has yet to cut a split's head out of its packet, so that comes back first.
    @hidden action come_back() { tm.ucast_egress_port = meta.loop_port; }

    table unicast_bypasses {
        key = {
            meta.down_port: exact @name("port");
            hdr.macs.destination: exact @name("mac");
        }
        actions = { bypass_by; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(16384);
    }

    table seet_bypasses {
        key = {
            meta.down_port: exact @name("port");
            hdr.segment.id: exact @name("id");
        }
        actions = { bypass_by; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(16384);
    }

    apply {
        // A frame with no bypass would be lost on its link, and gets no port.
        if (!TG_HAS_FAILOVER || meta.egress_port != meta.down_port || !meta.is_repairing || !meta.can_bypass) {
            TgDevicePort.apply(meta, tm);
        } else if (hdr.bridge.shape == TG_SHAPE_SPLIT) {
            come_back();
        } else if (TG_HAS_SEET && hdr.seet.isValid()) {
            seet_bypasses.apply();
        } else if (TG_HAS_BRIDGING) {
            unicast_bypasses.apply();
        }
    }
}

control TgBypassRoutes(inout tg_ingress_headers_t hdr, inout tg_ingress_metadata_t meta, inout ingress_intrinsic_metadata_for_tm_t tm) {
    action bypass_forward(tg_port_t port) {
        meta.egress_port = port;
        hdr.repair.ttl = hdr.repair.ttl - 1;
    }

    action bypass_end() {
        tm.ucast_egress_port = meta.loop_port;
        hdr.ether_type.value = hdr.bypassed_type.value;
        hdr.repair.setInvalid();
        hdr.bypassed_type.setInvalid();
    }

    action no_route() { tg_drop(meta, TG_DROP_NO_ROUTE); }

    table bypass_steps {
        key = {
            hdr.repair.kind: exact @name("kind");
            hdr.repair.id: exact @name("id");
            hdr.repair.port: exact @name("port");
        }
        actions = { bypass_forward; bypass_end; @defaultonly no_route; }
        const default_action = no_route;
        size = TG_SIZE(16384);
    }

    apply {
        if (hdr.repair.ttl == 0) { tg_drop(meta, TG_DROP_TTL_EXPIRED); } else { bypass_steps.apply(); }
    }
}
