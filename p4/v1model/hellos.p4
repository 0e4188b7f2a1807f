// Each switch watches its links to other switches, in the manner of BFD (RFC 5880).
//
// BMv2 has no timer, so its traffic is its clock. The first frame after an interval begins a round: it is cloned to
// each monitored port, and there turned into a hello. A hello is such a frame too, so the neighbour answers it with a
// round of its own. Any frame from a link counts as a sign of life.

const bit<32> TG_SESSION_HELLOS = TG_FIRST_ID + 1;  // the clone sessions
const bit<32> TG_SESSION_NOTICE = TG_FIRST_ID + 2;

typedef bit<2> tg_link_state_t;
const tg_link_state_t TG_LINK_NEW = 0;
const tg_link_state_t TG_LINK_UP = 1;
const tg_link_state_t TG_LINK_DOWN = 2;
const tg_link_state_t TG_LINK_NEVER_UP = 3;

// crates/switch/src/bridge/monitor.rs explains these.
const bit<48> TG_NOTICE_INTERVAL_US = 100000;
const bit<48> TG_STEADY_US = 10000000;
const bit<8> TG_MOST_FLAPS = 8;

// By port.
register<bit<48>>(512) tg_heard_us;
register<bit<8>>(512) tg_unanswered_rounds;
register<bit<1>>(512) tg_far_end_is_deaf;
register<bit<32>>(512) tg_far_detection_us;
register<tg_link_state_t>(512) tg_link_states;

control TgRounds(in tg_headers_t hdr, inout tg_metadata_t meta, in standard_metadata_t std) {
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
        if (meta.pass != TG_PASS_FIRST) { return; }

        bit<32> port = (bit<32>) meta.ingress_port;
        tg_heard_us.write(port, meta.arrival_us);
        tg_unanswered_rounds.write(port, 0);
        if (hdr.hello.isValid()) {
            tg_far_end_is_deaf.write(port, ~hdr.hello.hears[0:0]);
            tg_far_detection_us.write(port, hdr.hello.detection_us);
        }

        if (!meta.is_own) { return; }  // the user's program may want a clone too, and a pass has only one

        // A round may come a quarter early, so that a neighbour's hellos each get an answer despite their jitter.
        bit<48> last_us;
        last_round_us.read(last_us, 0);
        if (meta.arrival_us |-| last_us >= (bit<48>) (meta.interval_us - (meta.interval_us >> 2))) {
            last_round_us.write(0, meta.arrival_us);
            clone_preserving_field_list(CloneType.I2E, TG_SESSION_HELLOS, TG_HELLO);
        }
    }
}

action tg_make_hello(inout tg_headers_t hdr, in bit<1> hears, in bit<32> detection_us) {
    hdr.packet_out.setInvalid();
    hdr.new_hello = {TG_HELLO_DESTINATION ++ TG_OWN_MAC ++ TG_TYPE_REPAIR, TG_REPAIR_HELLO ++ 30w0, (bit<8>) hears, detection_us, 0};
}

// Judges one port's link, and sends its hello. Like a probe, that passes the gates at once: BMv2's links take no time.
control TgHello(inout tg_headers_t hdr, inout tg_metadata_t meta, in standard_metadata_t std) {
    register<bit<48>>(512) changed_us;     // when the link last came up, or was last found bad
    register<bit<48>>(512) noticed_us;
    register<bit<8>>(512) flap_counts;

    apply {
        bit<32> port = (bit<32>) std.egress_port;
        bit<48> now_us = std.egress_global_timestamp;
        bit<48> heard;
        bit<8> unanswered;
        bit<32> far_detection;
        tg_heard_us.read(heard, port);
        tg_unanswered_rounds.read(unanswered, port);
        tg_far_detection_us.read(far_detection, port);
        tg_unanswered_rounds.write(port, unanswered |+| 1);

        // Time alone says nothing, since an idle neighbour speaks only when it is asked.
        bit<48> silence_us = now_us |-| heard;
        bool is_deaf = unanswered >= meta.misses
            && silence_us >= (bit<48>) meta.detection_us && silence_us >= (bit<48>) far_detection;
        if (is_deaf) { tg_far_end_is_deaf.write(port, 1); }  // until a hello says otherwise

        bit<1> is_bad;
        tg_link_state_t link;
        bit<48> changed;
        bit<8> flaps;
        tg_far_end_is_deaf.read(is_bad, port);
        tg_link_states.read(link, port);
        changed_us.read(changed, port);
        flap_counts.read(flaps, port);
        if (is_bad == 1) {
            if (link == TG_LINK_UP) {
                flap_counts.write(port, now_us - changed > TG_STEADY_US ? 0 : (flaps < TG_MOST_FLAPS ? flaps + 1 : flaps));
                link = TG_LINK_DOWN;
            } else if (link == TG_LINK_NEW) {
                link = TG_LINK_NEVER_UP;
            }
            changed_us.write(port, now_us);
        } else if (link == TG_LINK_DOWN) {
            if (now_us - changed >= (bit<48>) meta.hold_down_us << flaps) {
                link = TG_LINK_UP;
                changed_us.write(port, now_us);
            }
        } else if (link != TG_LINK_UP && far_detection != 0) {
            link = TG_LINK_UP;
            changed_us.write(port, 0);
        }
        tg_link_states.write(port, link);

        bit<48> noticed;
        noticed_us.read(noticed, port);
        if (link == TG_LINK_DOWN && now_us - noticed >= TG_NOTICE_INTERVAL_US) {
            noticed_us.write(port, now_us);
            meta.ingress_port = std.egress_port;
            clone_preserving_field_list(CloneType.E2E, TG_SESSION_NOTICE, TG_HELLO);
        }

        tg_make_hello(hdr, (bit<1>) !is_deaf, meta.detection_us);
        truncate(TG_HELLO_BYTES);
        tg_sent.count(port);
    }
}

// Tells the controller that a link is down, by a hello that seems to have come in there.
control TgNotice(inout tg_headers_t hdr, in tg_metadata_t meta, in standard_metadata_t std) {
    apply {
        tg_make_hello(hdr, 0, meta.detection_us);
        TgPacketIn.apply(hdr, meta, std);
        truncate(TG_PACKET_IN_BYTES + TG_HELLO_BYTES);
    }
}
