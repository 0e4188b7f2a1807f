// Policing (IEEE 802.1Qci) at a stream's first switch: a frame must come within one of the stream's
// arrival windows. Ingress does not know a frame's length, so sizes are not checked. Nor are the
// frames of a window counted.

const bit<32> TG_POLICERS = 256;

control TgPolicing(
    in tg_ingress_headers_t hdr,
    inout tg_ingress_metadata_t meta,
    inout ingress_intrinsic_metadata_for_deparser_t deparser
) {
    Counter<bit<64>, bit<8>>(TG_POLICERS, CounterType_t.PACKETS) conforming;
    Counter<bit<64>, bit<8>>(TG_POLICERS, CounterType_t.PACKETS) outside_window;

    bit<8> index = 0;
    bit<1> is_enforced = 0;

    action police_times(bit<8> policer, bit<1> enforce) {
        index = policer;
        is_enforced = enforce;
    }

    action due() { conforming.count(index); }

    table policers {
        key = {
            hdr.bridge.port: exact @name("port");
            meta.stream_mac: exact @name("mac");
            meta.stream_vlan: exact @name("vlan");
        }
        actions = { police_times; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_POLICERS;
    }

    // Any entry may be a range that takes the most rows.
    @entries_with_ranges(512)
    table arrivals {
        key = {
            index: exact @name("policer");
            meta.phase[31:12]: range @name("phase");
        }
        actions = { due; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 512;
    }

    apply {
        if (policers.apply().hit) {
            if (arrivals.apply().miss) {
                outside_window.count(index);
                if (is_enforced == 1) {
                    deparser.drop_ctl = 1;
                    tg_drop(meta, TG_DROP_POLICED);
                }
            }
        }
    }
}
