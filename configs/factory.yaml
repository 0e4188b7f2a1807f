# Motion control on a factory ring, beside video and alarms.
topology: ../topologies/factory-ring.yaml

tas:
  clock_error: 1us
  race_gap: 400ns
  time_scale: auto   # software switches run the schedule slower
  policing: drop

streams:
  - {name: setpoints, talker: plc, listeners: [drive1, drive2, drive3, drive4], period: 250us, size: 200B, deadline: 100us}
  - {name: feedback1, talker: drive1, listeners: [plc], period: 250us, size: 120B, max_latency: 30us}
  - {name: feedback2, talker: drive2, listeners: [plc], period: 250us, size: 120B, max_latency: 30us}
  - {name: feedback3, talker: drive3, listeners: [plc], period: 250us, size: 120B, max_latency: 30us}
  - {name: feedback4, talker: drive4, listeners: [plc], period: 250us, size: 120B, max_latency: 30us}
  - {name: outputs, talker: plc, listeners: [io1, io2, io3, io4], period: 500us, size: 128B}
  - {name: inputs1, talker: io1, listeners: [plc, historian], period: 500us, size: 100B}
  - {name: inputs2, talker: io2, listeners: [plc, historian], period: 500us, size: 100B}
  - {name: inputs3, talker: io3, listeners: [plc, historian], period: 500us, size: 100B}
  - {name: inputs4, talker: io4, listeners: [plc, historian], period: 500us, size: 100B}
  - {name: image, talker: camera, listeners: [plc], period: 500us, size: 1542B, frames: 4}

groups:
  - {name: live-view, address: 239.10.0.1, source: camera, receivers: [hmi, historian], transport: bier}
  - {name: alarms, address: 239.10.0.2, source: plc, receivers: [hmi, io1, io2, io3, io4], transport: seet}
