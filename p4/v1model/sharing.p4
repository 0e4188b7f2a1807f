// How treegate and the user's program share the frames.
//
// A frame with one of treegate's headers is treegate's alone. Any other is left to the user's parser, and treegate only
// looks ahead into it. If that shows it to be treegate's after all, it is resubmitted as it came, and parsed anew.

// The states for a frame whose EtherType ends after so many bytes. A look past the end would fail the user's parser too.
#define TG_LOOK(bytes, behind_a_tag)                                                       \
    state type_##bytes {                                                                   \
        meta.seen_type = packet.lookahead<bit<(8 * bytes)>>()[15:0];                       \
        transition select(meta.seen_type, length) {                                        \
            (TG_TYPE_VLAN, (bytes + 4) .. 0xffff): behind_a_tag;                           \
            (TG_TYPE_SERVICE_VLAN, (bytes + 4) .. 0xffff): behind_a_tag;                   \
            (TG_TYPE_IPV4, (bytes + 24) .. 0xffff): ipv4_ports_##bytes;                    \
            (TG_TYPE_IPV4, (bytes + 20) .. 0xffff): ipv4_##bytes;                          \
            (TG_TYPE_IPV6, (bytes + 44) .. 0xffff): ipv6_ports_##bytes;                    \
            (TG_TYPE_IPV6, (bytes + 40) .. 0xffff): ipv6_##bytes;                          \
            default: not_ip;                                                               \
        }                                                                                  \
    }                                                                                      \
    TG_LOOK_AT_IP(ipv4, bytes, 20)                                                         \
    TG_LOOK_AT_IP(ipv6, bytes, 40)

#define TG_LOOK_AT_IP(version, bytes, ip_bytes)                                            \
    state version##_ports_##bytes {                                                        \
        meta.has_four_more_bytes = 1;                                                      \
        meta.transport_ports = packet.lookahead<bit<(8 * (bytes + ip_bytes + 4))>>()[31:0]; \
        transition version##_##bytes;                                                      \
    }                                                                                      \
    state version##_##bytes {                                                              \
        meta.seen_ip = (bit<320>) packet.lookahead<bit<(8 * (bytes + ip_bytes))>>()[8 * ip_bytes - 1:0]; \
        transition accept;                                                                 \
    }

parser TgParser(packet_in packet, out tg_headers_t hdr, inout tg_metadata_t meta, inout standard_metadata_t std) {
#ifdef TG_ALONE
    state start { transition own; }
#else
    bit<16> length = (bit<16>) std.packet_length;

    // A frame that has come back has port 0. A clone has its own port, and the metadata of some other frame.
    state start {
        transition select(meta.is_own, std.ingress_port) {
            (true, 0): own;
            default: new_frame;
        }
    }

    state new_frame {
        meta.is_own = false;
        transition select(length) {
            14 .. 0xffff: addresses;
            default: accept;
        }
    }

    state addresses {
        meta.seen_macs = packet.lookahead<bit<96>>();
        transition select(meta.seen_macs) {
            (TG_PACKET_OUT_MARKER ++ 48w0) &&& (48w0xffffffffffff ++ 48w0): own;
            default: type_14;
        }
    }

    state outer_tag {
        meta.seen_vlan = packet.lookahead<bit<128>>()[31:0];
        transition type_18;
    }

    TG_LOOK(14, outer_tag)
    TG_LOOK(18, type_22)
    TG_LOOK(22, accept)

    state not_ip {
        transition select(meta.seen_type, meta.seen_macs[47:0]) {
            (TG_TYPE_LLDP, TG_OWN_MAC): own;
            (TG_TYPE_REPAIR, _): own;
#ifdef TG_BIER
            (TG_TYPE_BIER, _): own;
#endif
#ifdef TG_SEET
            (TG_TYPE_SEET, _): own;
#endif
#ifdef TG_FRER
            (TG_TYPE_R_TAG, _): own;
#endif
            default: accept;
        }
    }
#endif

    state own {
        TgOwnParser.apply(packet, hdr, meta, std);
        transition accept;
    }
}

// Makes headers of what the parser has seen, so that the tables can judge the frame.
control TgBorrow(inout tg_headers_t hdr, inout tg_metadata_t meta) {
    apply {
        bit<320> ip = meta.seen_ip;
        hdr.macs = {meta.seen_macs[95:48], meta.seen_macs[47:0]};
        hdr.ether_type = {meta.seen_type};
        if (meta.seen_vlan != 0) {
            hdr.vlan = {meta.seen_vlan[31:16], meta.seen_vlan[15:13], meta.seen_vlan[12:12], meta.seen_vlan[11:0]};
        }
        if (ip != 0 && meta.seen_type == TG_TYPE_IPV4) {
            hdr.ipv4 = {ip[159:156], ip[155:152], ip[151:146], ip[145:144], ip[143:128], ip[127:112], ip[111:110],
                        ip[109:96], ip[95:88], ip[87:80], ip[79:64], ip[63:32], ip[31:0]};
            meta.source = 96w0xffff ++ hdr.ipv4.source;
            meta.group = 96w0xffff ++ hdr.ipv4.destination;
        } else if (ip != 0) {
            hdr.ipv6 = {ip[319:316], ip[315:310], ip[309:308], ip[307:288], ip[287:272], ip[271:264], ip[263:256],
                        ip[255:128], ip[127:0]};
            meta.source = hdr.ipv6.source;
            meta.group = hdr.ipv6.destination;
        }
    }
}

control TgTakeOrLeave(inout tg_headers_t hdr, inout tg_metadata_t meta, in bool is_linked, in bool is_stream) {
    apply {
        bool is_multicast = tg_is_membership(hdr) || (is_linked && tg_is_for_group(hdr));
        if (TG_HAS_BRIDGING || is_stream || (TG_HAS_GROUPS && is_multicast)) {
            meta.is_own = true;
            resubmit_preserving_field_list(TG_KEPT);
        }
        hdr.macs.setInvalid();
        hdr.vlan.setInvalid();
        hdr.ether_type.setInvalid();
        hdr.ipv4.setInvalid();
        hdr.ipv6.setInvalid();
    }
}
