// Knows an application's frames by their headers (IP and mask-and-match stream identification, IEEE 802.1CB).
//
// A match gives the frame the address and VLAN by which `streams` and `policers` know its stream. They go into the
// metadata, so the frame stays as it was sent. Every switch therefore has every match.

control TgMatches(inout tg_headers_t hdr, inout tg_metadata_t meta, out bool is_matched) {
    bit<432> headers = 0;

    action identify(tg_mac_t mac, bit<12> vlan) {
        meta.stream_mac = mac;
        meta.stream_vlan = vlan;
    }

    // For a listener in another subnet, whose packets come with a gateway's address.
    action identify_and_route(tg_mac_t mac, bit<12> vlan, tg_mac_t destination) {
        identify(mac, vlan);
        hdr.macs.destination = destination;
    }

    table matches {
        key = { headers: ternary @name("headers"); }
        actions = { identify; identify_and_route; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(4096);
    }

    apply {
        bit<16> tag = 0;
        if (hdr.vlan.isValid()) { tag = hdr.vlan.pcp ++ 1w1 ++ hdr.vlan.id; }

        bit<1> is_ip = 0;
        bit<1> has_ports = meta.has_four_more_bytes;
        bit<6> dscp = 0;
        bit<8> protocol = 0;
        if (hdr.ipv4.isValid()) {
            is_ip = 1;
            dscp = hdr.ipv4.dscp;
            protocol = hdr.ipv4.protocol;
            // Options stand before the ports. A first fragment has its ports, but must go the way of the others.
            if (hdr.ipv4.words != 5 || hdr.ipv4.fragment != 0) { has_ports = 0; }
        } else if (hdr.ipv6.isValid()) {
            is_ip = 1;
            dscp = hdr.ipv6.dscp;
            protocol = hdr.ipv6.next_header;
        }
        if (protocol != TG_PROTOCOL_UDP && protocol != TG_PROTOCOL_TCP && protocol != TG_PROTOCOL_SCTP) { has_ports = 0; }

        headers = hdr.macs.destination ++ hdr.macs.source ++ tag ++ hdr.ether_type.value
            ++ is_ip ++ has_ports ++ dscp ++ protocol ++ meta.source ++ meta.group ++ meta.transport_ports;
        is_matched = matches.apply().hit;
    }
}
