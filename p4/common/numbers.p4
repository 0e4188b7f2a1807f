// The numbers that all targets share with the controller (crates/device/src/tables/replication.rs).

// What is attached to a port.
typedef bit<2> tg_role_t;
const tg_role_t TG_ROLE_HOST = 1;
const tg_role_t TG_ROLE_SWITCH = 2;
const tg_role_t TG_ROLE_CONTROLLER = 3;

// The multicast groups and clone sessions. In a program of the user's, the low numbers are theirs.
const int TG_FIRST_ID = TG_IS_ALONE ? 0 : 10000;
const bit<16> TG_GROUP_HOSTS = TG_FIRST_ID + 1;
const bit<16> TG_GROUP_SWITCHES = TG_FIRST_ID + 2;
const bit<16> TG_GROUP_ALL = TG_FIRST_ID + 3;
const bit<16> TG_GROUP_CONTROLLER = TG_FIRST_ID + 4;

// A replica's instance tells egress what the copy is for.
const bit<16> TG_COPY_HOST = 1;
const bit<16> TG_COPY_SWITCH = 2;
const bit<16> TG_COPY_CONTROLLER = 3;
const bit<16> TG_COPY_HEAD = 4;
const bit<16> TG_COPY_REST = 5;
const bit<16> TG_COPY_HELLO = 7;
const bit<16> TG_COPY_NOTICE = 8;

// Why a frame is dropped. crates/device/src/drops.rs describes each.
const int TG_DROP_MALFORMED = 0;
const int TG_DROP_UNKNOWN_PORT = 1;
const int TG_DROP_FORGED = 2;
const int TG_DROP_UNKNOWN_GROUP = 3;
const int TG_DROP_UNKNOWN_SET = 4;
const int TG_DROP_NO_ROUTE = 5;
const int TG_DROP_TTL_EXPIRED = 6;
const int TG_DROP_NO_RECEIVERS = 7;
const int TG_DROP_OFF_TREE = 8;
const int TG_DROP_GATE_CLOSED = 9;
const int TG_DROP_QUEUE_FULL = 10;
const int TG_DROP_LINK_DOWN = 11;
const int TG_DROP_POLICED = 14;
const int TG_DROP_FILTERED = 16;
const int TG_DROP_RATE_LIMITED = 17;
const int TG_DROP_DUPLICATE = 20;
const int TG_DROP_OUT_OF_SEQUENCE = 21;

// A meter's colour for a frame that is within its rate.
const int TG_GREEN = 0;
