// The wire formats, which all targets share.

typedef bit<48> tg_mac_t;
typedef bit<128> tg_address_t;  // IPv6, or IPv4 as ::ffff:a.b.c.d
typedef bit<256> tg_bitstring_t;

const bit<16> TG_TYPE_IPV4 = 0x0800;
const bit<16> TG_TYPE_ARP = 0x0806;
const bit<16> TG_TYPE_SEET = 0x0900;
const bit<16> TG_TYPE_VLAN = 0x8100;
const bit<16> TG_TYPE_IPV6 = 0x86dd;
const bit<16> TG_TYPE_SERVICE_VLAN = 0x88a8;
const bit<16> TG_TYPE_REPAIR = 0x88b6;  // IEEE 802's second EtherType for local use
const bit<16> TG_TYPE_LLDP = 0x88cc;
const bit<16> TG_TYPE_BIER = 0xab37;
const bit<16> TG_TYPE_R_TAG = 0xf1c1;

// The parser cannot know the CPU port, so a packet-out announces itself by this reserved address.
const tg_mac_t TG_PACKET_OUT_MARKER = 0x0180c200000f;

// A program can have only one controller header each way. In the user's, ours are just the first bytes of a frame.
#ifdef TG_ALONE
@controller_header("packet_out")
#endif
header tg_packet_out_t {
    tg_mac_t marker;
    bit<16> port;
}

// There a packet-in begins with that address too.
header tg_marker_t { tg_mac_t marker; }

// Ethernet comes in three parts, so that the EtherType has one name with and without tags.
header tg_macs_t {
    tg_mac_t destination;
    tg_mac_t source;
}

header tg_vlan_t {
    bit<16> tpid;
    bit<3> pcp;
    bit<1> dei;
    bit<12> id;
}

header tg_ether_type_t { bit<16> value; }

// No bridge forwards to these 16 addresses (IEEE 802.1Q, table 8-1).
const tg_mac_t TG_RESERVED_ADDRESSES = 0x0180c2000000;
const tg_mac_t TG_RESERVED_MASK = 0xfffffffffff0;

const bit<8> TG_PROTOCOL_HOP_BY_HOP = 0;
const bit<8> TG_PROTOCOL_IGMP = 2;
const bit<8> TG_PROTOCOL_TCP = 6;
const bit<8> TG_PROTOCOL_UDP = 17;
const bit<8> TG_PROTOCOL_ICMPV6 = 58;
const bit<8> TG_PROTOCOL_PIM = 103;
const bit<8> TG_PROTOCOL_SCTP = 132;

header tg_ipv4_t {
    bit<4> version;
    bit<4> words;
    bit<6> dscp;
    bit<2> ecn;
    bit<16> length;
    bit<16> id;
    bit<2> flags;
    bit<14> fragment;  // "more fragments" and the offset
    bit<8> ttl;
    bit<8> protocol;
    bit<16> checksum;
    bit<32> source;
    bit<32> destination;
}

header tg_ipv6_t {
    bit<4> version;
    bit<6> dscp;
    bit<2> ecn;
    bit<20> flow_label;
    bit<16> length;
    bit<8> next_header;
    bit<8> hop_limit;
    tg_address_t source;
    tg_address_t destination;
}

// RFC 8296, section 2.
const bit<4> TG_BIER_BSL_64 = 1;
const bit<4> TG_BIER_BSL_128 = 2;
const bit<4> TG_BIER_BSL_256 = 3;
const bit<6> TG_BIER_PROTO_IPV4 = 4;
const bit<6> TG_BIER_PROTO_IPV6 = 6;

const bit<8> TG_INITIAL_TTL = 255;

header tg_bier_t {
    bit<20> bift_id;
    bit<3> tc;
    bit<1> s;
    bit<8> ttl;
    bit<4> nibble;
    bit<4> version;
    bit<4> bsl;
    bit<20> entropy;
    bit<2> oam;
    bit<2> reserved;
    bit<6> dscp;
    bit<6> proto;
    bit<16> bfir_id;
}

// Leads a packet round a failure. crates/wire/src/repair.rs and bypass.rs describe the kinds.
const bit<2> TG_REPAIR_TUNNEL = 0;  // before a BIER header
const bit<2> TG_REPAIR_HELLO = 3;   // the other two are bypasses
header tg_repair_t {
    bit<2> kind;
    bit<14> id;   // the SEET id of the switch that takes this header off
    bit<8> port;  // one of that switch's
    bit<8> ttl;
}

// The first three fields of a bypass's header, which switches route it by.
typedef bit<24> tg_bypass_t;

const tg_mac_t TG_HELLO_DESTINATION = 0x037467000000;
const tg_mac_t TG_OWN_MAC = 0x027467000001;  // the source of hellos and probes

// Behind a hello's repair header.
header tg_hello_t {
    bit<8> hears;          // 1 if its sender gets frames from this link
    bit<32> detection_us;  // for how long a silence of its sender means nothing
}

// Behind its EtherType (IEEE 802.1CB, 7.8).
header tg_r_tag_t {
    bit<16> reserved;
    bit<16> sequence;
    bit<16> next_type;
}

header tg_seet_t { bit<16> next_protocol; }

const int TG_SEGMENT_BYTES = 3;

header tg_segment_t {
    bit<14> id;
    bit<1> deliver;
    bit<1> is_bitstring;
    bit<8> length;  // of the nested segments; for a bitstring, its bytes (4 bits) and its set (4 bits)
}
