// What travels with a frame.

typedef bit<256> tg_ports_t;  // bit n is port n

// Ports without an interface. Each lends its queue to one kind of recirculation.
const tg_port_t TG_PORT_HOLD_OTHER = 508;
const tg_port_t TG_PORT_HOLD_STREAM = 509;
const tg_port_t TG_PORT_LOOP = 510;
const tg_port_t TG_PORT_DROP = 511;  // what mark_to_drop sets

// The multicast groups that only this pipeline has.
const bit<16> TG_GROUP_SPLIT = TG_FIRST_ID + 5;  // TG_COPY_HEAD and TG_COPY_REST
const bit<16> TG_GROUP_CONTROLLER_AND_REST = TG_FIRST_ID + 6;
const bit<16> TG_GROUP_CONTROLLER_AND_ALL = TG_FIRST_ID + 7;

const bit<32> TG_FROM_A_PORT = 0;  // BMv2's instance type of a frame that has just come in

typedef bit<2> tg_pass_t;
const tg_pass_t TG_PASS_FIRST = 0;
const tg_pass_t TG_PASS_LOOPED = 1;
const tg_pass_t TG_PASS_WAITING = 2;   // finished, but its gate is closed
const tg_pass_t TG_PASS_RELEASED = 3;  // its gate has opened

// What a frame has come back for, after its port was found down.
typedef bit<2> tg_detour_t;
const tg_detour_t TG_DETOUR_NONE = 0;
const tg_detour_t TG_DETOUR_BIER = 1;  // to be split among the bypasses
const tg_detour_t TG_DETOUR_SEET = 2;  // to be split in the place of the next switch

const bit<8> TG_KEPT = 201;   // the fields that survive recirculation
const bit<8> TG_HELLO = 202;  // those that a hello's clone gets

struct tg_metadata_t {
    // These two are for the user's program; see sharing.p4.
    @field_list(TG_KEPT, TG_HELLO) bool is_own;  // treegate has parsed the frame, and the program has not
    bool keep;                                   // treegate is not to take it

    @field_list(TG_KEPT) tg_pass_t pass;
    @field_list(TG_KEPT) bit<48> arrival_us;  // BMv2 stamps a frame only on its first pass
    @field_list(TG_KEPT, TG_HELLO) tg_port_t ingress_port;
    @field_list(TG_KEPT) bit<16> copy;       // which of a group's headers is next
    @field_list(TG_KEPT) bit<16> padding;    // bytes before a new SEET stack
    @field_list(TG_KEPT) bit<3> queue;
    @field_list(TG_KEPT) bit<3> priority;  // in BMv2's own queues
    @field_list(TG_KEPT) tg_port_t gated_port;
    @field_list(TG_KEPT) bit<48> held_since_us;
    @field_list(TG_KEPT) bit<64> release_ns;  // of a frame that is held for its window, in the switch's own time
    @field_list(TG_KEPT) tg_detour_t detour;
    @field_list(TG_KEPT) tg_port_t failed_port;
    @field_list(TG_KEPT) bit<1> is_numbered;   // its copies get an R-TAG
    @field_list(TG_KEPT) bit<16> sequence;
    @field_list(TG_KEPT) bit<1> keeps_order;   // it waits for those before it in its sequence, until `turn_by_us`
    @field_list(TG_KEPT) bit<16> recovery;
    @field_list(TG_KEPT) bit<48> turn_by_us;

    // The timers of failover. The interval is 0 without it.
    @field_list(TG_HELLO) bit<32> interval_us;
    @field_list(TG_HELLO) bit<8> misses;
    @field_list(TG_HELLO) bit<32> detection_us;
    @field_list(TG_HELLO) bit<32> hold_down_us;

    tg_role_t role;
    bit<64> offset_ns;  // what the switch adds to its time
    bit<48> cycle_ns;   // 0 if it has no schedule
    bool is_news;     // a controller that is learning would want to see the frame
    bool is_bridged;  // from a host, and in no stream or group
    bool is_unicast;
    tg_ports_t ports;
    tg_address_t source;
    tg_address_t group;
    bit<1> has_four_more_bytes;  // behind a native packet's fixed IP header
    bit<32> transport_ports;     // those bytes
    tg_port_t stream_port;          // these three name a stream
    tg_mac_t stream_mac;
    bit<12> stream_vlan;
    bool is_split;               // it leaves as two member streams
    bit<16> generator;
    bit<1> pushes_tag;
    bit<3> first_queue;
    bit<3> second_queue;
    bit<120> seet_bits;
    bit<14> destination_id;  // of a SEET segment or a repair header
    tg_bitstring_t bitstring;   // of the BIER header, or the one to push

    // What the parser has seen of a frame that it has left to the user's.
    bit<96> seen_macs;
    bit<32> seen_vlan;
    bit<16> seen_type;
    bit<320> seen_ip;

    // The header that the head copy gets.
    bit<1> more_copies;
    bit<20> bift_id;
    bit<16> bfir_id;
    bit<2048> stack;
    bit<16> stack_bytes;
}
