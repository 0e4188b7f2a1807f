// Per-stream filtering and policing (IEEE 802.1Qci) at a stream's first switch. A frame must have
// the stream's size, come within one of its arrival windows, and not be one too many for that window.

const bit<32> POLICERS = 16384;

control Policing(in headers_t hdr, in metadata_t meta, inout standard_metadata_t std) {
    counter(POLICERS, CounterType.packets) conforming;
    counter(POLICERS, CounterType.packets) wrong_size;
    counter(POLICERS, CounterType.packets) outside_window;
    counter(POLICERS, CounterType.packets) excess;

    // For each policer: when the window of its latest frame began, and how many that has admitted.
    register<bit<64>>(POLICERS) window_starts;
    register<bit<16>>(POLICERS) admitted_frames;

    bit<64> now_ns = (bit<64>) std.ingress_global_timestamp * 1000 + meta.offset_ns;
    bit<16> index = 0;
    bit<32> least = 0;
    bit<32> most = 0;
    bit<48> phase = 0;  // in nanoseconds, from the start of the stream's first window
    bit<1> is_enforced = 0;
    bit<64> window_start = 0;
    bit<16> allowance = 0;

    action police(bit<16> policer, bit<16> least_bytes, bit<16> most_bytes,
                  bit<48> period_ns, bit<48> shift_ns, bit<1> enforce) {
        index = policer;
        least = (bit<32>) least_bytes;
        most = (bit<32>) most_bytes;
        is_enforced = enforce;
        modulo(phase, now_ns + (bit<64>) shift_ns, period_ns);
    }

    action admit(bit<48> start_ns, bit<16> frames) {
        window_start = now_ns - (bit<64>) phase + (bit<64>) start_ns;
        allowance = frames;
    }

    table policers {
        key = {
            meta.ingress_port: exact @name("port");
            hdr.macs.destination: exact @name("mac");
            hdr.vlan.id: exact @name("vlan");
        }
        actions = { police; @defaultonly NoAction; }
        const default_action = NoAction;
        size = POLICERS;
    }

    table arrivals {
        key = {
            index: exact @name("policer");
            phase: range @name("phase");
        }
        actions = { admit; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 32768;
    }

    apply {
        if (meta.cycle_ns == 0) { return; }  // the switch does not know the time yet
        if (policers.apply().miss) { return; }

        bit<32> cell = (bit<32>) index;
        if (std.packet_length < least || std.packet_length > most) {
            wrong_size.count(cell);
        } else if (arrivals.apply().miss) {
            outside_window.count(cell);
        } else {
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
        if (is_enforced == 1) {
            drops.count(DROP_POLICED);
            mark_to_drop(std);
        }
    }
}
