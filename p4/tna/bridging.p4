// What kind of frame it is; unicast by the shortest path; floods along a spanning tree.

control TgClassify(in tg_ingress_headers_t hdr, inout tg_ingress_metadata_t meta) {
    @hidden action classify(tg_kind_t kind, bit<1> is_discovery) {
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
            hdr.macs.destination: ternary;
        }
        actions = { classify; NoAction; }
        const default_action = NoAction;
        const entries = {
            (TG_TYPE_BIER, _, _, _, _, _, _): classify(TG_KIND_ENCAPSULATED, 0);
            (TG_TYPE_SEET, _, _, _, _, _, _): classify(TG_KIND_ENCAPSULATED, 0);
            (TG_TYPE_REPAIR, _, _, _, _, _, _): classify(TG_KIND_ENCAPSULATED, 0);
            (TG_TYPE_LLDP, _, _, _, _, _, _): classify(TG_KIND_CONTROL, 0);
            (TG_TYPE_IPV4, TG_PROTOCOL_IGMP, _, _, _, _, _): classify(TG_KIND_CONTROL, 0);
            (TG_TYPE_IPV6, _, _, TG_PROTOCOL_HOP_BY_HOP, 1, 0xff00 &&& 0xff00, _): classify(TG_KIND_CONTROL, 0);
            (_, _, _, _, _, _, TG_RESERVED_ADDRESSES &&& TG_RESERVED_MASK): classify(TG_KIND_FILTERED, 0);
            (TG_TYPE_IPV6, _, _, _, _, 0xff00 &&& 0xff0e, _): classify(TG_KIND_FILTERED, 0);
            (TG_TYPE_ARP, _, _, _, _, _, _): classify(TG_KIND_OTHER, 1);
            (TG_TYPE_IPV4, TG_PROTOCOL_PIM, 0xe00000, _, _, _, _): classify(TG_KIND_OTHER, 1);
            (TG_TYPE_IPV4, _, 0xe00000, _, _, _, _): classify(TG_KIND_OTHER, 0);
            (TG_TYPE_IPV4, _, 0xe00000 &&& 0xf00000, _, _, _, _): classify(TG_KIND_GROUP, 0);
            (TG_TYPE_IPV6, _, _, TG_PROTOCOL_ICMPV6, 255, 0xff02 &&& 0xff0f, _): classify(TG_KIND_OTHER, 1);
            (TG_TYPE_IPV6, _, _, TG_PROTOCOL_PIM, _, 0xff02 &&& 0xff0f, _): classify(TG_KIND_OTHER, 1);
            (TG_TYPE_IPV6, _, _, _, _, 0xff02 &&& 0xff0f, _): classify(TG_KIND_OTHER, 0);
            (TG_TYPE_IPV6, _, _, _, _, 0xff00 &&& 0xff00, _): classify(TG_KIND_GROUP, 0);
            (TG_TYPE_IPV6, _, _, TG_PROTOCOL_ICMPV6, 255, _, _): classify(TG_KIND_OTHER, 1);
        }
        size = 32;
    }

    action reserve() { meta.has_stream_address = true; }

    // A stream's frame that is not on its tree must not be flooded.
    table stream_addresses {
        key = { hdr.macs.destination: exact @name("mac"); }
        actions = { reserve; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(16384);
    }

    apply {
        kinds.apply();
        if (TG_HAS_BRIDGING) { stream_addresses.apply(); }
    }
}

control TgBridging(inout tg_ingress_headers_t hdr, inout tg_ingress_metadata_t meta, inout ingress_intrinsic_metadata_for_tm_t tm) {
    action forward(tg_port_t port) {
        meta.egress_port = port;
        meta.can_bypass = true;
    }

    table unicast {
        key = { hdr.macs.destination: exact @name("mac"); }
        actions = { forward; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(16384);
    }

    action route(tg_mac_t mac, tg_port_t port) {
        hdr.macs.destination = mac;
        forward(port);
    }

    // For a host in another subnet, whose packets come with a gateway's address.
    table routes {
        key = { meta.group: exact @name("address"); }
        actions = { route; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(4096);
    }

    action flood(tg_ports_t ports) {
        hdr.choice.bits = ports;
        tm.mcast_grp_a = TG_GROUP_ALL;
    }

    action off_tree() { tg_drop(meta, TG_DROP_OFF_TREE); }

    table spanning_tree {
        key = { hdr.bridge.port: exact @name("port"); }
        actions = { flood; @defaultonly off_tree; }
        const default_action = off_tree;
        size = 128;
    }

    action known() {}
    action stranger() { meta.is_news = true; }

    // The devices that the controller has seen behind each port.
    table stations {
        key = {
            hdr.bridge.port: exact @name("port");
            hdr.macs.source: exact @name("mac");
        }
        actions = { known; @defaultonly stranger; }
        const default_action = stranger;
        size = TG_SIZE(4096);
    }

    apply {
        if (meta.has_stream_address) {
            tg_drop(meta, TG_DROP_UNKNOWN_GROUP);
        } else if (unicast.apply().hit) {
            // Devices behind one port have heard each other already.
            if (meta.role == TG_ROLE_HOST && meta.egress_port == hdr.bridge.port) {
                meta.egress_port = TG_PORT_NONE;
                tg_drop(meta, TG_DROP_FILTERED);
            }
        } else if (routes.apply().miss) {
            spanning_tree.apply();
        }
        if (meta.role == TG_ROLE_HOST && meta.is_discovery == 1) {
            meta.is_news = true;
        } else if (meta.role == TG_ROLE_HOST && meta.learns_stations == 1) {
            stations.apply();
        }
    }
}
