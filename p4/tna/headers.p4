// The headers that stay within the chip, and what travels with a frame.

typedef bit<8> port_t;    // as the config numbers them; a device port is a PortId_t
typedef bit<72> ports_t;  // bit n is port n
typedef bit<5> reason_t;

const port_t PORT_NONE = 0;
const port_t PORT_CPU = 255;

@controller_header("packet_in")
header packet_in_t {
    bit<16> port;
    bit<48> time_ns;
}

// What a packet generator sends. The first application is that of the gates.
const int APPLICATION_HELLOS = 1;
const int APPLICATION_PORT_DOWN = 2;

const bit<16> GROUP_PIPES = 8;  // a copy for each packet generator's port

// Leads a frame that recirculates. It begins like a packet-out to a port that does not exist.
const bit<8> LOOP_MARKER = 0x80;
header loop_t {
    mac_t marker;
    bit<8> loop_marker;
    port_t port;   // where the frame first came in
    bit<16> copy;  // which of a group's headers is next
}

// Leads every frame from ingress to egress. Its shape says what follows.
typedef bit<4> shape_t;
const shape_t SHAPE_PLAIN = 0;    // a choice of ports
const shape_t SHAPE_LEAF = 1;     // a choice of the members of a SEET set
const shape_t SHAPE_BIER = 2;     // a choice of ports, and a frame with a BIER header
const shape_t SHAPE_TICK = 3;     // a word of flow control
const shape_t SHAPE_SPLIT = 4;    // these three have cuts, and a frame with a SEET header
const shape_t SHAPE_PUSH = 5;
const shape_t SHAPE_DELIVER = 6;
header bridge_t {
    shape_t shape;
    bit<4> set;
    port_t port;
    bit<16> copy;
}

// With a container for each byte, a SEET bitstring is copied here in one stage.
@pa_container_size("ingress", "hdr.choice.bits", 8)
header choice_t { ports_t bits; }

// What a tick tells the traffic manager of Tofino 2: to pause or to resume one queue.
header flow_control_t { bit<32> word; }

// Of the bytes behind the outermost segment, a copy keeps the first few and skips the next few.
header cut_t {
    bit<8> keep;
    bit<8> skip;
}

// A new stack is right-aligned in this header, and the padding is cut off in egress.
// An action has 128 bytes of data at most, and Tofino 1 parses 160 bytes in egress.
const bit<8> PADDED_STACK_BYTES = 96;
typedef bit<768> stack_t;
header padded_stack_t { stack_t bytes; }

// How UDP, TCP and SCTP begin.
header transport_t {
    bit<16> source;
    bit<16> destination;
}

header bitstring_header_t { bitstring_t bits; }
header bytes_1_t { bit<8> bytes; }
header bytes_2_t { bit<16> bytes; }
header bytes_4_t { bit<32> bytes; }
header bytes_8_t { bit<64> bytes; }
header bytes_16_t { bit<128> bytes; }
header bytes_32_t { bit<256> bytes; }

struct ingress_headers_t {
    pktgen_timer_header_t tick;
    packet_out_t packet_out;
    loop_t loop;
    bridge_t bridge;
#if __TARGET_TOFINO__ == 2
    flow_control_t flow_control;
#endif
    choice_t choice;
    cut_t head_cut;
    cut_t rest_cut;
    macs_t macs;
    vlan_t vlan;
    vlan_t inner_vlan;
    ether_type_t ether_type;
    repair_t repair;
    hello_t hello;
    ether_type_t bypassed_type;
    bier_t bier;
    bitstring_header_t bitstring;
    seet_t seet;
    segment_t segment;  // the outermost one
    segment_t first;    // the first one nested in it
    padded_stack_t padded_stack;
    bytes_1_t leaf_7;   // its bitstring, right-aligned
    bytes_1_t leaf_6;
    bytes_1_t leaf_5;
    bytes_1_t leaf_4;
    bytes_1_t leaf_3;
    bytes_1_t leaf_2;
    bytes_1_t leaf_1;
    bytes_1_t leaf_0;
    ipv4_t ipv4;
    ipv6_t ipv6;
    transport_t transport;
}

typedef bit<3> kind_t;
const kind_t KIND_OTHER = 0;
const kind_t KIND_CONTROL = 1;  // LLDP, IGMP and MLD
const kind_t KIND_FILTERED = 2;  // no bridge forwards it
const kind_t KIND_GROUP = 3;
const kind_t KIND_ENCAPSULATED = 4;

// A SEET bitstring. The parser can write a field only once, and so only as a whole.
struct leaf_t {
    bit<8> byte_7;
    bit<8> byte_6;
    bit<8> byte_5;
    bit<8> byte_4;
    bit<8> byte_3;
    bit<8> byte_2;
    bit<8> byte_1;
    bit<8> byte_0;
}

struct ingress_metadata_t {
    address_t source;
    address_t group;
    leaf_t leaf;
    bool is_malformed;
    bit<8> first_bytes;               // the size of the first nested segment
    bit<8> overrun;                   // by how much that passes the end of the outermost

    role_t role;
    bool is_looped;
    PortId_t loop_port;               // where this frame may recirculate
    MulticastGroupId_t rest_group;    // makes a COPY_REST on that port
    kind_t kind;
    bit<1> is_discovery;              // ARP, its IPv6 counterpart, or PIM
    bool has_stream_address;

    port_t egress_port;
    bool is_stream;
    bit<3> queue;
    bit<32> phase;                    // the part of the cycle that has passed, in 2^32ths
    bool is_learning;
    bit<1> learns_stations;
    bool is_news;                     // a controller that is learning would want to see the frame
    bool is_dropped;
    reason_t reason;
    bit<1> only_entry;                // the key of a table with one entry

    bit<1> is_ip;
    bit<8> protocol;
    bit<6> dscp;
    bool is_matched;
    mac_t stream_mac;                 // these two name a stream
    bit<12> stream_vlan;

    bit<32> interval_us;              // these two are the timers of a hello's port
    bit<32> hold_down_us;
    bit<32> patience_us;              // for how much longer its link may be silent
    bit<8> works;                     // in both directions
    port_t down_port;
    MulticastGroupId_t switches_group;  // these two lead BIER round that port
    MulticastGroupId_t all_group;
    bool is_own;                      // the outermost segment is for this switch
    bool stands_in;                   // or for the one behind that port
    bool is_repairing;                // that port has bypasses
    bool can_bypass;                  // this frame may take one
}

action drop(inout ingress_metadata_t meta, reason_t reason) {
    meta.is_dropped = true;
    meta.reason = reason;
}

struct egress_headers_t {
    bridge_t bridge;
#if __TARGET_TOFINO__ == 2
    flow_control_t flow_control;
#endif
    choice_t choice;
    cut_t cut;
    packet_in_t packet_in;
    loop_t loop;
    macs_t macs;
    vlan_t vlan;
    vlan_t inner_vlan;
    ether_type_t ether_type;
    repair_t repair;
    ether_type_t bypassed_type;
    bier_t bier;
    bitstring_header_t bitstring;
    seet_t seet;
    segment_t segment;
    bytes_32_t kept_64_high;
    bytes_32_t kept_64_low;
    bytes_32_t kept_32;
    bytes_16_t kept_16;
    bytes_8_t kept_8;
    bytes_4_t kept_4;
    bytes_2_t kept_2;
    bytes_1_t kept_1;
}

struct egress_metadata_t {
    port_t port;  // PORT_NONE on a recirculation port
    ports_t mask;
    port_t down_port;  // the one that a BIER copy goes round
}
