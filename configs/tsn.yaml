# The tutorial's TSN network. Two streams share the links from s1 to the robot.
topology:
  switches: [s1, s2, s3]
  hosts: [plc, sensor, robot]
  links: [[s1, s2], [s2, s3], [plc, s1], [sensor, s1], [robot, s3]]

tas:
  time_scale: auto
  gates: true
  policing: drop

streams:
  - {name: servo, talker: plc, listeners: [robot], period: 250us, size: 200B, max_latency: 15us}
  - {name: scan, talker: sensor, listeners: [robot], period: 250us, size: 800B}
