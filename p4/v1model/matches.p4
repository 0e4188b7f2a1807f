// Knows an application's frames by their headers (IP and mask-and-match stream identification, IEEE 802.1CB).
//
// A match gives the frame the address and VLAN by which `streams` and `policers` know its stream. They go into the
// metadata, so the frame stays as it was sent. Every switch therefore has every match.

control Matches(inout headers_t hdr, inout metadata_t meta, out bool is_matched) {
    bit<432> headers = 0;

    action identify(mac_t mac, bit<12> vlan) {
        meta.stream_mac = mac;
        meta.stream_vlan = vlan;
    }

    // For a listener in another subnet, whose packets come with a gateway's address.
    action identify_and_route(mac_t mac, bit<12> vlan, mac_t destination) {
        identify(mac, vlan);
        hdr.macs.destination = destination;
    }

    table matches {
        key = { headers: ternary @name("headers"); }
        actions = { identify; identify_and_route; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 4096;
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
            dscp = hdr.ipv4.before_protocol[63:58];
            protocol = hdr.ipv4.protocol;
            // Options stand before the ports. A first fragment has its ports, but must go the way of the others.
            bit<4> header_words = hdr.ipv4.before_protocol[67:64];
            bit<14> more_fragments_and_offset = hdr.ipv4.before_protocol[21:8];
            if (header_words != 5 || more_fragments_and_offset != 0) { has_ports = 0; }
        } else if (hdr.ipv6.isValid()) {
            is_ip = 1;
            dscp = hdr.ipv6.before_next_header[43:38];
            protocol = hdr.ipv6.next_header;
        }
        if (protocol != PROTOCOL_UDP && protocol != PROTOCOL_TCP && protocol != PROTOCOL_SCTP) { has_ports = 0; }

        headers = hdr.macs.destination ++ hdr.macs.source ++ tag ++ hdr.ether_type.value
            ++ is_ip ++ has_ports ++ dscp ++ protocol ++ meta.source ++ meta.group ++ meta.transport_ports;
        is_matched = matches.apply().hit;
    }
}
