// Frames by port, and drops by reason.

counter(512, CounterType.packets_and_bytes) received;
counter(512, CounterType.packets_and_bytes) sent;
counter(512, CounterType.packets) repaired;  // by the port that they were for
counter(32, CounterType.packets) drops;
