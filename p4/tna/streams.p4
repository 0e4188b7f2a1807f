// A stream is known by its destination address and VLAN (null stream identification, IEEE 802.1CB) or by a match,
// and only on the port where its tree enters. All other traffic uses queue 0.

control TgStreams(inout tg_ingress_headers_t hdr, inout tg_ingress_metadata_t meta, inout ingress_intrinsic_metadata_for_tm_t tm) {
    action enqueue(bit<3> queue) {
        meta.is_stream = true;
        meta.queue = queue;
        tm.qid = (QueueId_t) queue;
    }

    action stream_forward(tg_port_t port, bit<3> queue) {
        meta.egress_port = port;
        enqueue(queue);
    }

    // A copy that egress discards has still taken a place in its queue. So a stream's group has
    // just the ports of its tree.
    action stream_multicast(MulticastGroupId_t group, bit<3> queue) {
        tm.mcast_grp_a = group;
        enqueue(queue);
    }

    table streams {
        key = {
            hdr.bridge.port: exact @name("port");
            meta.stream_mac: exact @name("mac");
            meta.stream_vlan: exact @name("vlan");
        }
        actions = { stream_forward; stream_multicast; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(16384);
    }

    apply {
        TgMatches.apply(hdr, meta);
        if (meta.is_matched || hdr.vlan.isValid()) { streams.apply(); }
    }
}
