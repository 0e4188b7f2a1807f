// Decides which feature handles a frame.
//
// Most tables are those of the v1model program, and take the same entries. As there, ingress picks
// one of a few fixed multicast groups, and egress discards the copies that nobody asked for.
// A frame that ingress gives neither a port nor a group is dropped.

control TgIngress(
    inout tg_ingress_headers_t hdr,
    inout tg_ingress_metadata_t meta,
    in ingress_intrinsic_metadata_t intrinsic,
    in ingress_intrinsic_metadata_from_parser_t parsed,
    inout ingress_intrinsic_metadata_for_deparser_t deparser,
    inout ingress_intrinsic_metadata_for_tm_t tm
) {
    Counter<bit<64>, tg_port_t>(256, CounterType_t.PACKETS_AND_BYTES) received;
    Counter<bit<64>, tg_reason_t>(32, CounterType_t.PACKETS) drops;

    @hidden action leave_to_user() {
        meta.is_left = true;
        hdr.bridge.shape = TG_SHAPE_LEFT;
    }

    apply {
        if (TG_HAS_STREAMS) { TgPhase.apply(meta, parsed.global_tstamp); }
        TgEntrance.apply(hdr, meta, intrinsic.ingress_port);
        TgClassify.apply(hdr, meta);
        TgLearning.apply(meta);
        if (TG_HAS_GROUPS) { TgSenders.apply(hdr, meta); }
        if (TG_HAS_SEET) { TgSeetSizes.apply(hdr, meta); }
        if (TG_HAS_SEET) { TgOwnIds.apply(hdr, meta); }
        if (TG_HAS_STREAMS) { TgDscp.apply(hdr, meta); }
        if (TG_HAS_FAILOVER) { TgListen.apply(hdr, meta); }
        if (TG_HAS_FAILOVER) { TgDetours.apply(hdr, meta); }

        if (meta.is_malformed || (hdr.first.isValid() && meta.overrun != 0)) {
            tg_drop(meta, TG_DROP_MALFORMED);
        } else if (hdr.loop.isValid() && !meta.is_looped) {
            tg_drop(meta, TG_DROP_FORGED);
        } else if (hdr.tick.isValid()) {
            // One that is no hello is for the gates.
            if (TG_HAS_FAILOVER && hdr.hello.isValid() && hdr.bridge.isValid()) { TgGreet.apply(hdr, meta, tm); }
        } else if (hdr.hello.isValid() && (meta.role != TG_ROLE_HOST || meta.is_looped)) {
            // `TgListen` has read it.
        } else if (hdr.packet_out.isValid()) {
            if (meta.role == TG_ROLE_CONTROLLER) {
                meta.egress_port = hdr.packet_out.port[7:0];
            } else {
                tg_drop(meta, TG_DROP_FORGED);
            }
        } else if (meta.kind == TG_KIND_CONTROL) {
            TgToController.apply(hdr, meta, tm);
        } else if (!TG_IS_ALONE && meta.keep && meta.kind != TG_KIND_ENCAPSULATED) {
            leave_to_user();
        } else if (meta.role != TG_ROLE_HOST && meta.role != TG_ROLE_SWITCH) {
            if (TG_HAS_BRIDGING || meta.kind == TG_KIND_ENCAPSULATED) {
                tg_drop(meta, TG_DROP_UNKNOWN_PORT);
                if (meta.kind != TG_KIND_ENCAPSULATED) { meta.is_news = true; }
            } else {
                leave_to_user();
            }
        } else if (meta.kind == TG_KIND_ENCAPSULATED && meta.role == TG_ROLE_HOST && !meta.is_looped) {
            tg_drop(meta, TG_DROP_FORGED);
        } else if (hdr.bypassed_type.isValid()) {
            if (TG_HAS_FAILOVER) { TgBypassRoutes.apply(hdr, meta, tm); }
        } else if (hdr.seet.isValid() || hdr.repair.isValid()) {
            if (TG_HAS_GROUPS) { TgSeetIngress.apply(hdr, meta, tm); }
        } else {
            if (TG_HAS_STREAMS && !hdr.bier.isValid()) { TgStreams.apply(hdr, meta, tm); }
            if (meta.is_stream || meta.kind == TG_KIND_ENCAPSULATED) {
                // It has its way, or finds it below.
            } else if (meta.is_matched) {
                tg_drop(meta, TG_DROP_UNKNOWN_GROUP);  // the next switch would take it for a frame that has been policed
            } else if (TG_HAS_BRIDGING && meta.kind == TG_KIND_FILTERED) {
                tg_drop(meta, TG_DROP_FILTERED);
            } else if (TG_HAS_GROUPS && meta.kind == TG_KIND_GROUP) {
                TgGroupIngress.apply(hdr, meta, tm);
            } else if (TG_HAS_BRIDGING) {
                TgBridging.apply(hdr, meta, tm);
            } else {
                leave_to_user();
            }
            if (TG_HAS_BIER && hdr.bier.isValid()) { TgBierIngress.apply(hdr, meta, tm); }
        }

        if (TG_HAS_STREAMS && meta.is_stream) { TgPolicing.apply(hdr, meta, deparser); }
        if (TG_HAS_STREAMS) { TgGates.apply(hdr, meta, intrinsic.ingress_port, deparser, tm); }
        TgBypassOrSend.apply(hdr, meta, tm);
        if (meta.is_news && meta.is_learning) { TgCopyToController.apply(hdr, tm); }
        if (meta.is_dropped) { drops.count(meta.reason); }
        if (!hdr.loop.isValid() && !hdr.tick.isValid()) { received.count(hdr.bridge.port); }
    }
}

