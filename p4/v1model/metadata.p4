// What travels with a frame.

typedef bit<256> ports_t;  // bit n is port n

// Ports without an interface. Each lends its queue to one kind of recirculation.
const port_t PORT_HOLD_OTHER = 508;
const port_t PORT_HOLD_STREAM = 509;
const port_t PORT_LOOP = 510;
const port_t PORT_DROP = 511;  // what mark_to_drop sets

// The multicast groups that only this pipeline has.
const bit<16> GROUP_SPLIT = 5;                // COPY_HEAD and COPY_REST
const bit<16> GROUP_CONTROLLER_AND_REST = 6;
const bit<16> GROUP_CONTROLLER_AND_ALL = 7;

typedef bit<2> pass_t;
const pass_t PASS_FIRST = 0;
const pass_t PASS_LOOPED = 1;
const pass_t PASS_WAITING = 2;   // finished, but its gate is closed
const pass_t PASS_RELEASED = 3;  // its gate has opened

// What a frame has come back for, after its port was found down.
typedef bit<2> detour_t;
const detour_t DETOUR_NONE = 0;
const detour_t DETOUR_BIER = 1;  // to be split among the bypasses
const detour_t DETOUR_SEET = 2;  // to be split in the place of the next switch

const bit<8> KEPT = 1;   // the fields that survive recirculation
const bit<8> HELLO = 2;  // those that a hello's clone gets

struct metadata_t {
    @field_list(KEPT) pass_t pass;
    @field_list(KEPT, HELLO) port_t ingress_port;
    @field_list(KEPT) bit<16> copy;       // which of a group's headers is next
    @field_list(KEPT) bit<16> padding;    // bytes before a new SEET stack
    @field_list(KEPT) bit<3> queue;
    @field_list(KEPT) bit<3> priority;  // in BMv2's own queues
    @field_list(KEPT) port_t gated_port;
    @field_list(KEPT) bit<48> held_since_us;
    @field_list(KEPT) bit<64> release_ns;  // of a frame that is held for its window, in the switch's own time
    @field_list(KEPT) detour_t detour;
    @field_list(KEPT) port_t failed_port;
    @field_list(KEPT) bit<1> is_numbered;   // its copies get an R-TAG
    @field_list(KEPT) bit<16> sequence;
    @field_list(KEPT) bit<1> keeps_order;   // it waits for those before it in its sequence, until `turn_by_us`
    @field_list(KEPT) bit<16> recovery;
    @field_list(KEPT) bit<48> turn_by_us;

    // The timers of failover. The interval is 0 without it.
    @field_list(HELLO) bit<32> interval_us;
    @field_list(HELLO) bit<8> misses;
    @field_list(HELLO) bit<32> detection_us;
    @field_list(HELLO) bit<32> hold_down_us;

    role_t role;
    bit<64> offset_ns;  // what the switch adds to its time
    bit<48> cycle_ns;   // 0 if it has no schedule
    bool is_news;     // a controller that is learning would want to see the frame
    bool is_bridged;  // from a host, and in no stream or group
    bool is_unicast;
    ports_t ports;
    address_t source;
    address_t group;
    bit<1> has_four_more_bytes;  // behind a native packet's fixed IP header
    bit<32> transport_ports;     // those bytes
    port_t stream_port;          // these three name a stream
    mac_t stream_mac;
    bit<12> stream_vlan;
    bool is_split;               // it leaves as two member streams
    bit<16> generator;
    bit<1> pushes_tag;
    bit<3> first_queue;
    bit<3> second_queue;
    bit<120> seet_bits;
    bit<14> destination_id;  // of a SEET segment or a repair header
    bitstring_t bitstring;   // of the BIER header, or the one to push

    // The header that the head copy gets.
    bit<1> more_copies;
    bit<20> bift_id;
    bit<16> bfir_id;
    bit<2048> stack;
    bit<16> stack_bytes;
}
