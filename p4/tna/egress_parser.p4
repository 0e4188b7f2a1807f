// Bytes to headers and back, in egress. This parser also cuts SEET headers.
//
// A cut keeps some bytes and skips some. Both counts are taken bit by bit: one state for each bit
// extracts or skips that power of two. So there is no loop and no counter.

#define TG_STEP(count, power, work, next)                  \
    state count##_##power {                             \
        transition select(hdr.cut.count) {              \
            power &&& power: count##_##power##_bytes;   \
            default: next;                              \
        }                                               \
    }                                                   \
    state count##_##power##_bytes {                     \
        work;                                           \
        transition next;                                \
    }

// The compiler adds up the most that can be kept and the most that can be skipped, and finds that
// too deep for Tofino 1. But ingress holds their sum to TG_PADDED_STACK_BYTES.
@command_line("--disable-parse-max-depth-limit")
parser TgEgressParser(
    packet_in packet,
    out tg_egress_headers_t hdr,
    out tg_egress_metadata_t meta,
    out egress_intrinsic_metadata_t intrinsic
) {
    state start {
        packet.extract(intrinsic);
        packet.extract(hdr.bridge);
        meta = {TG_PORT_NONE, 0, TG_PORT_NONE};
        transition select(hdr.bridge.shape, intrinsic.egress_rid) {
#ifdef TG_BIER
            (TG_SHAPE_BIER, _): bier;
#endif
#if __TARGET_TOFINO__ == 2
            (TG_SHAPE_TICK, _): tick;
#endif
#ifndef TG_ALONE
            (TG_SHAPE_LEFT, _): plain;
#endif
#ifdef TG_SEET
            (TG_SHAPE_PLAIN, _): plain;
            (TG_SHAPE_LEAF, _): plain;
            (_, TG_COPY_REST): rest;
            default: head;
#else
            default: plain;
#endif
        }
    }

#if __TARGET_TOFINO__ == 2
    state tick {
        packet.extract(hdr.flow_control);
        transition accept;
    }
#endif

    state plain {
        packet.extract(hdr.choice);
        transition accept;
    }

#ifdef TG_BIER
    state bier {
        packet.extract(hdr.choice);
        TgEthernetParser.apply(packet, hdr.macs, hdr.vlan, hdr.inner_vlan, hdr.ether_type);
        packet.extract(hdr.bier);
        packet.extract(hdr.bitstring);
        transition accept;
    }
#endif

#ifdef TG_SEET
    state head {
        packet.extract(hdr.cut);
        packet.advance(16);
        transition seet;
    }

    state rest {
        packet.advance(16);
        packet.extract(hdr.cut);
        transition seet;
    }

    state seet {
        TgEthernetParser.apply(packet, hdr.macs, hdr.vlan, hdr.inner_vlan, hdr.ether_type);
        packet.extract(hdr.seet);
        packet.extract(hdr.segment);
        transition keep_64;
    }

    TG_STEP(keep, 64, packet.extract(hdr.kept_64_high); packet.extract(hdr.kept_64_low), keep_32)
    TG_STEP(keep, 32, packet.extract(hdr.kept_32), keep_16)
    TG_STEP(keep, 16, packet.extract(hdr.kept_16), keep_8)
    TG_STEP(keep, 8, packet.extract(hdr.kept_8), keep_4)
    TG_STEP(keep, 4, packet.extract(hdr.kept_4), keep_2)
    TG_STEP(keep, 2, packet.extract(hdr.kept_2), keep_1)
    TG_STEP(keep, 1, packet.extract(hdr.kept_1), skip_64)

    TG_STEP(skip, 64, packet.advance(8 * 64), skip_32)
    TG_STEP(skip, 32, packet.advance(8 * 32), skip_16)
    TG_STEP(skip, 16, packet.advance(8 * 16), skip_8)
    TG_STEP(skip, 8, packet.advance(8 * 8), skip_4)
    TG_STEP(skip, 4, packet.advance(8 * 4), skip_2)
    TG_STEP(skip, 2, packet.advance(8 * 2), skip_1)
    TG_STEP(skip, 1, packet.advance(8 * 1), accept)
#endif
}

control TgEgressDeparser(
    packet_out packet,
    inout tg_egress_headers_t hdr,
    in tg_egress_metadata_t meta,
    in egress_intrinsic_metadata_for_deparser_t deparser
) {
    apply {
        packet.emit(hdr.packet_in_marker);
        packet.emit(hdr.packet_in);
        packet.emit(hdr.loop);
        packet.emit(hdr.macs);
        packet.emit(hdr.vlan);
        packet.emit(hdr.inner_vlan);
        packet.emit(hdr.ether_type);
        packet.emit(hdr.repair);
        packet.emit(hdr.bypassed_type);
        packet.emit(hdr.bier);
        packet.emit(hdr.bitstring);
        packet.emit(hdr.seet);
        packet.emit(hdr.segment);
        packet.emit(hdr.kept_64_high);
        packet.emit(hdr.kept_64_low);
        packet.emit(hdr.kept_32);
        packet.emit(hdr.kept_16);
        packet.emit(hdr.kept_8);
        packet.emit(hdr.kept_4);
        packet.emit(hdr.kept_2);
        packet.emit(hdr.kept_1);
    }
}
