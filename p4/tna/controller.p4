// What the controller gets. Each port has one meter for its LLDP, IGMP and MLD, and another for copies,
// so that no flood costs a probe or a join its place.

control TgToController(in tg_ingress_headers_t hdr, inout tg_ingress_metadata_t meta, inout ingress_intrinsic_metadata_for_tm_t tm) {
    Meter<tg_port_t>(256, MeterType_t.PACKETS) control_meter;

    apply {
        bit<8> colour;
        colour = control_meter.execute(hdr.bridge.port);
        if (colour == TG_GREEN) {
            tm.mcast_grp_b = TG_GROUP_CONTROLLER;
        } else {
            tg_drop(meta, TG_DROP_RATE_LIMITED);
        }
    }
}

// While this has its entry, the controller gets a copy of what tells of a host or a source.
control TgLearning(inout tg_ingress_metadata_t meta) {
    action learn(bit<1> stations) {
        meta.is_learning = true;
        meta.learns_stations = stations;
    }

    table learning {
        key = { meta.only_entry: exact @name("id"); }
        actions = { learn; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 2;
    }

    apply { learning.apply(); }
}

control TgCopyToController(in tg_ingress_headers_t hdr, inout ingress_intrinsic_metadata_for_tm_t tm) {
    Meter<tg_port_t>(256, MeterType_t.PACKETS) learning_meter;

    apply {
        bit<8> colour;
        colour = learning_meter.execute(hdr.bridge.port);
        if (colour == TG_GREEN) { tm.mcast_grp_b = TG_GROUP_CONTROLLER; }
    }
}
