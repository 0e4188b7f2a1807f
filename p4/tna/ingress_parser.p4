// Bytes to headers and back, in ingress. The chip drops a frame that ends within its headers.

// Each pipe's packet generator.
#if __TARGET_TOFINO__ == 2
const bit<7> TG_GENERATOR_LANE = 6;
#else
const bit<7> TG_GENERATOR_LANE = 68;
#endif

// One byte of a SEET bitstring. A shorter bitstring enters the chain further down.
#define TG_LEAF_BYTE(index, next)                            \
    state leaf_##index {                                  \
        packet.extract(hdr.leaf_##index);                 \
        meta.leaf.byte_##index = hdr.leaf_##index.bytes;  \
        transition next;                                  \
    }

parser TgEthernetParser(packet_in packet, out tg_macs_t macs, out tg_vlan_t vlan, out tg_vlan_t inner_vlan, out tg_ether_type_t ether_type) {
    state start {
        packet.extract(macs);
        transition select(packet.lookahead<bit<16>>()) {
            TG_TYPE_VLAN: tag;
            TG_TYPE_SERVICE_VLAN: tag;
            default: last;
        }
    }

    state tag {
        packet.extract(vlan);
        transition select(packet.lookahead<bit<16>>()) {
            TG_TYPE_VLAN: inner_tag;
            TG_TYPE_SERVICE_VLAN: inner_tag;
            default: last;
        }
    }

    state inner_tag {
        packet.extract(inner_vlan);
        transition last;
    }

    state last {
        packet.extract(ether_type);
        transition accept;
    }
}

