// Unicast takes the shortest path. Broadcast, unknown unicast, and multicast that is link-local or not IP
// follow a spanning tree, so a ring has no storm.

bool is_multicast(in headers_t hdr) {
    return (hdr.ipv4.isValid() && hdr.ipv4.destination[31:28] == 0xe)
        || (hdr.ipv6.isValid() && hdr.ipv6.destination[127:120] == 0xff);
}

// 224.0.0.0/24 and ffx2::/16.
bool is_link_local(in headers_t hdr) {
    return (hdr.ipv4.isValid() && hdr.ipv4.destination[31:8] == 0xe00000)
        || (hdr.ipv6.isValid() && hdr.ipv6.destination[127:112] & 0xff0f == 0xff02);
}

// The reserved addresses, and IPv6 groups that must not leave their node (RFC 4291, section 2.7).
bool is_filtered(in headers_t hdr) {
    return hdr.macs.destination & RESERVED_MASK == RESERVED_ADDRESSES
        || (hdr.ipv6.isValid() && hdr.ipv6.destination[127:112] & 0xff0e == 0xff00);
}

control Bridging(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action reserve() {}

    action forward(port_t port) {
        std.egress_spec = port;
        meta.is_unicast = true;
    }

    action route(mac_t mac, port_t port) {
        hdr.macs.destination = mac;
        forward(port);
    }

    action flood(ports_t ports) {
        meta.ports = ports;
        std.mcast_grp = GROUP_ALL;
    }

    // A stream's frame that is not on its tree must not be flooded.
    table stream_addresses {
        key = { hdr.macs.destination: exact @name("mac"); }
        actions = { reserve; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 16384;
    }

    table unicast {
        key = { hdr.macs.destination: exact @name("mac"); }
        actions = { forward; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 32768;
    }

    // For a host in another subnet, whose packets come with a gateway's address.
    table routes {
        key = { meta.group: exact @name("address"); }
        actions = { route; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 32768;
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
            if (meta.role == ROLE_HOST && std.egress_spec == meta.ingress_port) {
                drops.count(DROP_FILTERED);
                mark_to_drop(std);
            }
        } else if (stream_addresses.apply().hit) {
            drops.count(DROP_UNKNOWN_GROUP);
        } else if (routes.apply().miss) {
            if (spanning_tree.apply().miss) { drops.count(DROP_OFF_TREE); }
        }
    }
}
