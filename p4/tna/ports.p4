// Between the chip's device ports and the config's port numbers, which all other tables use.

control Entrance(inout ingress_headers_t hdr, inout ingress_metadata_t meta, in PortId_t device_port) {
    action begin(port_t port, bit<16> copy) {
        hdr.bridge = {SHAPE_PLAIN, 0, port, copy};
        hdr.choice = {0};
    }

    action enter(port_t port, PortId_t loop_port, MulticastGroupId_t rest_group) {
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

    action stray() { begin(PORT_NONE, 0); }

    table entrances {
        key = { device_port: exact @name("device_port"); }
        actions = { enter; reenter; @defaultonly stray; }
        const default_action = stray;
        size = 128;
    }

    action face(role_t role) { meta.role = role; }

    table ports {
        key = { hdr.bridge.port: exact @name("port"); }
        actions = { face; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 128;
    }

    apply {
        if (hdr.tick.isValid() && hdr.hello.isValid()) {
            HelloTicks.apply(hdr, meta, device_port);
        } else {
            entrances.apply();
        }
        ports.apply();
    }
}

control DevicePort(in ingress_metadata_t meta, inout ingress_intrinsic_metadata_for_tm_t tm) {
    action send(PortId_t device_port) { tm.ucast_egress_port = device_port; }

    table device_ports {
        key = { meta.egress_port: exact @name("port"); }
        actions = { send; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 128;
    }

    apply { device_ports.apply(); }
}

control Exit(inout egress_metadata_t meta, in PortId_t device_port) {
    action exit_by(port_t port, ports_t only) {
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
control Prune(
    inout egress_headers_t hdr,
    inout egress_metadata_t meta,
    inout egress_intrinsic_metadata_for_deparser_t deparser
) {
    action seet_member(ports_t mask) { meta.mask = mask; }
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
        if (hdr.bridge.shape == SHAPE_LEAF) { seet_members.apply(); }
        hdr.choice.bits = hdr.choice.bits & meta.mask;
        not_chosen.apply();
    }
}
