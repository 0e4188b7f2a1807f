// The headers that the parser fills.

typedef bit<9> port_t;

@controller_header("packet_in")
header packet_in_t {
    bit<16> port;
    bit<64> time_us;
}

// A bitstring has the last one, two or three of these parts.
header bits_128_t { bit<128> bits; }
header bits_64_t { bit<64> bits; }

header segment_body_t { varbit<2040> bytes; }

// An action cannot build a varbit. A new stack is right-aligned in this header instead, and the
// parser skips the padding on the next pass.
const bit<16> PADDED_STACK_BYTES = 256;
header padded_stack_t { bit<2048> bytes; }

// A whole hello. It goes before the frame that it was cloned from, which is then cut off.
const bit<32> HELLO_BYTES = 60;
header new_hello_t {
    bit<112> ethernet;
    bit<32> repair;
    bit<8> hears;
    bit<32> detection_us;
    bit<296> padding;
}

// What a stream's first switch puts behind the addresses of each copy: a VLAN tag, and an R-TAG up to its next type.
header member_tags_t {
    bit<32> vlan;
    bit<48> r_tag;
}

struct headers_t {
    packet_out_t packet_out;
    packet_in_t packet_in;
    new_hello_t new_hello;
    macs_t macs;
    member_tags_t member_tags;
    vlan_t vlan;
    vlan_t inner_vlan;
    ether_type_t ether_type;
    repair_t repair;
    ether_type_t bypassed_type;  // that of the frame in a bypass
    hello_t hello;
    r_tag_t r_tag;
    bier_t bier;
    bits_128_t bits_high;
    bits_64_t bits_middle;
    bits_64_t bits_low;
    seet_t seet;
    padded_stack_t padded_stack;
    segment_t segment;           // the outermost one
    segment_t first;             // the first one nested in it
    segment_body_t first_body;
    segment_body_t rest;         // the other nested segments, or the outermost one's bitstring
    ipv4_t ipv4;
    ipv6_t ipv6;
}
