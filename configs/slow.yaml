# The tutorial's network for ordinary programs. Its links are so slow that software switches keep up in real time.
topology:
  defaults: {rate: 10Mbps}
  switches: [s1, s2]
  hosts: [plc, robot, laptop, server]
  links: [[s1, s2], [plc, s1], [robot, s2], [laptop, s1], [server, s2]]

streams:
  - {name: backup, talker: laptop, listeners: [server], match: {protocol: tcp}, rate: 1Mbps, burst: 10kB, max_latency: 1s}
