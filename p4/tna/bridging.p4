// What kind of frame it is; unicast by the shortest path; floods along a spanning tree.

control Classify(in ingress_headers_t hdr, inout ingress_metadata_t meta) {
    @hidden action classify(kind_t kind, bit<1> is_discovery) {
        meta.kind = kind;
        meta.is_discovery = is_discovery;
    }

    // MLD and neighbour discovery are known by their hop limits (RFC 3810 and 4861).
    @hidden table kinds {
        key = {
            hdr.ether_type.value: ternary;
            hdr.ipv4.protocol: ternary;
            meta.group[31:8]: ternary;
            hdr.ipv6.next_header: ternary;
            hdr.ipv6.hop_limit: ternary;
            meta.group[127:112]: ternary;
        }
        actions = { classify; NoAction; }
        const default_action = NoAction;
        const entries = {
            (TYPE_BIER, _, _, _, _, _): classify(KIND_ENCAPSULATED, 0);
            (TYPE_SEET, _, _, _, _, _): classify(KIND_ENCAPSULATED, 0);
            (TYPE_REPAIR, _, _, _, _, _): classify(KIND_ENCAPSULATED, 0);
            (TYPE_LLDP, _, _, _, _, _): classify(KIND_CONTROL, 0);
            (TYPE_ARP, _, _, _, _, _): classify(KIND_OTHER, 1);
            (TYPE_IPV4, PROTOCOL_IGMP, _, _, _, _): classify(KIND_CONTROL, 0);
            (TYPE_IPV4, _, 0xe00000, _, _, _): classify(KIND_LINK_LOCAL, 0);
            (TYPE_IPV4, _, 0xe00000 &&& 0xf00000, _, _, _): classify(KIND_GROUP, 0);
            (TYPE_IPV6, _, _, PROTOCOL_HOP_BY_HOP, 1, 0xff00 &&& 0xff00): classify(KIND_CONTROL, 0);
            (TYPE_IPV6, _, _, PROTOCOL_ICMPV6, 255, 0xff02 &&& 0xff0f): classify(KIND_LINK_LOCAL, 1);
            (TYPE_IPV6, _, _, _, _, 0xff02 &&& 0xff0f): classify(KIND_LINK_LOCAL, 0);
            (TYPE_IPV6, _, _, _, _, 0xff00 &&& 0xff00): classify(KIND_GROUP, 0);
            (TYPE_IPV6, _, _, PROTOCOL_ICMPV6, 255, _): classify(KIND_OTHER, 1);
        }
        size = 16;
    }

    apply { kinds.apply(); }
}

control Bridging(inout ingress_headers_t hdr, inout ingress_metadata_t meta, inout ingress_intrinsic_metadata_for_tm_t tm) {
    action forward(port_t port) { meta.egress_port = port; }

    table unicast {
        key = { hdr.macs.destination: exact @name("mac"); }
        actions = { forward; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 16384;
    }

    action flood(ports_t ports) {
        hdr.choice.bits = ports;
        tm.mcast_grp_a = GROUP_ALL;
    }

    action off_tree() { drop(meta, DROP_OFF_TREE); }

    table spanning_tree {
        key = { hdr.bridge.port: exact @name("port"); }
        actions = { flood; @defaultonly off_tree; }
        const default_action = off_tree;
        size = 128;
    }

    @hidden action unknown_group() { drop(meta, DROP_UNKNOWN_GROUP); }

    // Unicast, broadcast and link-local multicast.
    @hidden table flooded {
        key = {
            hdr.macs.destination: ternary;
            meta.kind: ternary;
        }
        actions = { NoAction; unknown_group; }
        const default_action = unknown_group;
        const entries = {
            (0 &&& 0x010000000000, _): NoAction();
            (BROADCAST, _): NoAction();
            (_, KIND_LINK_LOCAL): NoAction();
        }
        size = 4;
    }

    apply {
        if (unicast.apply().miss) {
            if (flooded.apply().hit) { spanning_tree.apply(); }
        }
        if (meta.is_discovery == 1 && meta.role == ROLE_HOST) { meta.is_news = true; }
    }
}
