// Bytes to headers and back.

error { TgMalformed }

parser TgOwnParser(packet_in packet, out tg_headers_t hdr, inout tg_metadata_t meta, inout standard_metadata_t std) {
    bit<16> first_bytes;
    bit<32> header_bytes = 14;  // Ethernet's, the tags' and IP's

    state start {
        meta.is_own = true;
        transition select(meta.pass) {
            TG_PASS_FIRST: first_pass;
            TG_PASS_LOOPED: ethernet;
            default: accept;  // a held frame is finished already
        }
    }

    state first_pass {
        transition select(packet.lookahead<tg_mac_t>()) {
            TG_PACKET_OUT_MARKER: from_controller;
            default: ethernet;
        }
    }

    state from_controller {
        packet.extract(hdr.packet_out);
        transition accept;
    }

    state ethernet {
        packet.extract(hdr.macs);
        transition select(packet.lookahead<bit<16>>()) {
            TG_TYPE_VLAN: vlan;
            TG_TYPE_SERVICE_VLAN: vlan;
            default: ether_type;
        }
    }

    state vlan {
        packet.extract(hdr.vlan);
        header_bytes = header_bytes + 4;
        transition select(packet.lookahead<bit<16>>()) {
            TG_TYPE_VLAN: inner_vlan;
            TG_TYPE_SERVICE_VLAN: inner_vlan;
            default: ether_type;
        }
    }

    state inner_vlan {
        packet.extract(hdr.inner_vlan);
        header_bytes = header_bytes + 4;
        transition ether_type;
    }

    state ether_type {
        packet.extract(hdr.ether_type);
        transition select(hdr.ether_type.value) {
            TG_TYPE_IPV4: ipv4;
            TG_TYPE_IPV6: ipv6;
            TG_TYPE_BIER: bier;
            TG_TYPE_SEET: seet;
            TG_TYPE_REPAIR: repair;
            TG_TYPE_R_TAG: r_tag;
            default: accept;
        }
    }

    // A member stream is known by its address and VLAN, so only a group's packet is read further.
    state r_tag {
        packet.extract(hdr.r_tag);
        transition select(hdr.r_tag.next_type) {
            TG_TYPE_SEET: seet;
            default: accept;
        }
    }

    // RFC 8296, section 2.1.2: the BIFT-id gives the bitstring's length, and the BSL field must agree.
    state bier {
        packet.extract(hdr.bier);
        transition select(hdr.bier.bift_id[19:16], hdr.bier.version, hdr.bier.bsl) {
            (TG_BIER_BSL_256, 0, TG_BIER_BSL_256): bits_high;
            (TG_BIER_BSL_128, 0, TG_BIER_BSL_128): bits_middle;
            (TG_BIER_BSL_64, 0, TG_BIER_BSL_64): bits_low;
            default: malformed;
        }
    }

    state bits_high {
        packet.extract(hdr.bits_high);
        meta.bitstring[255:128] = hdr.bits_high.bits;
        transition bits_middle;
    }

    state bits_middle {
        packet.extract(hdr.bits_middle);
        meta.bitstring[127:64] = hdr.bits_middle.bits;
        transition bits_low;
    }

    state bits_low {
        packet.extract(hdr.bits_low);
        meta.bitstring[63:0] = hdr.bits_low.bits;
        transition select(hdr.bier.proto) {
            TG_BIER_PROTO_IPV4: ipv4;
            TG_BIER_PROTO_IPV6: ipv6;
            default: malformed;
        }
    }

    state repair {
        packet.extract(hdr.repair);
        meta.destination_id = hdr.repair.id;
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
        verify(hdr.bypassed_type.value != TG_TYPE_REPAIR, error.TgMalformed);
        transition accept;
    }

    state seet {
        packet.extract(hdr.seet);
        packet.advance((bit<32>) meta.padding * 8);
        meta.padding = 0;
        packet.extract(hdr.segment);
        meta.destination_id = hdr.segment.id;
        transition select(hdr.segment.is_bitstring, hdr.segment.length) {
            (1, _): seet_bitstring;
            (0, 0): seet_payload;
            default: seet_first;
        }
    }

    // The IP header follows, so there are always 15 bytes to look at.
    state seet_bitstring {
        bit<8> bits = (hdr.segment.length >> 4) * 8;
        meta.seet_bits = packet.lookahead<bit<120>>() >> (120 - bits);
        packet.extract(hdr.rest, (bit<32>) bits);
        transition seet_payload;
    }

    state seet_first {
        packet.extract(hdr.first);
        first_bytes = (bit<16>) (hdr.first.length >> ((bit<8>) hdr.first.is_bitstring * 4));
        verify(TG_SEGMENT_BYTES + first_bytes <= (bit<16>) hdr.segment.length, error.TgMalformed);
        packet.extract(hdr.first_body, (bit<32>) first_bytes * 8);
        packet.extract(hdr.rest, (bit<32>) ((bit<16>) hdr.segment.length - TG_SEGMENT_BYTES - first_bytes) * 8);
        transition seet_payload;
    }

    state seet_payload {
        transition select(hdr.seet.next_protocol) {
            TG_TYPE_IPV4: ipv4;
            TG_TYPE_IPV6: ipv6;
            default: malformed;
        }
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        meta.source = 96w0xffff ++ hdr.ipv4.source;
        meta.group = 96w0xffff ++ hdr.ipv4.destination;
        header_bytes = header_bytes + 20;
        transition behind_ip;
    }

    state ipv6 {
        packet.extract(hdr.ipv6);
        meta.source = hdr.ipv6.source;
        meta.group = hdr.ipv6.destination;
        header_bytes = header_bytes + 40;
        transition behind_ip;
    }

    // A packet that ends here is not malformed, so the parser must not look past its end.
    state behind_ip {
        transition select(hdr.ether_type.value, (bit<1>) (std.packet_length >= header_bytes + 4)) {
            (TG_TYPE_IPV4, 1): transport_ports;
            (TG_TYPE_IPV6, 1): transport_ports;
            default: accept;
        }
    }

    state transport_ports {
        meta.has_four_more_bytes = 1;
        meta.transport_ports = packet.lookahead<bit<32>>();
        transition accept;
    }

    state malformed {
        verify(false, error.TgMalformed);
        transition accept;
    }
}
