// Packet-in and packet-out.

// IGMP and MLD. The latter is known by its hop-by-hop header and hop limit (RFC 3810, section 5).
bool tg_is_membership(in tg_headers_t hdr) {
    return (hdr.ipv4.isValid() && hdr.ipv4.protocol == TG_PROTOCOL_IGMP)
        || (hdr.ipv6.isValid() && hdr.ipv6.next_header == TG_PROTOCOL_HOP_BY_HOP
            && hdr.ipv6.hop_limit == 1 && hdr.ipv6.destination[127:120] == 0xff);
}

// ARP; its IPv6 counterpart, which is known by its hop limit (RFC 4861, section 3.1); and routers' PIM.
bool tg_is_neighbour_discovery(in tg_headers_t hdr) {
    return hdr.ether_type.value == TG_TYPE_ARP
        || (hdr.ipv6.isValid() && hdr.ipv6.next_header == TG_PROTOCOL_ICMPV6 && hdr.ipv6.hop_limit == 255)
        || (hdr.ipv4.isValid() && hdr.ipv4.protocol == TG_PROTOCOL_PIM && tg_is_link_local(hdr))
        || (hdr.ipv6.isValid() && hdr.ipv6.next_header == TG_PROTOCOL_PIM && tg_is_link_local(hdr));
}

// Each port has one meter for its LLDP, IGMP and MLD, and another for copies, so that no flood costs
// a probe or a join its place.
control TgToController(in tg_metadata_t meta, inout standard_metadata_t std) {
    meter(256, MeterType.packets) control_meter;

    apply {
        bit<2> colour;
        control_meter.execute_meter((bit<32>) meta.ingress_port[7:0], colour);
        if (colour == TG_GREEN) {
            std.mcast_grp = TG_GROUP_CONTROLLER;
        } else {
            tg_drops.count(TG_DROP_RATE_LIMITED);
        }
    }
}

// Gives the controller a copy of a frame that tells of a host or a multicast source. The frame
// still goes wherever it was going, so that hosts do not depend on the controller.
control TgLearning(in tg_headers_t hdr, inout tg_metadata_t meta, inout standard_metadata_t std) {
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
        size = TG_SIZE(32768);
    }

    apply {
        if (learning.apply().miss) { return; }
        if (!meta.is_news) {
            if (learns_stations == 0) { return; }
            if (stations.apply().hit) { return; }
        }
        bit<2> colour;
        learning_meter.execute_meter((bit<32>) meta.ingress_port[7:0], colour);
        if (colour != TG_GREEN) { return; }
        if (std.egress_spec != TG_PORT_DROP) { meta.ports = (tg_ports_t) 1 << (bit<8>) std.egress_spec; }
        if (meta.ports == 0) {
            std.mcast_grp = TG_GROUP_CONTROLLER;
        } else {
            std.mcast_grp = TG_GROUP_CONTROLLER_AND_ALL;
        }
    }
}

// A packet-out to the CPU port comes back with the switch's time, which is how clocks are measured.
control TgPacketOut(inout tg_headers_t hdr, inout tg_metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (meta.role != TG_ROLE_CONTROLLER) {
            tg_drops.count(TG_DROP_FORGED);
        } else if (hdr.packet_out.port == (bit<16>) meta.ingress_port) {
            std.mcast_grp = TG_GROUP_CONTROLLER;
        } else if (hdr.packet_out.port < (bit<16>) TG_PORT_HOLD_OTHER) {
            std.egress_spec = (tg_port_t) hdr.packet_out.port;
        } else if (hdr.packet_out.port != (bit<16>) TG_PORT_LOOP) {  // one to that only moves failover's clock on
            tg_drops.count(TG_DROP_UNKNOWN_PORT);
        }
        hdr.packet_out.setInvalid();
    }
}

const bit<32> TG_PACKET_IN_BYTES = tg_packet_in_t.minSizeInBytes() + (TG_IS_ALONE ? 0 : tg_marker_t.minSizeInBytes());

control TgPacketIn(inout tg_headers_t hdr, in tg_metadata_t meta, in standard_metadata_t std) {
    apply {
        if (!TG_IS_ALONE) { hdr.packet_in_marker = {TG_PACKET_OUT_MARKER}; }
        hdr.packet_in = {(bit<16>) meta.ingress_port, (bit<64>) std.egress_global_timestamp};
    }
}
