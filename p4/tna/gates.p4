// Time-aware gates. `windows` says which queues of a port are open in each part of the cycle.
//
// Tofino 2 can pause a queue. Its packet generator sends a tick for one queue after the other, and
// each tick pauses or resumes its queue. The chip discards a frame without a port before its traffic
// manager sees it. So a tick goes to its generator's recirculation port, and has its say in egress.
//
// Tofino 1 cannot pause. There the windows are those in which no stream's frame is due from a talker,
// and one that comes then is dropped.

// The chip cannot divide. But the part of a cycle that one byte of the time stands for can be looked
// up, and a sum of such parts overflows just where a cycle ends.
action tg_advance(inout bit<32> sum, bit<32> part) { sum = sum + part; }

#define TG_TIME_BYTE(index, sum)                                              \
    table time_byte_##index {                                              \
        key = { time_ns[8 * index + 7:8 * index]: exact @name("value"); }  \
        actions = { tg_advance(sum); @defaultonly NoAction; }                 \
        const default_action = NoAction;                                   \
        size = 256;                                                        \
    }

control TgPhase(inout tg_ingress_metadata_t meta, in bit<48> time_ns) {
    bit<32> high_parts = 0;

    // The last two tell a controller that reads the entry what the first stands for.
    action set_offset(bit<32> part, bit<64> offset_ns, bit<64> cycle_ns) { meta.phase = part; }

    table clock {
        key = { meta.only_entry: exact @name("id"); }
        actions = { set_offset; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 2;
    }

    TG_TIME_BYTE(0, meta.phase)
    TG_TIME_BYTE(1, meta.phase)
#if __TARGET_TOFINO__ == 1
    @stage(3)  // or else it would wait for all forwarding, and policing would find no stage
#endif
    TG_TIME_BYTE(2, meta.phase)
    TG_TIME_BYTE(3, high_parts)
    TG_TIME_BYTE(4, high_parts)
    TG_TIME_BYTE(5, high_parts)

    apply {
        clock.apply();
        time_byte_0.apply();
        time_byte_3.apply();
        time_byte_1.apply();
        time_byte_4.apply();
        time_byte_2.apply();
        time_byte_5.apply();
        meta.phase = meta.phase + high_parts;
    }
}

control TgGates(
    inout tg_ingress_headers_t hdr,
    inout tg_ingress_metadata_t meta,
    in PortId_t device_port,
    inout ingress_intrinsic_metadata_for_deparser_t deparser,
    inout ingress_intrinsic_metadata_for_tm_t tm
) {
    tg_port_t gated_port = hdr.bridge.port;
    bit<8> open_gates = 0xff;

#if __TARGET_TOFINO__ == 2
    // `resume` is the queue's word of advanced flow control. With its lowest bit set, it pauses.
    action watch(tg_port_t port, bit<32> resume) {
        gated_port = port;
        meta.queue = hdr.tick.packet_id[2:0];
        hdr.flow_control = {resume};
    }

    table ticks {
        key = {
            device_port: exact @name("device_port");
            hdr.tick.batch_id: exact @name("batch");
            hdr.tick.packet_id: exact @name("queue");
        }
        actions = { watch; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 512;
    }

    @hidden action close() { hdr.flow_control.word = hdr.flow_control.word | 1; }
#define TG_WINDOWS 2048
#else
    @hidden action close() {
        deparser.drop_ctl = 1;
        tg_drop(meta, TG_DROP_GATE_CLOSED);
    }
#define TG_WINDOWS 512
#endif

    action set_gates(bit<8> open) { open_gates = open; }

    // Any entry may be a range that takes the most rows.
    @entries_with_ranges(TG_WINDOWS)
    table windows {
        key = {
            gated_port: exact @name("port");
            meta.phase[31:12]: range @name("phase");
        }
        actions = { set_gates; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_WINDOWS;
    }

#if __TARGET_TOFINO__ == 2
    @hidden table closed_gates {
        key = {
            meta.queue: exact;
            open_gates: ternary;
        }
        actions = { close; NoAction; }
        const default_action = NoAction;
        const entries = {
            (0, 0 &&& 0x01): close();
            (1, 0 &&& 0x02): close();
            (2, 0 &&& 0x04): close();
            (3, 0 &&& 0x08): close();
            (4, 0 &&& 0x10): close();
            (5, 0 &&& 0x20): close();
            (6, 0 &&& 0x40): close();
            (7, 0 &&& 0x80): close();
        }
        size = 8;
    }

    apply {
        if (!hdr.tick.isValid() || hdr.hello.isValid()) { return; }
        if (ticks.apply().hit) {
            hdr.bridge.shape = TG_SHAPE_TICK;
            tm.ucast_egress_port = device_port;
            windows.apply();
            closed_gates.apply();
        }
    }
#else
    apply {
        if (meta.is_stream) {
            if (windows.apply().hit) { close(); }
        }
    }
#endif
}
