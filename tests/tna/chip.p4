// Runs p4/tna on BMv2. Each recirculation takes a frame through one more part of the chip:
//
//   ARRIVE ──▶ INGRESS ──▶ REPLICATE ──▶ (QUEUED) ──▶ EGRESS ──▶ the wire, or ARRIVE on a recirculation port
//
// The chip has four pipes. BMv2's CPU port is its PCIe port. Its time is the frame's source address, so that
// tests can set it; for the CPU port and for address 0 it is BMv2's own. Port GENERATORS stands for the packet
// generator of the pipe that a frame's first byte names.
//
// A frame waits only while its queue is paused. A word of advanced flow control counts only in egress: as in
// Intel's model, ingress discards a frame that has no destination, and its word with it. The word of a frame
// that egress drops is then shown to the test, as a frame on that port.

#ifdef STARTING_PROGRAM
#include "start/tna.p4"
#define BLOCK(name) My##name
#define TYPE(name) name
#else
#include "tna/treegate.p4"
#define BLOCK(name) Tg##name
#define TYPE(name) tg_##name
#endif
#undef main

const bit<3> ARRIVE = 0;
const bit<3> INGRESS = 1;
const bit<3> REPLICATE = 2;
const bit<3> QUEUED = 3;
const bit<3> EGRESS = 4;

#if __TARGET_TOFINO__ == 2
const PortId_t PCIE = 0;
#define RECIRCULATES(port) (port[6:3] == 0 && port != PCIE)
#else
const PortId_t PCIE = 320;
#define RECIRCULATES(port) (port[6:0] == 68)
#endif
const PortId_t CPU = 255;
const PortId_t GENERATORS = 262;
const PortId_t AGAIN = 510;
const PortId_t NOWHERE = 511;
const bit<32> CLONE_TO_AGAIN = 1;  // a clone session, which the test sets up
const bit<32> EGRESS_CLONE = 2;    // an instance type

header port_metadata_t { bit<64> unused; }

// By device port and queue.
register<bit<1>>(4096) paused;

struct chip_headers_t {
    ingress_intrinsic_metadata_t arrival;
    port_metadata_t port_metadata;
    egress_intrinsic_metadata_t departure;
    tg_flow_control_t flow_control;
    TYPE(ingress_headers_t) ingress;
    TYPE(egress_headers_t) egress;
}

struct chip_t {
    @field_list(1) bit<3> step;
    @field_list(1) bit<3> queue;
    @field_list(1) bit<1> is_looped;
    @field_list(1) PortId_t port;
    @field_list(1) bit<48> time;
    @field_list(1) PortId_t unicast;
    @field_list(1) MulticastGroupId_t group_a;
    @field_list(1) MulticastGroupId_t group_b;
    bit<48> source;
    bit<2> named_pipe;
    bool leaves;
    bool is_replica;
    TYPE(ingress_metadata_t) ingress;
    TYPE(egress_metadata_t) egress;
}

// The intrinsic headers are read into these, and so are not emitted again.
struct all_headers_t {
    chip_headers_t emitted;
    ingress_intrinsic_metadata_t ingress_intrinsic;
    egress_intrinsic_metadata_t egress_intrinsic;
}

parser ChipParser(packet_in packet, out all_headers_t hdr, inout chip_t chip, inout standard_metadata_t std) {
    state start {
        transition select(chip.step) {
            ARRIVE: peek;
            INGRESS: in_ingress;
            EGRESS: in_egress;
            default: accept;
        }
    }

    state peek {
        chip.source = packet.lookahead<bit<96>>()[47:0];
        chip.named_pipe = packet.lookahead<pktgen_timer_header_t>().pipe_id;
        transition accept;
    }

    state in_ingress {
        BLOCK(IngressParser).apply(packet, hdr.emitted.ingress, chip.ingress, hdr.ingress_intrinsic);
        transition accept;
    }

    state in_egress {
        BLOCK(EgressParser).apply(packet, hdr.emitted.egress, chip.egress, hdr.egress_intrinsic);
        transition accept;
    }
}

