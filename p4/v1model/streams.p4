// A stream is known by its destination address and VLAN (null stream identification, IEEE 802.1CB) or by a match,
// and only on the port where its tree enters. All other traffic uses queue 0.

control TgStreams(inout tg_headers_t hdr, inout tg_metadata_t meta, inout standard_metadata_t std, out bool is_stream) {
    action stream_forward(tg_port_t port, bit<3> queue) {
        std.egress_spec = port;
        meta.queue = queue;
    }

    action stream_replicate(tg_ports_t ports, bit<3> queue) {
        std.mcast_grp = TG_GROUP_ALL;
        meta.ports = ports;
        meta.queue = queue;
    }

    // For `frer`. Both copies come back, and have their entries under TG_PORT_LOOP, where no talker can reach them.
    action stream_split(bit<16> generator, bit<1> pushes_tag, bit<3> first_queue, bit<3> second_queue) {
        std.mcast_grp = TG_GROUP_SPLIT;
        meta.is_split = true;
        meta.is_numbered = 1;
        meta.generator = generator;
        meta.pushes_tag = pushes_tag;
        meta.first_queue = first_queue;
        meta.second_queue = second_queue;
    }

    table streams {
        key = {
            meta.stream_port: exact @name("port");
            meta.stream_mac: exact @name("mac");
            meta.stream_vlan: exact @name("vlan");
        }
        actions = { stream_forward; stream_replicate; stream_split; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(16384);
    }

    // The built-in switch gives its links the plan's rates and delays by these entries. BMv2 cannot
    // time a frame that finely, and only stores them.
    @noWarn("unused")
    action set_link(bit<64> byte_ps, bit<64> delay_ns, bit<16> cut_through_bytes) {}

    table links {
        key = { meta.ingress_port: exact @name("port"); }
        actions = { set_link; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 256;
    }

    // The same goes for a queue's idle slope, in billionths of the link's rate. With 0 it has no credit.
    @noWarn("unused")
    action shape(bit<32> idle_slope_ppb) {}

    table shapers {
        key = {
            std.egress_spec: exact @name("port");
            meta.queue: exact @name("queue");
        }
        actions = { shape; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 2048;
    }

    // And for the bytes that a queue holds, counted as on the wire. One without an entry holds 128 frames.
    @noWarn("unused")
    action set_buffer(bit<32> bytes) {}

    table buffers {
        key = {
            std.egress_spec: exact @name("port");
            meta.queue: exact @name("queue");
        }
        actions = { set_buffer; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 2048;
    }

    // BMv2 drops a frame whose priority it has no queue for. So only a switch that runs with
    // `--priority-queues 8` gets these entries.
    action prioritize() {
        meta.priority = meta.queue;
        std.priority = meta.queue;
    }

    table priorities {
        key = { meta.queue: exact @name("queue"); }
        actions = { prioritize; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 8;
    }

    apply {
        meta.stream_port = meta.is_numbered == 1 && hdr.r_tag.isValid() ? TG_PORT_LOOP : meta.ingress_port;
        meta.stream_mac = hdr.macs.destination;
        meta.stream_vlan = hdr.vlan.id;
        TgMatches.apply(hdr, meta, is_stream);
        if (is_stream || hdr.vlan.isValid()) {
            if (streams.apply().hit) {
                is_stream = true;
                links.apply();
                shapers.apply();
                buffers.apply();
                priorities.apply();
            } else if (is_stream && meta.is_own) {
                tg_drops.count(TG_DROP_UNKNOWN_GROUP);  // the next switch would take it for a frame that has been policed
            }
        }
    }
}
