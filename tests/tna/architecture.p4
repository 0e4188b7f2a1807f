// As much of the Tofino architecture as treegate's program uses, for p4c's BMv2 back end.

#include <v1model.p4>

typedef bit<9> PortId_t;
typedef bit<16> MulticastGroupId_t;
typedef bit<5> QueueId_t;

const bit<32> PORT_METADATA_SIZE = 64;

header ingress_intrinsic_metadata_t {
    bit<7> padding;
    PortId_t ingress_port;
}

header egress_intrinsic_metadata_t {
    bit<7> padding;
    PortId_t egress_port;
    bit<16> egress_rid;
}

header pktgen_timer_header_t {
#if __TARGET_TOFINO__ == 2
    bit<2> padding;
    bit<2> pipe_id;
    bit<4> app_id;
#else
    bit<3> padding;
    bit<2> pipe_id;
    bit<3> app_id;
#endif
    bit<8> more_padding;
    bit<16> batch_id;
    bit<16> packet_id;
}

struct ingress_intrinsic_metadata_for_tm_t {
    PortId_t ucast_egress_port;
    MulticastGroupId_t mcast_grp_a;
    MulticastGroupId_t mcast_grp_b;
    QueueId_t qid;
}

struct ingress_intrinsic_metadata_for_deparser_t {
    bit<3> drop_ctl;
    bit<32> adv_flow_ctl;
}

struct egress_intrinsic_metadata_for_deparser_t {
    bit<3> drop_ctl;
    bit<32> adv_flow_ctl;
}

struct ingress_intrinsic_metadata_from_parser_t { bit<48> global_tstamp; }
struct egress_intrinsic_metadata_from_parser_t { bit<48> global_tstamp; }
struct egress_intrinsic_metadata_for_output_port_t {}

// The test turns each `Counter<W, I>` into a `counter`, and each `Meter<I>` into a `meter`.
#define MeterType_t MeterType
#define CounterType_t CounterType
#define PACKETS packets
#define PACKETS_AND_BYTES packets_and_bytes

// It also turns each `RegisterAction` into an action, on the cell of the pipe that the frame is in.
register<bit<2>>(1) current_pipe;

// chip.p4 has the real `main`.
#define Pipeline(...) typedef bit<1>
#define Switch(pipe) typedef bit<1>
#define main main_on_tofino
