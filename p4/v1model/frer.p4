// Frame replication and elimination (IEEE 802.1CB). The first switch numbers each frame, and sends two copies with an
// R-TAG. The port to each listener passes the copy that comes first.
//
// The cells of groups come first in each register. crates/device/src/tables/frer.rs hands them out.

const bit<32> TG_GENERATORS = 128 + 4096;
const bit<32> TG_RECOVERIES = 128 * 256 + 4096;
const bit<16> TG_HISTORY = 128;

// The newest frame that each recovery's port has sent.
register<bit<16>>(TG_RECOVERIES) tg_last_sent;

control TgNumbering(inout tg_metadata_t meta) {
    register<bit<16>>(TG_GENERATORS) next_sequences;

    apply {
        next_sequences.read(meta.sequence, (bit<32>) meta.generator);
        next_sequences.write((bit<32>) meta.generator, meta.sequence + 1);
    }
}

// Each copy becomes a member stream, with the stream's own address and a VLAN of its own (6.6). It comes back, and is
// then forwarded like any stream.
control TgStreamSplit(inout tg_headers_t hdr, inout tg_metadata_t meta, in standard_metadata_t std) {
    apply {
        bit<12> vlan = meta.stream_vlan;
        bit<3> priority = meta.first_queue;
        if (std.egress_rid == TG_COPY_REST) {
            vlan = vlan + 1;
            priority = meta.second_queue;
            meta.release_ns = 0;  // it has windows of its own
        }
        bit<32> tag = TG_TYPE_VLAN ++ priority ++ 1w0 ++ vlan;
        if (meta.pushes_tag == 0) {
            tag = hdr.vlan.tpid ++ hdr.vlan.pcp ++ hdr.vlan.dei ++ vlan;
            hdr.vlan.setInvalid();
        }
        hdr.macs.destination = meta.stream_mac;
        hdr.member_tags = {tag, TG_TYPE_R_TAG ++ 16w0 ++ meta.sequence};
    }
}

// The vector recovery algorithm (7.4.3.4), and its reset timer.
control TgRecovery(inout tg_headers_t hdr, inout tg_metadata_t meta, in standard_metadata_t std, inout bool wanted) {
    counter(TG_RECOVERIES, CounterType.packets) passed;
    counter(TG_RECOVERIES, CounterType.packets) discarded;
    // The highest number, a bit for it and each before it, when a frame last passed, and since when one is missed.
    register<bit<240>>(TG_RECOVERIES) states;

    bit<32> reset_after_us = 0;  // stays 0 without an entry
    bit<32> waits_for_us = 0;

    action recover(bit<16> recovery, bit<32> reset_us, bit<32> patience_us, bit<1> can_wait) {
        meta.recovery = recovery;
        meta.keeps_order = can_wait;
        reset_after_us = reset_us;
        waits_for_us = patience_us;
    }

    action strip_r_tag() {
        hdr.ether_type.value = hdr.r_tag.next_type;
        hdr.r_tag.setInvalid();
    }

    action recover_tagged(bit<16> recovery, bit<32> reset_us, bit<32> patience_us, bit<1> can_wait, bit<12> vlan) {
        recover(recovery, reset_us, patience_us, can_wait);
        strip_r_tag();
        hdr.vlan.id = vlan;
    }

    action recover_matched(bit<16> recovery, bit<32> reset_us, bit<32> patience_us, bit<1> can_wait, tg_mac_t mac) {
        recover(recovery, reset_us, patience_us, can_wait);
        strip_r_tag();
        hdr.vlan.setInvalid();
        hdr.macs.destination = mac;
    }

    table stream_recoveries {
        key = {
            std.egress_port: exact @name("port");
            hdr.macs.destination: exact @name("mac");
            hdr.vlan.id: exact @name("vlan");
        }
        actions = { recover_tagged; recover_matched; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(8192);
    }

    table source_recoveries {
        key = {
            std.egress_port: exact @name("port");
            meta.source: exact @name("source");
            meta.group: exact @name("group");
        }
        actions = { recover; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(32768);
    }

    table group_recoveries {
        key = {
            std.egress_port: exact @name("port");
            meta.group: exact @name("group");
        }
        actions = { recover; @defaultonly NoAction; }
        const default_action = NoAction;
        size = TG_SIZE(32768);
    }

    apply {
        meta.sequence = hdr.r_tag.sequence;
        if (!hdr.seet.isValid()) {
            stream_recoveries.apply();
        } else if (source_recoveries.apply().miss) {
            group_recoveries.apply();
        }
        if (reset_after_us == 0) { return; }

        bit<32> cell = (bit<32>) meta.recovery;
        bit<48> now_us = std.egress_global_timestamp;
        bit<240> state;
        states.read(state, cell);
        bit<16> highest = state[239:224];
        bit<128> history = state[223:96];
        bit<48> passed_us = state[95:48];
        bit<48> missed_us = state[47:0];

        bit<16> ahead = meta.sequence - highest;
        bit<16> behind = highest - meta.sequence;
        if (history == 0 || now_us |-| passed_us >= (bit<48>) reset_after_us) {
            highest = meta.sequence;
            history = 1;
            tg_last_sent.write(cell, meta.sequence - 1);
        } else if (behind < TG_HISTORY) {
            bit<128> own = 128w1 << (bit<8>) behind;
            wanted = history & own == 0;
            history = history | own;
            if (!wanted) { tg_drops.count(TG_DROP_DUPLICATE); }
        } else if (ahead < TG_HISTORY) {
            // A scheduled frame cannot wait for those before it. Its other copy will come behind them.
            if (ahead > 1 && meta.keeps_order == 0) {
                if (missed_us == 0) { missed_us = now_us; }
                wanted = now_us - missed_us >= (bit<48>) waits_for_us;
            }
            if (wanted) {
                highest = meta.sequence;
                history = history << (bit<8>) ahead | 1;
            } else {
                tg_drops.count(TG_DROP_DUPLICATE);
            }
        } else {
            wanted = false;
            tg_drops.count(TG_DROP_OUT_OF_SEQUENCE);
        }

        if (wanted) {
            passed_us = now_us;
            missed_us = 0;
            meta.turn_by_us = now_us + (bit<48>) waits_for_us;
            passed.count(cell);
        } else {
            discarded.count(cell);
        }
        states.write(cell, highest ++ history ++ passed_us ++ missed_us);
    }
}