control Chip(inout all_headers_t hdr, inout chip_t chip, inout standard_metadata_t std) {
    apply {
        std.egress_spec = AGAIN;
        if (std.parser_error != error.NoError) {
            std.egress_spec = NOWHERE;
        } else if (chip.step == ARRIVE) {
            if (chip.is_looped == 0) {
                chip.port = std.ingress_port == CPU ? PCIE : std.ingress_port;
                if (chip.port == GENERATORS) { chip.port = chip.named_pipe ++ TG_GENERATOR_LANE; }
                chip.time = chip.port == PCIE || chip.source == 0 ? std.ingress_global_timestamp * 1000 : chip.source;
            }
            hdr.emitted.arrival = {0, chip.port};
            hdr.emitted.port_metadata = {0};
            chip.step = INGRESS;
        } else if (chip.step == INGRESS) {
            ingress_intrinsic_metadata_for_deparser_t deparser = {0, 0};
            ingress_intrinsic_metadata_from_parser_t parsed;
            parsed.global_tstamp = chip.time;
            ingress_intrinsic_metadata_for_tm_t tm = {NOWHERE, 0, 0, 0};
            current_pipe.write(0, chip.port[8:7]);
            BLOCK(Ingress).apply(hdr.emitted.ingress, chip.ingress, hdr.ingress_intrinsic, parsed, deparser, tm);
            chip.unicast = tm.ucast_egress_port;
            chip.group_a = tm.mcast_grp_a;
            chip.group_b = tm.mcast_grp_b;
            chip.step = REPLICATE;
            chip.queue = tm.qid[2:0];
            bool has_destination = chip.unicast != NOWHERE || chip.group_a != 0 || chip.group_b != 0;
            if (deparser.drop_ctl != 0 || !has_destination) { std.egress_spec = NOWHERE; }
        } else if (chip.step == REPLICATE) {
            // The first of the three destinations. Clones have been made for the others.
            chip.is_replica = true;
            std.egress_spec = chip.unicast;
            if (chip.unicast == NOWHERE) { std.mcast_grp = chip.group_a != 0 ? chip.group_a : chip.group_b; }
        } else if (chip.step == EGRESS) {
            egress_intrinsic_metadata_for_deparser_t deparser = {0, 0};
            egress_intrinsic_metadata_from_parser_t parsed;
            parsed.global_tstamp = chip.time;
            egress_intrinsic_metadata_for_output_port_t output;
            BLOCK(Egress).apply(hdr.emitted.egress, chip.egress, hdr.egress_intrinsic, parsed, deparser, output);
            chip.port = hdr.egress_intrinsic.egress_port;
            bit<32> word = deparser.adv_flow_ctl;
            if (word != 0) { paused.write((bit<32>) (word[30:25] ++ word[21:19] ++ word[17:15]), word[0:0]); }
            if (word != 0 && deparser.drop_ctl != 0) {
                hdr.emitted.flow_control = {word};
                std.egress_spec = chip.port;
                chip.leaves = true;
            } else if (deparser.drop_ctl != 0) {
                std.egress_spec = NOWHERE;
            } else if (RECIRCULATES(chip.port)) {
                chip.step = ARRIVE;
                chip.is_looped = 1;
            } else {
                std.egress_spec = chip.port == PCIE ? CPU : chip.port;
                chip.leaves = true;
            }
        }
    }
}

control NextStep(inout all_headers_t hdr, inout chip_t chip, inout standard_metadata_t std) {
    apply {
        if (chip.is_replica) {
            hdr.emitted.departure = {0, std.egress_port, std.egress_rid};
            chip.port = std.egress_port;
            chip.step = QUEUED;
        }
        if (chip.step == QUEUED) {
            bit<1> is_paused;
            paused.read(is_paused, (bit<32>) (chip.port ++ chip.queue));
            if (is_paused == 0) { chip.step = EGRESS; }
        } else if (chip.step == REPLICATE) {
            // BMv2 would parse a clone from ingress with another frame's metadata.
            if (std.instance_type == EGRESS_CLONE) {
                if (chip.unicast == NOWHERE) { chip.group_a = 0; }
                chip.unicast = NOWHERE;
            }
            if (chip.unicast != NOWHERE ? (chip.group_a | chip.group_b) != 0 : chip.group_a != 0 && chip.group_b != 0) {
                clone_preserving_field_list(CloneType.E2E, CLONE_TO_AGAIN, 1);
            }
        }
        if (!chip.leaves) { recirculate_preserving_field_list(1); }
    }
}

control ChipDeparser(packet_out packet, in all_headers_t hdr) {
    apply {
        packet.emit(hdr.emitted.arrival);
        packet.emit(hdr.emitted.port_metadata);
        packet.emit(hdr.emitted.departure);
        packet.emit(hdr.emitted.flow_control);
        EMIT_AS_TREEGATE_DOES
    }
}

control NoChecksum(inout all_headers_t hdr, inout chip_t chip) { apply {} }

V1Switch(ChipParser(), NoChecksum(), Chip(), NextStep(), NoChecksum(), ChipDeparser()) main;
