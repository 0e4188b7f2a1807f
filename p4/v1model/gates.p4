// Time-aware gates. BMv2 has none, so a frame that finds its gate closed recirculates until it opens.
//
// Waiting frames circle through two spare ports, one for streams and one for other traffic, so they
// fill no real port's queue and other traffic cannot crowd out a stream.
//
// A new schedule is loaded into `next_gates`, and takes over at the time that `next_clock` names.

const bit<19> TG_MOST_WAITING = 48;  // for each spare port; BMv2's queues hold 64

control TgRequeue(in tg_metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (meta.pass == TG_PASS_RELEASED) {
            std.egress_spec = meta.gated_port;
            std.priority = meta.priority;  // while it circled, that would have starved all lower frames
        } else if (meta.queue == 0) {
            std.egress_spec = TG_PORT_HOLD_OTHER;
        } else {
            std.egress_spec = TG_PORT_HOLD_STREAM;
        }
    }
}

control TgGates(inout tg_metadata_t meta, inout standard_metadata_t std) {
    bit<1> only_clock = 0;
    bit<48> phase_ns = 0;
    bit<64> patience_ns = 0;
    bit<8> open_gates = 0xff;
    bool has_taken_over = false;

    @hidden action find_phase(bit<64> now_ns, bit<48> cycle_ns) {
        tg_modulo(phase_ns, now_ns, cycle_ns);
        patience_ns = (bit<64>) cycle_ns * 2;
    }

    action set_next_clock(bit<64> offset_ns, bit<48> cycle_ns, bit<64> from_ns) {
        bit<64> now_ns = (bit<64>) std.egress_global_timestamp * 1000 + offset_ns;
        find_phase(now_ns, cycle_ns);
        has_taken_over = now_ns >= from_ns;
    }

    action set_gates(bit<8> open) { open_gates = open; }

    // These gates are open only to a frame that ends before they close. The built-in switch knows
    // how long a frame takes. BMv2 does not, and starts none.
    @noWarn("unused")
    action guard_band(bit<8> open) { open_gates = 0; }

    table gates {
        key = {
            meta.gated_port: exact @name("port");
            phase_ns: range @name("phase_ns");
        }
        actions = { set_gates; guard_band; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(16384);
    }

    table next_clock {
        key = { only_clock: exact @name("id"); }
        actions = { set_next_clock; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 1;
    }

    table next_gates {
        key = {
            meta.gated_port: exact @name("port");
            phase_ns: range @name("phase_ns");
        }
        actions = { set_gates; guard_band; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(16384);
    }

    apply {
        if (meta.pass == TG_PASS_FIRST || meta.pass == TG_PASS_LOOPED) {
            meta.gated_port = std.egress_port;
            meta.held_since_us = std.egress_global_timestamp;
        }
        // The controller's own frames pass at once: a probe must not wait out a stretched window.
        if (meta.role != TG_ROLE_CONTROLLER) {
            next_clock.apply();
            if (has_taken_over) {
                next_gates.apply();
            } else if (meta.cycle_ns != 0) {
                find_phase((bit<64>) std.egress_global_timestamp * 1000 + meta.offset_ns, meta.cycle_ns);
                gates.apply();
            }
        }

        // A frame that is held for its window waits as at a closed gate, and its patience begins afterwards.
        bool is_held = (bit<64>) std.egress_global_timestamp * 1000 < meta.release_ns;

        // So does one that has come before its predecessor (RFC 9550).
        bool is_newest = false;
        if (meta.keeps_order == 1) {
            bit<16> newest;
            tg_last_sent.read(newest, (bit<32>) meta.recovery);
            bit<16> ahead = meta.sequence - newest;
            is_newest = ahead < 0x8000;
            if (is_newest && ahead > 1 && std.egress_global_timestamp < meta.turn_by_us) { is_held = true; }
        }
        if (is_held) { meta.held_since_us = std.egress_global_timestamp; }

        bool is_open = !is_held && (open_gates >> meta.queue) & 1 == 1;
        if (is_open && meta.pass != TG_PASS_WAITING) {
            tg_sent.count((bit<32>) std.egress_port);
            if (is_newest) { tg_last_sent.write((bit<32>) meta.recovery, meta.sequence); }
        } else if (is_open) {
            meta.pass = TG_PASS_RELEASED;
            recirculate_preserving_field_list(TG_KEPT);
        } else if ((bit<64>) (std.egress_global_timestamp - meta.held_since_us) * 1000 > patience_ns) {
            tg_drops.count(TG_DROP_GATE_CLOSED);
            mark_to_drop(std);
        } else if (meta.pass == TG_PASS_WAITING && std.enq_qdepth >= TG_MOST_WAITING) {
            tg_drops.count(TG_DROP_QUEUE_FULL);
            mark_to_drop(std);
        } else {
            meta.pass = TG_PASS_WAITING;
            recirculate_preserving_field_list(TG_KEPT);
        }
    }
}
