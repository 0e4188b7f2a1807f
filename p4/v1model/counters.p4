// Frames by port, and drops by reason.

TG_GLOBAL(received) counter(512, CounterType.packets_and_bytes) tg_received;
TG_GLOBAL(sent) counter(512, CounterType.packets_and_bytes) tg_sent;
TG_GLOBAL(repaired) counter(512, CounterType.packets) tg_repaired;  // by the port that they were for
TG_GLOBAL(drops) counter(32, CounterType.packets) tg_drops;
