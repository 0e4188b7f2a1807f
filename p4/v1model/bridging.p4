// Unicast takes the shortest path. Broadcast, link-local multicast and unknown unicast follow a
// spanning tree, so a ring has no storm.

bool is_multicast(in headers_t hdr) {
    return (hdr.ipv4.isValid() && hdr.ipv4.destination[31:28] == 0xe)
        || (hdr.ipv6.isValid() && hdr.ipv6.destination[127:120] == 0xff);
}

// 224.0.0.0/24 and ffx2::/16.
bool is_link_local(in headers_t hdr) {
    return (hdr.ipv4.isValid() && hdr.ipv4.destination[31:8] == 0xe00000)
        || (hdr.ipv6.isValid() && hdr.ipv6.destination[127:112] & 0xff0f == 0xff02);
}

control Bridging(in headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action forward(port_t port) { std.egress_spec = port; }

    action flood(ports_t ports) {
        meta.ports = ports;
        std.mcast_grp = GROUP_ALL;
    }

    table unicast {
        key = { hdr.macs.destination: exact @name("mac"); }
        actions = { forward; @defaultonly NoAction; }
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
        if (unicast.apply().hit) { return; }
        if (hdr.macs.destination[40:40] == 1 && hdr.macs.destination != BROADCAST && !is_link_local(hdr)) {
            drops.count(DROP_UNKNOWN_GROUP);
        } else if (spanning_tree.apply().miss) {
            drops.count(DROP_OFF_TREE);
        }
    }
}
