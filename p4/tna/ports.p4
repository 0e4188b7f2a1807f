// Between the chip's device ports and the config's port numbers, which all other tables use.

control TgEntrance(inout tg_ingress_headers_t hdr, inout tg_ingress_metadata_t meta, in PortId_t device_port) {
    action begin(tg_port_t port, bit<16> copy) {
        hdr.bridge = {TG_SHAPE_PLAIN, 0, port, copy};
        hdr.choice = {0};
    }

    action enter(tg_port_t port, PortId_t loop_port, MulticastGroupId_t rest_group) {
        begin(port, 0);
        meta.loop_port = loop_port;
        meta.rest_group = rest_group;
    }

    action reenter(PortId_t loop_port, MulticastGroupId_t rest_group) {
        begin(hdr.loop.port, hdr.loop.copy);
        meta.loop_port = loop_port;
        meta.rest_group = rest_group;
        meta.is_looped = true;
    }

    action stray() { begin(TG_PORT_NONE, 0); }

    table entrances {
        key = { device_port: exact @name("device_port"); }
        actions = { enter; reenter; @defaultonly stray; }
        const default_action = stray;
        size = 128;
    }

    action face(tg_role_t role) { meta.role = role; }

    TG_VERSION table ports {
        key = { hdr.bridge.port: exact @name("port"); }
        actions = { face; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 128;
    }

    apply {
        if (TG_HAS_FAILOVER && hdr.tick.isValid() && hdr.hello.isValid()) {
            TgHelloTicks.apply(hdr, meta, device_port);
        } else {
            entrances.apply();
        }
        ports.apply();
    }
}

control TgDevicePort(in tg_ingress_metadata_t meta, inout ingress_intrinsic_metadata_for_tm_t tm) {
    action send(PortId_t device_port) { tm.ucast_egress_port = device_port; }

    table device_ports {
        key = { meta.egress_port: exact @name("port"); }
        actions = { send; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 128;
    }

    apply { device_ports.apply(); }
}

control TgExit(inout tg_egress_metadata_t meta, in PortId_t device_port) {
    action exit_by(tg_port_t port, tg_ports_t only) {
        meta.port = port;
        meta.mask = only;
    }

    table exits {
        key = { device_port: exact @name("device_port"); }
        actions = { exit_by; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 128;
    }

    apply { exits.apply(); }
}

// Discards a copy unless ingress has chosen its port, or the bit that its host has in a SEET set.
control TgPrune(
    inout tg_egress_headers_t hdr,
    inout tg_egress_metadata_t meta,
    inout egress_intrinsic_metadata_for_deparser_t deparser
) {
    action seet_member(tg_ports_t mask) { meta.mask = mask; }
    action outsider() { meta.mask = 0; }

    table seet_members {
        key = {
            hdr.bridge.set: exact @name("set");
            meta.port: exact @name("port");
        }
        actions = { seet_member; @defaultonly outsider; }
        const default_action = outsider;
        size = 1024;
    }

    @hidden action pass_over() { deparser.drop_ctl = 1; }

    @hidden table not_chosen {
        key = { hdr.choice.bits: ternary; }
        actions = { pass_over; NoAction; }
        const default_action = NoAction;
        const entries = { 0: pass_over(); }
        size = 1;
    }

    apply {
        if (TG_HAS_SEET && hdr.bridge.shape == TG_SHAPE_LEAF) { seet_members.apply(); }
        hdr.choice.bits = hdr.choice.bits & meta.mask;
        not_chosen.apply();
    }
}
