// Local repair, for one port at a time. The bypasses and their header are those of the v1model program.
//
// A frame for a dead port never reaches egress, so ingress has to choose. BIER takes a multicast group that has a copy
// for each bypass in the place of that port's.

// What follows from the port that is down.
control Detours(in ingress_headers_t hdr, inout ingress_metadata_t meta) {
    action flood_round(MulticastGroupId_t switches, MulticastGroupId_t all) {
        meta.switches_group = switches;
        meta.all_group = all;
        meta.is_repairing = true;
    }

    action flood_as_usual() {
        meta.switches_group = GROUP_SWITCHES;
        meta.all_group = GROUP_ALL;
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
        stand_ins.apply();
    }
}

// Gives a frame its device port: that of its bypass if its own port is down.
control BypassOrSend(inout ingress_headers_t hdr, in ingress_metadata_t meta, inout ingress_intrinsic_metadata_for_tm_t tm) {
    Counter<bit<64>, port_t>(256, CounterType_t.PACKETS) repaired;

    action bypass_by(bypass_t address, PortId_t device_port) {
        hdr.repair = {address[23:22], address[21:8], address[7:0], INITIAL_TTL - 1};
        hdr.bypassed_type = {hdr.ether_type.value};
        hdr.ether_type.value = TYPE_REPAIR;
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
        size = 16384;
    }

    table seet_bypasses {
        key = {
            meta.down_port: exact @name("port");
            hdr.segment.id: exact @name("id");
        }
        actions = { bypass_by; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 16384;
    }

    apply {
        // A frame with no bypass would be lost on its link, and gets no port.
        if (meta.egress_port != meta.down_port || !meta.is_repairing || !meta.can_bypass) {
            DevicePort.apply(meta, tm);
        } else if (hdr.bridge.shape == SHAPE_SPLIT) {
            come_back();
        } else if (hdr.seet.isValid()) {
            seet_bypasses.apply();
        } else {
            unicast_bypasses.apply();
        }
    }
}

control BypassRoutes(inout ingress_headers_t hdr, inout ingress_metadata_t meta, inout ingress_intrinsic_metadata_for_tm_t tm) {
    action bypass_forward(port_t port) {
        meta.egress_port = port;
        hdr.repair.ttl = hdr.repair.ttl - 1;
    }

    action bypass_end() {
        tm.ucast_egress_port = meta.loop_port;
        hdr.ether_type.value = hdr.bypassed_type.value;
        hdr.repair.setInvalid();
        hdr.bypassed_type.setInvalid();
    }

    action no_route() { drop(meta, DROP_NO_ROUTE); }

    table bypass_steps {
        key = {
            hdr.repair.kind: exact @name("kind");
            hdr.repair.id: exact @name("id");
            hdr.repair.port: exact @name("port");
        }
        actions = { bypass_forward; bypass_end; @defaultonly no_route; }
        const default_action = no_route;
        size = 16384;
    }

    apply {
        if (hdr.repair.ttl == 0) { drop(meta, DROP_TTL_EXPIRED); } else { bypass_steps.apply(); }
    }
}