parser TgIngressParser(
    packet_in packet,
    out tg_ingress_headers_t hdr,
    out tg_ingress_metadata_t meta,
    out ingress_intrinsic_metadata_t intrinsic
) {
    state start {
        packet.extract(intrinsic);
        packet.advance(PORT_METADATA_SIZE);
        meta = {0, 0, {0, 0, 0, 0, 0, 0, 0, 0}, false, 0, 0, 0, false, 0, 0, TG_KIND_OTHER, 0, false,
                TG_PORT_NONE, false, 0, 0, false, 0, false, false, 0, 0,
                0, 0, 0, false, 0, 0,
                0, 0, 0, 0, TG_PORT_NONE, 0, 0, false, false, false, false,
                false, false};
        transition select(intrinsic.ingress_port[6:0]) {
            TG_GENERATOR_LANE: generated;
            default: frame;
        }
    }

    // The generator's port also recirculates.
    state generated {
        transition select(packet.lookahead<bit<16>>()) {
            TG_PACKET_OUT_MARKER[47:32]: looped;
            default: tick;
        }
    }

    state tick {
        packet.extract(hdr.tick);
        transition select(hdr.tick.app_id) {
            0: accept;
            default: ethernet;
        }
    }

    // A state can compare four bytes, so the marker takes two.
    state frame {
        transition select(packet.lookahead<bit<32>>()) {
            TG_PACKET_OUT_MARKER[47:16]: marker;
            default: ethernet;
        }
    }

    state marker {
        transition select(packet.lookahead<bit<48>>()[15:0], packet.lookahead<bit<56>>()[7:0]) {
            (TG_PACKET_OUT_MARKER[15:0], 0): from_controller;
            (TG_PACKET_OUT_MARKER[15:0], _): looped;
            default: ethernet;
        }
    }

    state from_controller {
        packet.extract(hdr.packet_out);
        transition accept;
    }

    state looped {
        packet.extract(hdr.loop);
        transition ethernet;
    }

    state ethernet {
        TgEthernetParser.apply(packet, hdr.macs, hdr.vlan, hdr.inner_vlan, hdr.ether_type);
        transition select(hdr.ether_type.value) {
            TG_TYPE_IPV4: ipv4;
            TG_TYPE_IPV6: ipv6;
#ifdef TG_BIER
            TG_TYPE_BIER: bier;
#endif
#ifdef TG_SEET
            TG_TYPE_SEET: seet;
#endif
            TG_TYPE_REPAIR: repair;
            default: accept;
        }
    }

#ifdef TG_BIER
    state bier {
        packet.extract(hdr.bier);
        transition select(hdr.bier.bift_id[19:16], hdr.bier.version, hdr.bier.bsl) {
            (TG_BIER_BSL_256, 0, TG_BIER_BSL_256): bier_payload;
            default: malformed;
        }
    }

    state bier_payload {
        packet.extract(hdr.bitstring);
        transition select(hdr.bier.proto) {
            TG_BIER_PROTO_IPV4: ipv4;
            TG_BIER_PROTO_IPV6: ipv6;
            default: malformed;
        }
    }
#endif

    state repair {
        packet.extract(hdr.repair);
        transition select(hdr.repair.kind) {
            TG_REPAIR_TUNNEL: accept;
            TG_REPAIR_HELLO: hello;
            default: bypass;
        }
    }

    state hello {
        packet.extract(hdr.hello);
        transition accept;
    }

    state bypass {
        packet.extract(hdr.bypassed_type);
        transition select(hdr.bypassed_type.value) {
            TG_TYPE_REPAIR: malformed;
            default: accept;
        }
    }

#ifdef TG_SEET
    state seet {
        packet.extract(hdr.seet);
        transition select(hdr.seet.next_protocol) {
            TG_TYPE_IPV4: segment;
            TG_TYPE_IPV6: segment;
            default: malformed;
        }
    }

    state segment {
        packet.extract(hdr.segment);
        transition select(hdr.segment.is_bitstring, hdr.segment.length) {
            (0, 0): accept;
            (0, _): first;
            (1, 0x10 &&& 0xf0): leaf_0;
            (1, 0x20 &&& 0xf0): leaf_1;
            (1, 0x30 &&& 0xf0): leaf_2;
            (1, 0x40 &&& 0xf0): leaf_3;
            (1, 0x50 &&& 0xf0): leaf_4;
            (1, 0x60 &&& 0xf0): leaf_5;
            (1, 0x70 &&& 0xf0): leaf_6;
            (1, 0x80 &&& 0xf0): leaf_7;
            default: accept;
        }
    }

    state first {
        packet.extract(hdr.first);
        transition accept;
    }

    TG_LEAF_BYTE(7, leaf_6)
    TG_LEAF_BYTE(6, leaf_5)
    TG_LEAF_BYTE(5, leaf_4)
    TG_LEAF_BYTE(4, leaf_3)
    TG_LEAF_BYTE(3, leaf_2)
    TG_LEAF_BYTE(2, leaf_1)
    TG_LEAF_BYTE(1, leaf_0)
    TG_LEAF_BYTE(0, accept)
#endif

    state ipv4 {
        packet.extract(hdr.ipv4);
        meta.source[47:32] = 0xffff;
        meta.source[31:0] = hdr.ipv4.source;
        meta.group[47:32] = 0xffff;
        meta.group[31:0] = hdr.ipv4.destination;
        meta.is_ip = 1;
        meta.protocol = hdr.ipv4.protocol;
        // Options stand before the ports. A first fragment has its ports, but must go the way of the others.
        transition select(hdr.ipv4.words, hdr.ipv4.fragment, hdr.ipv4.protocol) {
            (5, 0, TG_PROTOCOL_UDP): transport;
            (5, 0, TG_PROTOCOL_TCP): transport;
            (5, 0, TG_PROTOCOL_SCTP): transport;
            default: accept;
        }
    }

    state ipv6 {
        packet.extract(hdr.ipv6);
        meta.source = hdr.ipv6.source;
        meta.group = hdr.ipv6.destination;
        meta.is_ip = 1;
        meta.protocol = hdr.ipv6.next_header;
        transition select(hdr.ipv6.next_header) {
            TG_PROTOCOL_UDP: transport;
            TG_PROTOCOL_TCP: transport;
            TG_PROTOCOL_SCTP: transport;
            default: accept;
        }
    }

    state transport {
        packet.extract(hdr.transport);
        transition accept;
    }

    state malformed {
        meta.is_malformed = true;
        transition accept;
    }
}

control TgIngressDeparser(
    packet_out packet,
    inout tg_ingress_headers_t hdr,
    in tg_ingress_metadata_t meta,
    in ingress_intrinsic_metadata_for_deparser_t deparser
) {
    apply {
        packet.emit(hdr.bridge);
#if __TARGET_TOFINO__ == 2
        packet.emit(hdr.flow_control);
#endif
        packet.emit(hdr.choice);
        packet.emit(hdr.head_cut);
        packet.emit(hdr.rest_cut);
        packet.emit(hdr.macs);
        packet.emit(hdr.vlan);
        packet.emit(hdr.inner_vlan);
        packet.emit(hdr.ether_type);
        packet.emit(hdr.repair);
        packet.emit(hdr.hello);
        packet.emit(hdr.bypassed_type);
        packet.emit(hdr.bier);
        packet.emit(hdr.bitstring);
        packet.emit(hdr.seet);
        packet.emit(hdr.segment);
        packet.emit(hdr.first);
        packet.emit(hdr.padded_stack);
        packet.emit(hdr.leaf_7);
        packet.emit(hdr.leaf_6);
        packet.emit(hdr.leaf_5);
        packet.emit(hdr.leaf_4);
        packet.emit(hdr.leaf_3);
        packet.emit(hdr.leaf_2);
        packet.emit(hdr.leaf_1);
        packet.emit(hdr.leaf_0);
        packet.emit(hdr.ipv4);
        packet.emit(hdr.ipv6);
        packet.emit(hdr.transport);
    }
}
