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

const bit<8> KEPT = 1;  // the fields that survive recirculation

struct metadata_t {
    @field_list(KEPT) pass_t pass;
    @field_list(KEPT) port_t ingress_port;
    @field_list(KEPT) bit<16> copy;       // which of a group's headers is next
    @field_list(KEPT) bit<16> padding;    // bytes before a new SEET stack
    @field_list(KEPT) bit<3> queue;
    @field_list(KEPT) bit<3> priority;  // in BMv2's own queues
    @field_list(KEPT) port_t gated_port;
    @field_list(KEPT) bit<48> held_since_us;
    @field_list(KEPT) bit<64> release_ns;  // of a frame that is held for its window, in the switch's own time

    role_t role;
    bit<64> offset_ns;  // what the switch adds to its time
    bit<48> cycle_ns;   // 0 if it has no schedule
    bool is_news;     // a controller that is learning would want to see the frame
    bool is_bridged;  // from a host, and in no stream or group
    ports_t ports;
    address_t source;
    address_t group;
    bit<1> has_four_more_bytes;  // behind a native packet's fixed IP header
    bit<32> transport_ports;     // those bytes
    mac_t stream_mac;            // these two name a stream
    bit<12> stream_vlan;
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
