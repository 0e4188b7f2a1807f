// Each chip watches its links to other switches, in the manner of BFD (RFC 5880).
//
// A pipe's packet generator makes a hello for each of its ports once an interval, and another when a port loses its
// carrier. That hello judges the link on its way out. Registers belong to a pipe, so a copy of it takes the verdict
// to all pipes.

const bit<32> TG_NOTICE_INTERVAL_US = 100000;

const bit<16> TG_VERDICT_UP = 0;  // in the place of a looped frame's `copy`
const bit<16> TG_VERDICT_DOWN = 1;

// What is left of a time, and how long it is when it begins anew.
struct tg_countdown_t {
    bit<32> left_us;
    bit<32> whole_us;
}

// Gives a hello of the generator its port.
control TgHelloTicks(inout tg_ingress_headers_t hdr, inout tg_ingress_metadata_t meta, in PortId_t device_port) {
    action time_hello(tg_port_t port, bit<32> interval_us, bit<32> hold_down_us, bit<16> has_bypass) {
        hdr.bridge = {TG_SHAPE_PLAIN, 0, port, has_bypass};
        hdr.choice = {0};
        meta.interval_us = interval_us;
        meta.hold_down_us = hold_down_us;
    }

    // A timer counts its batches through the pipe's ports. A loss of carrier names its port in the same bits.
    table hello_ticks {
        key = {
            device_port: exact @name("device_port");
            hdr.tick.batch_id[6:0]: exact @name("lane");
        }
        actions = { time_hello; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 128;
    }

    apply { hello_ticks.apply(); }
}

// What every frame does: it is a sign of life, and learns which port is down.
control TgListen(in tg_ingress_headers_t hdr, inout tg_ingress_metadata_t meta) {
    // For how much longer each link may be silent. The far end's hellos say how long that is.
    Register<tg_countdown_t, tg_port_t>(256) silences;
    RegisterAction<tg_countdown_t, tg_port_t, bit<32>>(silences) hear = {
        void apply(inout tg_countdown_t value, out bit<32> result) {
            value.left_us = value.whole_us;
            result = 0;
        }
    };
    RegisterAction<tg_countdown_t, tg_port_t, bit<32>>(silences) hear_hello = {
        void apply(inout tg_countdown_t value, out bit<32> result) {
            value.left_us = hdr.hello.detection_us;
            value.whole_us = hdr.hello.detection_us;
            result = 0;
        }
    };
    RegisterAction<tg_countdown_t, tg_port_t, bit<32>>(silences) pass_time = {
        void apply(inout tg_countdown_t value, out bit<32> result) {
            value.left_us = value.left_us |-| meta.interval_us;
            result = value.left_us;
        }
    };
    RegisterAction<tg_countdown_t, tg_port_t, bit<32>>(silences) unplug = {
        void apply(inout tg_countdown_t value, out bit<32> result) {
            value.left_us = 0;
            result = 0;
        }
    };

    // Whether frames cross each link in both directions.
    Register<bit<8>, tg_port_t>(256) working;
    RegisterAction<bit<8>, tg_port_t, bit<8>>(working) believe_far_end = {
        void apply(inout bit<8> value, out bit<8> result) {
            value = hdr.hello.hears;
            result = value;
        }
    };
    RegisterAction<bit<8>, tg_port_t, bit<8>>(working) go_deaf = {
        void apply(inout bit<8> value, out bit<8> result) {
            value = 0;
            result = value;
        }
    };
    RegisterAction<bit<8>, tg_port_t, bit<8>>(working) recall = {
        void apply(inout bit<8> value, out bit<8> result) {
            result = value;
        }
    };

    // The one port whose traffic takes bypasses, or TG_PORT_NONE.
    Register<bit<8>, tg_port_t>(1) down_port;
    RegisterAction<bit<8>, tg_port_t, bit<8>>(down_port) take_down = {
        void apply(inout bit<8> value, out bit<8> result) {
            if (value == TG_PORT_NONE) { value = hdr.loop.port; }
            result = value;
        }
    };
    RegisterAction<bit<8>, tg_port_t, bit<8>>(down_port) bring_up = {
        void apply(inout bit<8> value, out bit<8> result) {
            if (value == hdr.loop.port) { value = TG_PORT_NONE; }
            result = value;
        }
    };
    RegisterAction<bit<8>, tg_port_t, bit<8>>(down_port) look_up = {
        void apply(inout bit<8> value, out bit<8> result) {
            result = value;
        }
    };

    @hidden action on_frame() { meta.patience_us = hear.execute(hdr.bridge.port); }
    @hidden action on_hello() { meta.patience_us = hear_hello.execute(hdr.bridge.port); }
    @hidden action on_timer() { meta.patience_us = pass_time.execute(hdr.bridge.port); }
    @hidden action on_port_down() { meta.patience_us = unplug.execute(hdr.bridge.port); }

    // Tofino 1 can begin the tables under a condition only once those before have ended. So these three are tables.
    @hidden table signs_of_life {
        key = {
            hdr.loop.isValid(): ternary;
            hdr.hello.isValid(): ternary;
            hdr.tick.isValid(): ternary;
            hdr.tick.app_id: ternary;
        }
        actions = { on_frame; on_hello; on_timer; on_port_down; NoAction; }
        const default_action = NoAction;
        const entries = {
            (false, false, false, _): on_frame();
            (false, true, false, _): on_hello();
            (false, true, true, TG_APPLICATION_HELLOS): on_timer();
            (false, true, true, TG_APPLICATION_PORT_DOWN): on_port_down();
        }
        size = 4;
    }

    @hidden action on_far_hello() { meta.works = believe_far_end.execute(hdr.bridge.port); }
    @hidden action on_silence() { meta.works = go_deaf.execute(hdr.bridge.port); }
    @hidden action on_own_hello() { meta.works = recall.execute(hdr.bridge.port); }

    @hidden table directions {
        key = {
            hdr.loop.isValid(): ternary;
            hdr.hello.isValid(): ternary;
            hdr.tick.isValid(): ternary;
            meta.patience_us: ternary;
        }
        actions = { on_far_hello; on_silence; on_own_hello; NoAction; }
        const default_action = NoAction;
        const entries = {
            (false, true, false, _): on_far_hello();
            (false, true, true, 0): on_silence();
            (false, true, true, _): on_own_hello();
        }
        size = 3;
    }

    @hidden action on_verdict_down() { meta.down_port = take_down.execute(0); }
    @hidden action on_verdict_up() { meta.down_port = bring_up.execute(0); }
    @hidden action on_other() { meta.down_port = look_up.execute(0); }

    @hidden table verdicts {
        key = {
            meta.is_looped: ternary;
            hdr.hello.isValid(): ternary;
            hdr.loop.copy: ternary;
        }
        actions = { on_verdict_down; on_verdict_up; on_other; NoAction; }
        const default_action = NoAction;
        const entries = {
            (true, true, TG_VERDICT_DOWN): on_verdict_down();
            (true, true, TG_VERDICT_UP): on_verdict_up();
            (_, _, _): on_other();
        }
        size = 3;
    }

    apply {
        signs_of_life.apply();
        verdicts.apply();
        directions.apply();
    }
}

// Sends a hello of the generator: to its link, to all pipes, and now and then to the controller while the link is down.
control TgGreet(inout tg_ingress_headers_t hdr, inout tg_ingress_metadata_t meta, inout ingress_intrinsic_metadata_for_tm_t tm) {
    // A link that has never worked has none. The far end may just not be programmed yet.
    Register<tg_countdown_t, tg_port_t>(256) hold_downs;
    RegisterAction<tg_countdown_t, tg_port_t, bit<32>>(hold_downs) hold = {
        void apply(inout tg_countdown_t value, out bit<32> result) {
            value.left_us = value.whole_us;
            result = value.left_us;
        }
    };
    RegisterAction<tg_countdown_t, tg_port_t, bit<32>>(hold_downs) release = {
        void apply(inout tg_countdown_t value, out bit<32> result) {
            value.left_us = value.left_us |-| meta.interval_us;
            value.whole_us = meta.hold_down_us;
            result = value.left_us;
        }
    };

    Register<bit<32>, tg_port_t>(256) next_notices;
    RegisterAction<bit<32>, tg_port_t, bit<8>>(next_notices) wait_for_notice = {
        void apply(inout bit<32> value, out bit<8> result) {
            result = 0;
            if (value <= meta.interval_us) {
                value = TG_NOTICE_INTERVAL_US;
                result = 1;
            } else {
                value = value - meta.interval_us;
            }
        }
    };
    RegisterAction<bit<32>, tg_port_t, bit<8>>(next_notices) end_notices = {
        void apply(inout bit<32> value, out bit<8> result) {
            value = 0;
            result = 0;
        }
    };

    action greet(bit<32> detection_us) {
        hdr.hello.detection_us = detection_us;
        meta.egress_port = hdr.bridge.port;
    }

    // The ports that are monitored.
    table hellos {
        key = { hdr.bridge.port: exact @name("port"); }
        actions = { greet; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 128;
    }

    apply {
        bit<32> held_us;
        bit<8> is_notice_due;
        tm.mcast_grp_a = TG_GROUP_PIPES;
        hellos.apply();
        if (meta.patience_us == 0) { hdr.hello.hears = 0; } else { hdr.hello.hears = 1; }
        if (meta.works == 0) {
            held_us = hold.execute(hdr.bridge.port);
        } else {
            held_us = release.execute(hdr.bridge.port);
        }
        if (held_us == 0) {
            is_notice_due = end_notices.execute(hdr.bridge.port);
            if (meta.works != 0) { hdr.bridge.copy = TG_VERDICT_UP; }
        } else {
            is_notice_due = wait_for_notice.execute(hdr.bridge.port);
        }
        if (is_notice_due == 1) { tm.mcast_grp_b = TG_GROUP_CONTROLLER; }
    }
}
