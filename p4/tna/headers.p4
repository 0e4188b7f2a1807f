// The headers that stay within the chip, and what travels with a frame.

typedef bit<8> tg_port_t;    // as the config numbers them; a device port is a PortId_t
typedef bit<72> tg_ports_t;  // bit n is port n
typedef bit<5> tg_reason_t;

const tg_port_t TG_PORT_NONE = 0;
const tg_port_t TG_PORT_CPU = 255;

#ifdef TG_ALONE
@controller_header("packet_in")
#endif
header tg_packet_in_t {
    bit<16> port;
    bit<48> time_ns;
}

// What a packet generator sends. The first application is that of the gates.
const int TG_APPLICATION_HELLOS = 1;
const int TG_APPLICATION_PORT_DOWN = 2;

const bit<16> TG_GROUP_PIPES = TG_FIRST_ID + 8;  // a copy for each packet generator's port

// Leads a frame that recirculates. It begins like a packet-out to a port that does not exist.
const bit<8> TG_LOOP_MARKER = 0x80;
header tg_loop_t {
    tg_mac_t marker;
    bit<8> loop_marker;
    tg_port_t port;   // where the frame first came in
    bit<16> copy;  // which of a group's headers is next
}

// Leads every frame from ingress to egress. Its shape says what follows.
typedef bit<4> tg_shape_t;
const tg_shape_t TG_SHAPE_PLAIN = 0;    // a choice of ports
const tg_shape_t TG_SHAPE_LEAF = 1;     // a choice of the members of a SEET set
const tg_shape_t TG_SHAPE_BIER = 2;     // a choice of ports, and a frame with a BIER header
const tg_shape_t TG_SHAPE_TICK = 3;     // a word of flow control
const tg_shape_t TG_SHAPE_SPLIT = 4;    // these three have cuts, and a frame with a SEET header
const tg_shape_t TG_SHAPE_PUSH = 5;
const tg_shape_t TG_SHAPE_DELIVER = 6;
const tg_shape_t TG_SHAPE_LEFT = 7;     // an empty choice, and a frame that is left to the user's program
header tg_bridge_t {
    tg_shape_t shape;
    bit<4> set;
    tg_port_t port;
    bit<16> copy;
}

// With a container for each byte, a SEET bitstring is copied here in one stage.
@pa_container_size("ingress", "hdr.choice.bits", 8)
header tg_choice_t { tg_ports_t bits; }

// What a tick tells the traffic manager of Tofino 2: to pause or to resume one queue.
header tg_flow_control_t { bit<32> word; }

// Of the bytes behind the outermost segment, a copy keeps the first few and skips the next few.
header tg_cut_t {
    bit<8> keep;
    bit<8> skip;
}

// A new stack is right-aligned in this header, and the padding is cut off in egress.
// An action has 128 bytes of data at most, and Tofino 1 parses 160 bytes in egress.
const bit<8> TG_PADDED_STACK_BYTES = 96;
typedef bit<768> tg_stack_t;
header tg_padded_stack_t { tg_stack_t bytes; }

// How UDP, TCP and SCTP begin.
header tg_transport_t {
    bit<16> source;
    bit<16> destination;
}

header tg_bitstring_header_t { tg_bitstring_t bits; }
header tg_bytes_1_t { bit<8> bytes; }
header tg_bytes_2_t { bit<16> bytes; }
header tg_bytes_4_t { bit<32> bytes; }
header tg_bytes_8_t { bit<64> bytes; }
header tg_bytes_16_t { bit<128> bytes; }
header tg_bytes_32_t { bit<256> bytes; }

struct tg_ingress_headers_t {
    pktgen_timer_header_t tick;
    tg_packet_out_t packet_out;
    tg_loop_t loop;
    tg_bridge_t bridge;
#if __TARGET_TOFINO__ == 2
    tg_flow_control_t flow_control;
#endif
    tg_choice_t choice;
    tg_cut_t head_cut;
    tg_cut_t rest_cut;
    tg_macs_t macs;
    tg_vlan_t vlan;
    tg_vlan_t inner_vlan;
    tg_ether_type_t ether_type;
    tg_repair_t repair;
    tg_hello_t hello;
    tg_ether_type_t bypassed_type;
    tg_bier_t bier;
    tg_bitstring_header_t bitstring;
    tg_seet_t seet;
    tg_segment_t segment;  // the outermost one
    tg_segment_t first;    // the first one nested in it
    tg_padded_stack_t padded_stack;
    tg_bytes_1_t leaf_7;   // its bitstring, right-aligned
    tg_bytes_1_t leaf_6;
    tg_bytes_1_t leaf_5;
    tg_bytes_1_t leaf_4;
    tg_bytes_1_t leaf_3;
    tg_bytes_1_t leaf_2;
    tg_bytes_1_t leaf_1;
    tg_bytes_1_t leaf_0;
    tg_ipv4_t ipv4;
    tg_ipv6_t ipv6;
    tg_transport_t transport;
}

