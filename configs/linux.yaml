# Two Linux bridges and their talkers. docs/linux.md builds it from veth pairs, which run at 10 Gbit/s.
topology:
  defaults: {target: linux, rate: 10Gbps, processing: {min: 0, max: 20us}}
  switches: [s1, s2]
  hosts: [{name: plc, target: linux}, {name: eye, target: linux}, robot]
  links: [[s1, s2], [plc, s1], [eye, s1], [robot, s2]]
tas: {clock_error: 20us}
streams:
  - {name: servo, talker: plc, listeners: [robot], period: 500us, size: 200B, max_latency: 200us}
  - {name: camera, talker: eye, listeners: [robot], period: 1ms, message: 6000B, max_latency: 2ms, shaper: cbs, queue: 6}
