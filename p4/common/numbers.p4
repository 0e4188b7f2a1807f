// The numbers that all targets share with the controller (crates/device/src/tables/replication.rs).

// What is attached to a port.
typedef bit<2> role_t;
const role_t ROLE_HOST = 1;
const role_t ROLE_SWITCH = 2;
const role_t ROLE_CONTROLLER = 3;

// The multicast groups.
const bit<16> GROUP_HOSTS = 1;
const bit<16> GROUP_SWITCHES = 2;
const bit<16> GROUP_ALL = 3;
const bit<16> GROUP_CONTROLLER = 4;

// A replica's instance tells egress what the copy is for.
const bit<16> COPY_HOST = 1;
const bit<16> COPY_SWITCH = 2;
const bit<16> COPY_CONTROLLER = 3;
const bit<16> COPY_HEAD = 4;
const bit<16> COPY_REST = 5;
const bit<16> COPY_HELLO = 7;
const bit<16> COPY_NOTICE = 8;

// Why a frame is dropped. crates/device/src/drops.rs describes each.
const int DROP_MALFORMED = 0;
const int DROP_UNKNOWN_PORT = 1;
const int DROP_FORGED = 2;
const int DROP_UNKNOWN_GROUP = 3;
const int DROP_UNKNOWN_SET = 4;
const int DROP_NO_ROUTE = 5;
const int DROP_TTL_EXPIRED = 6;
const int DROP_NO_RECEIVERS = 7;
const int DROP_OFF_TREE = 8;
const int DROP_GATE_CLOSED = 9;
const int DROP_QUEUE_FULL = 10;
const int DROP_LINK_DOWN = 11;
const int DROP_POLICED = 14;
const int DROP_FILTERED = 16;
const int DROP_RATE_LIMITED = 17;
const int DROP_DUPLICATE = 20;
const int DROP_OUT_OF_SEQUENCE = 21;

// A meter's colour for a frame that is within its rate.
const int GREEN = 0;
