// Packet-in and packet-out.

// LLDP, IGMP and MLD. The last is known by its hop-by-hop header and hop limit (RFC 3810, section 5).
bool is_for_controller(in headers_t hdr) {
    return hdr.ether_type.value == TYPE_LLDP
        || (hdr.ipv4.isValid() && hdr.ipv4.protocol == PROTOCOL_IGMP)
        || (hdr.ipv6.isValid() && hdr.ipv6.next_header == PROTOCOL_HOP_BY_HOP
            && hdr.ipv6.hop_limit == 1 && hdr.ipv6.destination[127:120] == 0xff);
}

// ARP; its IPv6 counterpart, which is known by its hop limit (RFC 4861, section 3.1); and routers' PIM.
bool is_neighbour_discovery(in headers_t hdr) {
    return hdr.ether_type.value == TYPE_ARP
        || (hdr.ipv6.isValid() && hdr.ipv6.next_header == PROTOCOL_ICMPV6 && hdr.ipv6.hop_limit == 255)
        || (hdr.ipv4.isValid() && hdr.ipv4.protocol == PROTOCOL_PIM && is_link_local(hdr))
        || (hdr.ipv6.isValid() && hdr.ipv6.next_header == PROTOCOL_PIM && is_link_local(hdr));
}

// Each port has one meter for its LLDP, IGMP and MLD, and another for copies, so that no flood costs
// a probe or a join its place.
control ToController(in metadata_t meta, inout standard_metadata_t std) {
    meter(256, MeterType.packets) control_meter;

    apply {
        bit<2> colour;
        control_meter.execute_meter((bit<32>) meta.ingress_port[7:0], colour);
        if (colour == GREEN) {
            std.mcast_grp = GROUP_CONTROLLER;
        } else {
            drops.count(DROP_RATE_LIMITED);
        }
    }
}

// Gives the controller a copy of a frame that tells of a host or a multicast source. The frame
// still goes wherever it was going, so that hosts do not depend on the controller.
control Learning(in headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    meter(256, MeterType.packets) learning_meter;

    bit<1> only_entry = 0;
    bit<1> learns_stations = 0;

    action learn(bit<1> stations) { learns_stations = stations; }
    action known() {}

    table learning {
        key = { only_entry: exact @name("id"); }
        actions = { learn; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 1;
    }

    // The devices that the controller has seen behind each port.
    table stations {
        key = {
            meta.ingress_port: exact @name("port");
            hdr.macs.source: exact @name("mac");
        }
        actions = { known; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 32768;
    }

    apply {
        if (learning.apply().miss) { return; }
        if (!meta.is_news) {
            if (learns_stations == 0) { return; }
            if (stations.apply().hit) { return; }
        }
        bit<2> colour;
        learning_meter.execute_meter((bit<32>) meta.ingress_port[7:0], colour);
        if (colour != GREEN) { return; }
        if (std.egress_spec != PORT_DROP) { meta.ports = (ports_t) 1 << (bit<8>) std.egress_spec; }
        if (meta.ports == 0) {
            std.mcast_grp = GROUP_CONTROLLER;
        } else {
            std.mcast_grp = GROUP_CONTROLLER_AND_ALL;
        }
    }
}

// A packet-out to the CPU port comes back with the switch's time, which is how clocks are measured.
control PacketOut(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (meta.role != ROLE_CONTROLLER) {
            drops.count(DROP_FORGED);
        } else if (hdr.packet_out.port == (bit<16>) meta.ingress_port) {
            std.mcast_grp = GROUP_CONTROLLER;
        } else if (hdr.packet_out.port < (bit<16>) PORT_HOLD_OTHER) {
            std.egress_spec = (port_t) hdr.packet_out.port;
        } else if (hdr.packet_out.port != (bit<16>) PORT_LOOP) {  // one to that only moves failover's clock on
            drops.count(DROP_UNKNOWN_PORT);
        }
        hdr.packet_out.setInvalid();
    }
}

control PacketIn(inout headers_t hdr, in metadata_t meta, in standard_metadata_t std) {
    apply {
        hdr.packet_in = {(bit<16>) meta.ingress_port, (bit<64>) std.egress_global_timestamp};
    }
}
