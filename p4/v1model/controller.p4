// Packet-in and packet-out.

// LLDP, IGMP and MLD. The last is known by its hop-by-hop header and hop limit (RFC 3810, section 5).
bool is_for_controller(in headers_t hdr) {
    return hdr.ether_type.value == TYPE_LLDP
        || (hdr.ipv4.isValid() && hdr.ipv4.protocol == PROTOCOL_IGMP)
        || (hdr.ipv6.isValid() && hdr.ipv6.next_header == PROTOCOL_HOP_BY_HOP
            && hdr.ipv6.hop_limit == 1 && hdr.ipv6.destination[127:120] == 0xff);
}

// ARP, and its IPv6 counterpart, which is known by its hop limit (RFC 4861, section 3.1).
bool is_neighbour_discovery(in headers_t hdr) {
    return hdr.ether_type.value == TYPE_ARP
        || (hdr.ipv6.isValid() && hdr.ipv6.next_header == PROTOCOL_ICMPV6 && hdr.ipv6.hop_limit == 255);
}

// Gives the controller a copy of a frame that tells of a host or a multicast source. The frame
// still goes wherever it was going, so that hosts do not depend on the controller.
control Learning(inout metadata_t meta, inout standard_metadata_t std) {
    bit<1> only_entry = 0;

    action learn() {}

    table learning {
        key = { only_entry: exact @name("id"); }
        actions = { learn; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 1;
    }

    apply {
        if (learning.apply().miss) { return; }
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
        } else {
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
