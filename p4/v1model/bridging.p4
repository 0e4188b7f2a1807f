// Unicast takes the shortest path. Broadcast, unknown unicast, and multicast that is link-local or not IP
// follow a spanning tree, so a ring has no storm.

bool tg_is_multicast(in tg_headers_t hdr) {
    return (hdr.ipv4.isValid() && hdr.ipv4.destination[31:28] == 0xe)
        || (hdr.ipv6.isValid() && hdr.ipv6.destination[127:120] == 0xff);
}

// 224.0.0.0/24 and ffx2::/16.
bool tg_is_link_local(in tg_headers_t hdr) {
    return (hdr.ipv4.isValid() && hdr.ipv4.destination[31:8] == 0xe00000)
        || (hdr.ipv6.isValid() && hdr.ipv6.destination[127:112] & 0xff0f == 0xff02);
}

bool tg_is_for_group(in tg_headers_t hdr) { return tg_is_multicast(hdr) && !tg_is_link_local(hdr); }

// The reserved addresses, and IPv6 groups that must not leave their node (RFC 4291, section 2.7).
bool tg_is_filtered(in tg_headers_t hdr) {
    return hdr.macs.destination & TG_RESERVED_MASK == TG_RESERVED_ADDRESSES
        || (hdr.ipv6.isValid() && hdr.ipv6.destination[127:112] & 0xff0e == 0xff00);
}

control TgBridging(inout tg_headers_t hdr, inout tg_metadata_t meta, inout standard_metadata_t std) {
    action reserve() {}

    action forward(tg_port_t port) {
        std.egress_spec = port;
        meta.is_unicast = true;
    }

    action route(tg_mac_t mac, tg_port_t port) {
        hdr.macs.destination = mac;
        forward(port);
    }

    action flood(tg_ports_t ports) {
        meta.ports = ports;
        std.mcast_grp = TG_GROUP_ALL;
    }

    // A stream's frame that is not on its tree must not be flooded.
    table stream_addresses {
        key = { hdr.macs.destination: exact @name("mac"); }
        actions = { reserve; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(16384);
    }

    table unicast {
        key = { hdr.macs.destination: exact @name("mac"); }
        actions = { forward; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(32768);
    }

    // For a host in another subnet, whose packets come with a gateway's address.
    table routes {
        key = { meta.group: exact @name("address"); }
        actions = { route; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(32768);
    }

    table spanning_tree {
        key = { meta.ingress_port: exact @name("port"); }
        actions = { flood; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 256;
    }

    apply {
        if (unicast.apply().hit) {
            // Devices behind one port have heard each other already.
            if (meta.role == TG_ROLE_HOST && std.egress_spec == meta.ingress_port) {
                tg_drops.count(TG_DROP_FILTERED);
                mark_to_drop(std);
            }
        } else if (stream_addresses.apply().hit) {
            tg_drops.count(TG_DROP_UNKNOWN_GROUP);
        } else if (routes.apply().miss) {
            if (spanning_tree.apply().miss) { tg_drops.count(TG_DROP_OFF_TREE); }
        }
    }
}
