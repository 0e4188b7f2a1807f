// Per-stream filtering and policing (IEEE 802.1Qci) at a stream's first switch. A frame must have
// the stream's size, come within one of its arrival windows, and not be one too many for that window.
//
// A talker with no synchronized clock has no such windows. If its stream is shaped, a token bucket limits it. If its
// stream is scheduled, each frame is held until the next free window.

const bit<32> TG_POLICERS = 16384;

const bit<32> TG_FRAME_OVERHEAD = 24;  // preamble, checksum and gap
const bit<32> TG_SHORTEST_FRAME = 60;

control TgPolicing(inout tg_metadata_t meta, inout standard_metadata_t std) {
    counter(TG_POLICERS, CounterType.packets) conforming;
    counter(TG_POLICERS, CounterType.packets) wrong_size;
    counter(TG_POLICERS, CounterType.packets) outside_window;
    counter(TG_POLICERS, CounterType.packets) excess;

    // For each policer: when the window of its latest frame began, and how many that has admitted.
    register<bit<64>>(TG_POLICERS) window_starts;
    register<bit<16>>(TG_POLICERS) admitted_frames;
    // In the switch's own time: until when a token bucket's debt lasts, and when the latest held frame is released.
    register<bit<96>>(TG_POLICERS) debts_until_ps;
    register<bit<64>>(TG_POLICERS) last_releases_ns;

    bit<64> own_time_ns = (bit<64>) meta.arrival_us * 1000;
    bit<64> now_ns = own_time_ns + meta.offset_ns;
    bit<16> index = 0;
    bit<32> least = 0;
    bit<32> most = 0;
    bit<48> phase = 0;  // in nanoseconds, from the start of the stream's first window
    bit<1> is_enforced = 1;
    bit<64> window_start = 0;
    bit<16> allowance = 0;
    bool has_bucket = false;
    bit<96> cost_ps = 0;
    bit<96> depth_ps = 0;
    bit<64> wait_ns = 0;
    bit<64> longest_wait_ns = 0;

    action police(bit<16> policer, bit<16> least_bytes, bit<16> most_bytes,
                  bit<48> period_ns, bit<48> shift_ns, bit<1> enforce) {
        index = policer;
        least = (bit<32>) least_bytes;
        most = (bit<32>) most_bytes;
        is_enforced = enforce;
        tg_modulo(phase, now_ns + (bit<64>) shift_ns, period_ns);
    }

    action police_rate(bit<16> policer, bit<16> least_bytes, bit<16> most_bytes,
                       bit<64> frame_ns, bit<64> byte_ps, bit<64> depth_ns) {
        index = policer;
        least = (bit<32>) least_bytes;
        most = (bit<32>) most_bytes;
        has_bucket = true;
        bit<32> size = (std.packet_length < TG_SHORTEST_FRAME ? TG_SHORTEST_FRAME : std.packet_length) + TG_FRAME_OVERHEAD;
        cost_ps = (bit<96>) frame_ns * 1000 + (bit<96>) byte_ps * (bit<96>) size;
        depth_ps = (bit<96>) depth_ns * 1000;
    }

    // A window is free once the latest frame has had its own.
    action hold(bit<16> policer, bit<16> least_bytes, bit<16> most_bytes,
                bit<48> period_ns, bit<48> shift_ns, bit<64> longest_ns) {
        index = policer;
        least = (bit<32>) least_bytes;
        most = (bit<32>) most_bytes;
        longest_wait_ns = longest_ns;
        bit<64> last_release_ns;
        last_releases_ns.read(last_release_ns, (bit<32>) policer);
        wait_ns = (last_release_ns + 1) |-| own_time_ns;
        tg_modulo(phase, now_ns + wait_ns + (bit<64>) shift_ns, period_ns);
    }

    action release(bit<48> at_ns) { wait_ns = wait_ns + (bit<64>) (at_ns |-| phase); }

    action admit(bit<48> start_ns, bit<16> frames) {
        window_start = now_ns - (bit<64>) phase + (bit<64>) start_ns;
        allowance = frames;
    }

    table policers {
        key = {
            meta.stream_port: exact @name("port");
            meta.stream_mac: exact @name("mac");
            meta.stream_vlan: exact @name("vlan");
        }
        actions = { police; police_rate; hold; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_POLICERS;
    }

    table arrivals {
        key = {
            index: exact @name("policer");
            phase: range @name("phase");
        }
        actions = { admit; release; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(32768);
    }

    apply {
        if (meta.cycle_ns == 0) { return; }  // the switch does not know the time yet
        if (policers.apply().miss) { return; }

        bit<32> cell = (bit<32>) index;
        if (std.packet_length < least || std.packet_length > most) {
            wrong_size.count(cell);
        } else if (has_bucket) {
            bit<96> now_ps = (bit<96>) own_time_ns * 1000;
            bit<96> debt_until_ps;
            debts_until_ps.read(debt_until_ps, cell);
            bit<96> debt_ps = (debt_until_ps |-| now_ps) + cost_ps;
            if (debt_ps <= depth_ps) {
                debts_until_ps.write(cell, now_ps + debt_ps);
                conforming.count(cell);
                return;
            }
            excess.count(cell);
        } else {
            switch (arrivals.apply().action_run) {
                admit: {
                    bit<64> latest_start;
                    bit<16> admitted;
                    window_starts.read(latest_start, cell);
                    admitted_frames.read(admitted, cell);
                    if (latest_start != window_start) { admitted = 0; }
                    if (admitted < allowance) {
                        window_starts.write(cell, window_start);
                        admitted_frames.write(cell, admitted + 1);
                        conforming.count(cell);
                        return;
                    }
                    excess.count(cell);
                }
                release: {
                    if (wait_ns <= longest_wait_ns) {
                        meta.release_ns = own_time_ns + wait_ns;
                        last_releases_ns.write(cell, meta.release_ns);
                        conforming.count(cell);
                        return;
                    }
                    excess.count(cell);
                }
                default: { outside_window.count(cell); }
            }
        }
        if (is_enforced == 1) {
            tg_drops.count(TG_DROP_POLICED);
            mark_to_drop(std);
        }
    }
}
