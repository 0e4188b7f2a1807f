// BMv2 counts time from its own start. The controller measures what it must add to get the time
// since the Unix epoch, from which cycles and periods count.

// v1model has no division, but `hash` reduces its result modulo any number.
action tg_modulo(out bit<48> remainder, in bit<64> time_ns, in bit<48> length_ns) {
    hash(remainder, HashAlgorithm.identity, 48w0, {time_ns}, length_ns);
}

control TgClock(inout tg_metadata_t meta) {
    bit<1> only_entry = 0;

    action set_clock(bit<64> offset_ns, bit<48> cycle_ns) {
        meta.offset_ns = offset_ns;
        meta.cycle_ns = cycle_ns;
    }

    table clock {
        key = { only_entry: exact @name("id"); }
        actions = { set_clock; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 1;
    }

    apply { clock.apply(); }
}
