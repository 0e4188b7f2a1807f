// Each switch watches its links to other switches, in the manner of BFD (RFC 5880).
//
// BMv2 has no timer, so its traffic is its clock. The first frame after an interval begins a round: it is cloned to
// each monitored port, and there turned into a hello. A hello is such a frame too, so the neighbour answers it with a
// round of its own. Any frame from a link counts as a sign of life.

const bit<32> SESSION_HELLOS = 1;  // the clone sessions
const bit<32> SESSION_NOTICE = 2;

typedef bit<2> link_state_t;
const link_state_t LINK_NEW = 0;
const link_state_t LINK_UP = 1;
const link_state_t LINK_DOWN = 2;
const link_state_t LINK_NEVER_UP = 3;

// crates/switch/src/bridge/monitor.rs explains these.
const bit<48> NOTICE_INTERVAL_US = 100000;
const bit<48> STEADY_US = 10000000;
const bit<8> MOST_FLAPS = 8;

// By port.
register<bit<48>>(512) heard_us;
register<bit<8>>(512) unanswered_rounds;
register<bit<1>>(512) far_end_is_deaf;
register<bit<32>>(512) far_detection_us;
register<link_state_t>(512) link_states;

control Rounds(in headers_t hdr, inout metadata_t meta, in standard_metadata_t std) {
    register<bit<48>>(1) last_round_us;

    bit<1> only_entry = 0;

    action set_timers(bit<32> interval_us, bit<8> misses, bit<32> detection_us, bit<32> hold_down_us) {
        meta.interval_us = interval_us;
        meta.misses = misses;
        meta.detection_us = detection_us;
        meta.hold_down_us = hold_down_us;
    }

    table failover {
        key = { only_entry: exact @name("id"); }
        actions = { set_timers; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 1;
    }

    apply {
        if (failover.apply().miss) { return; }
        if (meta.pass != PASS_FIRST) { return; }

        bit<32> port = (bit<32>) std.ingress_port;
        heard_us.write(port, std.ingress_global_timestamp);
        unanswered_rounds.write(port, 0);
        if (hdr.hello.isValid()) {
            far_end_is_deaf.write(port, ~hdr.hello.hears[0:0]);
            far_detection_us.write(port, hdr.hello.detection_us);
        }

        // A round may come a quarter early, so that a neighbour's hellos each get an answer despite their jitter.
        bit<48> last_us;
        last_round_us.read(last_us, 0);
        if (std.ingress_global_timestamp - last_us >= (bit<48>) (meta.interval_us - (meta.interval_us >> 2))) {
            last_round_us.write(0, std.ingress_global_timestamp);
            clone_preserving_field_list(CloneType.I2E, SESSION_HELLOS, HELLO);
        }
    }
}

action make_hello(inout headers_t hdr, in bit<1> hears, in bit<32> detection_us) {
    hdr.packet_out.setInvalid();
    hdr.new_hello = {HELLO_DESTINATION ++ HELLO_SOURCE ++ TYPE_REPAIR, REPAIR_HELLO ++ 30w0, (bit<8>) hears, detection_us, 0};
}

// Judges one port's link, and sends its hello. Like a probe, that passes the gates at once: BMv2's links take no time.
control Hello(inout headers_t hdr, inout metadata_t meta, in standard_metadata_t std) {
    register<bit<48>>(512) changed_us;     // when the link last came up, or was last found bad
    register<bit<48>>(512) noticed_us;
    register<bit<8>>(512) flap_counts;

    apply {
        bit<32> port = (bit<32>) std.egress_port;
        bit<48> now_us = std.egress_global_timestamp;
        bit<48> heard;
        bit<8> unanswered;
        bit<32> far_detection;
        heard_us.read(heard, port);
        unanswered_rounds.read(unanswered, port);
        far_detection_us.read(far_detection, port);
        unanswered_rounds.write(port, unanswered |+| 1);

        // Time alone says nothing, since an idle neighbour speaks only when it is asked.
        bit<48> silence_us = now_us |-| heard;
        bool is_deaf = unanswered >= meta.misses
            && silence_us >= (bit<48>) meta.detection_us && silence_us >= (bit<48>) far_detection;
        if (is_deaf) { far_end_is_deaf.write(port, 1); }  // until a hello says otherwise

        bit<1> is_bad;
        link_state_t link;
        bit<48> changed;
        bit<8> flaps;
        far_end_is_deaf.read(is_bad, port);
        link_states.read(link, port);
        changed_us.read(changed, port);
        flap_counts.read(flaps, port);
        if (is_bad == 1) {
            if (link == LINK_UP) {
                flap_counts.write(port, now_us - changed > STEADY_US ? 0 : (flaps < MOST_FLAPS ? flaps + 1 : flaps));
                link = LINK_DOWN;
            } else if (link == LINK_NEW) {
                link = LINK_NEVER_UP;
            }
            changed_us.write(port, now_us);
        } else if (link == LINK_DOWN) {
            if (now_us - changed >= (bit<48>) meta.hold_down_us << flaps) {
                link = LINK_UP;
                changed_us.write(port, now_us);
            }
        } else if (link != LINK_UP && far_detection != 0) {
            link = LINK_UP;
            changed_us.write(port, 0);
        }
        link_states.write(port, link);

        bit<48> noticed;
        noticed_us.read(noticed, port);
        if (link == LINK_DOWN && now_us - noticed >= NOTICE_INTERVAL_US) {
            noticed_us.write(port, now_us);
            meta.ingress_port = std.egress_port;
            clone_preserving_field_list(CloneType.E2E, SESSION_NOTICE, HELLO);
        }

        make_hello(hdr, (bit<1>) !is_deaf, meta.detection_us);
        truncate(HELLO_BYTES);
        sent.count(port);
    }
}

// Tells the controller that a link is down, by a hello that seems to have come in there.
control Notice(inout headers_t hdr, in metadata_t meta, in standard_metadata_t std) {
    apply {
        make_hello(hdr, 0, meta.detection_us);
        hdr.packet_in = {(bit<16>) meta.ingress_port, (bit<64>) std.egress_global_timestamp};
        truncate(hdr.packet_in.minSizeInBytes() + HELLO_BYTES);
    }
}
