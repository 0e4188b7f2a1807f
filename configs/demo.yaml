# What `treegate demo` runs: a ring of four switches, with a little of everything.
topology:
  switches: [s1, s2, s3, s4]
  hosts: [camera, plc, screen, robot, recorder, laptop]
  links:
    - [s1, s2]
    - [s2, s3]
    - [s3, s4]
    - [s4, s1]
    - [camera, s1]
    - [plc, s1]
    - [screen, s2]
    - [robot, s3]
    - [recorder, s3]
    - [laptop, s4]

groups:
  - {name: video, address: 239.1.1.1, source: camera, receivers: [screen, recorder, laptop], transport: bier}
  - {name: alarms, address: "ff3e::a1", source: plc, receivers: [screen, robot, recorder], transport: seet}

tas: {policing: drop}

streams:
  - {name: setpoint, talker: plc, listeners: [robot], period: 250us, size: 400B, max_latency: 50us}
  - {name: position, talker: robot, listeners: [plc, screen], period: 250us, size: 600B, max_latency: 50us}