typedef bit<3> tg_kind_t;
const tg_kind_t TG_KIND_OTHER = 0;
const tg_kind_t TG_KIND_CONTROL = 1;  // LLDP, IGMP and MLD
const tg_kind_t TG_KIND_FILTERED = 2;  // no bridge forwards it
const tg_kind_t TG_KIND_GROUP = 3;
const tg_kind_t TG_KIND_ENCAPSULATED = 4;

// A SEET bitstring. The parser can write a field only once, and so only as a whole.
struct tg_leaf_t {
    bit<8> byte_7;
    bit<8> byte_6;
    bit<8> byte_5;
    bit<8> byte_4;
    bit<8> byte_3;
    bit<8> byte_2;
    bit<8> byte_1;
    bit<8> byte_0;
}

struct tg_ingress_metadata_t {
    tg_address_t source;
    tg_address_t group;
    tg_leaf_t leaf;
    bool is_malformed;
    bit<8> first_bytes;               // the size of the first nested segment
    bit<8> overrun;                   // by how much that passes the end of the outermost

    tg_role_t role;
    bool is_looped;
    PortId_t loop_port;               // where this frame may recirculate
    MulticastGroupId_t rest_group;    // makes a TG_COPY_REST on that port
    tg_kind_t kind;
    bit<1> is_discovery;              // ARP, its IPv6 counterpart, or PIM
    bool has_stream_address;

    tg_port_t egress_port;
    bool is_stream;
    bit<3> queue;
    bit<32> phase;                    // the part of the cycle that has passed, in 2^32ths
    bool is_learning;
    bit<1> learns_stations;
    bool is_news;                     // a controller that is learning would want to see the frame
    bool is_dropped;
    tg_reason_t reason;
    bit<1> only_entry;                // the key of a table with one entry

    bit<1> is_ip;
    bit<8> protocol;
    bit<6> dscp;
    bool is_matched;
    tg_mac_t stream_mac;                 // these two name a stream
    bit<12> stream_vlan;

    bit<32> interval_us;              // these two are the timers of a hello's port
    bit<32> hold_down_us;
    bit<32> patience_us;              // for how much longer its link may be silent
    bit<8> works;                     // in both directions
    tg_port_t down_port;
    MulticastGroupId_t switches_group;  // these two lead BIER round that port
    MulticastGroupId_t all_group;
    bool is_own;                      // the outermost segment is for this switch
    bool stands_in;                   // or for the one behind that port
    bool is_repairing;                // that port has bypasses
    bool can_bypass;                  // this frame may take one

    bool keep;                        // the user's program says that treegate is not to take the frame
    bool is_left;                     // treegate has left it to that program
}

action tg_drop(inout tg_ingress_metadata_t meta, tg_reason_t reason) {
    meta.is_dropped = true;
    meta.reason = reason;
}

struct tg_egress_headers_t {
    tg_bridge_t bridge;
#if __TARGET_TOFINO__ == 2
    tg_flow_control_t flow_control;
#endif
    tg_choice_t choice;
    tg_cut_t cut;
    tg_marker_t packet_in_marker;
    tg_packet_in_t packet_in;
    tg_loop_t loop;
    tg_macs_t macs;
    tg_vlan_t vlan;
    tg_vlan_t inner_vlan;
    tg_ether_type_t ether_type;
    tg_repair_t repair;
    tg_ether_type_t bypassed_type;
    tg_bier_t bier;
    tg_bitstring_header_t bitstring;
    tg_seet_t seet;
    tg_segment_t segment;
    tg_bytes_32_t kept_64_high;
    tg_bytes_32_t kept_64_low;
    tg_bytes_32_t kept_32;
    tg_bytes_16_t kept_16;
    tg_bytes_8_t kept_8;
    tg_bytes_4_t kept_4;
    tg_bytes_2_t kept_2;
    tg_bytes_1_t kept_1;
}

struct tg_egress_metadata_t {
    tg_port_t port;  // TG_PORT_NONE on a recirculation port
    tg_ports_t mask;
    tg_port_t down_port;  // the one that a BIER copy goes round
}
