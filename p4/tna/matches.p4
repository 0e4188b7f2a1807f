// Knows an application's frames by their headers (IP and mask-and-match stream identification, IEEE 802.1CB).
//
// A match gives the frame the address and VLAN by which `streams` and `policers` know its stream. The key is that of
// the v1model program, but in parts: the chip has no room for a copy of them side by side.

// A parser cannot shift, and IPv6 has its DSCP across two bytes.
control TgDscp(in tg_ingress_headers_t hdr, inout tg_ingress_metadata_t meta) {
    apply {
        if (hdr.ipv6.isValid()) {
            meta.dscp = hdr.ipv6.dscp;
        } else {
            meta.dscp = hdr.ipv4.dscp;
        }
    }
}

control TgMatches(inout tg_ingress_headers_t hdr, inout tg_ingress_metadata_t meta) {
    action identify(tg_mac_t mac, bit<12> vlan) {
        meta.stream_mac = mac;
        meta.stream_vlan = vlan;
        meta.is_matched = true;
    }

    // For a listener in another subnet, whose packets come with a gateway's address.
    action identify_and_route(tg_mac_t mac, bit<12> vlan, tg_mac_t destination) {
        identify(mac, vlan);
        hdr.macs.destination = destination;
    }

    action as_addressed() {
        meta.stream_mac = hdr.macs.destination;
        meta.stream_vlan = hdr.vlan.id;
    }

    table matches {
        key = {
            hdr.macs.destination: ternary @name("destination_mac");
            hdr.macs.source: ternary @name("source_mac");
            hdr.vlan.pcp: ternary @name("priority");
            hdr.vlan.isValid(): ternary @name("is_tagged");
            hdr.vlan.id: ternary @name("vlan");
            hdr.ether_type.value: ternary @name("ether_type");
            meta.is_ip: ternary @name("is_ip");
            hdr.transport.isValid(): ternary @name("has_ports");
            meta.dscp: ternary @name("dscp");
            meta.protocol: ternary @name("protocol");
            meta.source: ternary @name("source");
            meta.group: ternary @name("destination");
            hdr.transport.source: ternary @name("source_port");
            hdr.transport.destination: ternary @name("destination_port");
        }
        actions = { identify; identify_and_route; @defaultonly as_addressed; }
        const default_action = as_addressed;
        size = 1024;
    }

    apply { matches.apply(); }
}