// In egress, whether a frame is treegate's. A variable would cost the chip a stage.
#define TG_IS_OWN(hdr) (TG_IS_ALONE || hdr.bridge.shape != TG_SHAPE_LEFT)

control TgEgress(
    inout tg_egress_headers_t hdr,
    inout tg_egress_metadata_t meta,
    in egress_intrinsic_metadata_t intrinsic,
    in egress_intrinsic_metadata_from_parser_t parsed,
    inout egress_intrinsic_metadata_for_deparser_t deparser,
    inout egress_intrinsic_metadata_for_output_port_t output
) {
    Counter<bit<64>, tg_port_t>(256, CounterType_t.PACKETS_AND_BYTES) sent;  // TG_PORT_NONE counts recirculations
    Counter<bit<64>, tg_port_t>(256, CounterType_t.PACKETS) repaired_bier;

    apply {
        TgExit.apply(meta, intrinsic.egress_port);

        if (TG_HAS_SEET && hdr.seet.isValid()) {
            TgSeetEgress.apply(hdr, intrinsic.egress_rid);
        } else if (TG_HAS_BIER && hdr.bier.isValid()) {
            TgBierEgress.apply(hdr, meta, intrinsic.egress_rid, deparser);
        }
        if ((intrinsic.egress_rid == TG_COPY_HOST && TG_IS_OWN(hdr))
            || (intrinsic.egress_rid == TG_COPY_SWITCH && hdr.bridge.shape == TG_SHAPE_PLAIN)) {
            TgPrune.apply(hdr, meta, deparser);
        }
#if __TARGET_TOFINO__ == 2
        if (hdr.flow_control.isValid()) {
            deparser.adv_flow_ctl = hdr.flow_control.word;
            deparser.drop_ctl = 1;
        }
#endif

        if (TG_IS_OWN(hdr) && meta.port == TG_PORT_NONE) {
            hdr.loop = {TG_PACKET_OUT_MARKER, TG_LOOP_MARKER, hdr.bridge.port, hdr.bridge.copy};
        } else if (TG_IS_OWN(hdr) && meta.port == TG_PORT_CPU) {
            if (!TG_IS_ALONE) { hdr.packet_in_marker = {TG_PACKET_OUT_MARKER}; }
            hdr.packet_in = {(bit<16>) hdr.bridge.port, parsed.global_tstamp};
        }
        if (deparser.drop_ctl == 0 && meta.port != TG_PORT_CPU) { sent.count(meta.port); }
        if (TG_HAS_FAILOVER && deparser.drop_ctl == 0 && hdr.repair.isValid()) { repaired_bier.count(meta.down_port); }
    }
}
