// The headers that the parser fills.

typedef bit<9> tg_port_t;

#ifdef TG_ALONE
@controller_header("packet_in")
#endif
header tg_packet_in_t {
    bit<16> port;
    bit<64> time_us;
}

// A bitstring has the last one, two or three of these parts.
header tg_bits_128_t { bit<128> bits; }
header tg_bits_64_t { bit<64> bits; }

header tg_segment_body_t { varbit<2040> bytes; }

// An action cannot build a varbit. A new stack is right-aligned in this header instead, and the
// parser skips the padding on the next pass.
const bit<16> TG_PADDED_STACK_BYTES = 256;
header tg_padded_stack_t { bit<2048> bytes; }

// A whole hello. It goes before the frame that it was cloned from, which is then cut off.
const bit<32> TG_HELLO_BYTES = 60;
header tg_new_hello_t {
    bit<112> ethernet;
    bit<32> repair;
    bit<8> hears;
    bit<32> detection_us;
    bit<296> padding;
}

// What a stream's first switch puts behind the addresses of each copy: a VLAN tag, and an R-TAG up to its next type.
header tg_member_tags_t {
    bit<32> vlan;
    bit<48> r_tag;
}

struct tg_headers_t {
    tg_packet_out_t packet_out;
    tg_marker_t packet_in_marker;
    tg_packet_in_t packet_in;
    tg_new_hello_t new_hello;
    tg_macs_t macs;
    tg_member_tags_t member_tags;
    tg_vlan_t vlan;
    tg_vlan_t inner_vlan;
    tg_ether_type_t ether_type;
    tg_repair_t repair;
    tg_ether_type_t bypassed_type;  // that of the frame in a bypass
    tg_hello_t hello;
    tg_r_tag_t r_tag;
    tg_bier_t bier;
    tg_bits_128_t bits_high;
    tg_bits_64_t bits_middle;
    tg_bits_64_t bits_low;
    tg_seet_t seet;
    tg_padded_stack_t padded_stack;
    tg_segment_t segment;           // the outermost one
    tg_segment_t first;             // the first one nested in it
    tg_segment_body_t first_body;
    tg_segment_body_t rest;         // the other nested segments, or the outermost one's bitstring
    tg_ipv4_t ipv4;
    tg_ipv6_t ipv6;
}
