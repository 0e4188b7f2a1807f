# A lab with two Tofinos and a BMv2. docs/tofino.md leads from compiling to `doctor`.
topology:
  defaults: {rate: 10Gbps}
  switches:
    - name: core
      address: "127.0.0.1:50052"
      target: tofino2
      tofino:
        server: bf-runtime
        pipeline: ../build/tofino2
        ports: {1: 136, 2: 144, 3: 152, 4: 160}
        synchronized: true
    - name: edge
      address: "127.0.0.1:9559"
      target: tofino
      tofino: {server: stratum, pipeline: ../build/tofino, ports: {1: 132, 2: 140, 3: 148}, synchronized: true}
    - {name: soft, address: "127.0.0.1:50051"}
  hosts: [plc, camera, robot, screen, laptop]
  links:
    - [core, edge]
    - [core, soft]
    - [robot, core]
    - [screen, core]
    - [plc, edge]
    - [camera, edge]
    - [laptop, soft]
groups:
  - {name: video, address: 239.1.1.1, source: camera, receivers: [screen, laptop, plc], transport: seet, rate: 20Mbps}
  - {name: alarms, address: "ff3e::1", source: plc, receivers: [robot, screen, laptop]}
tas: {policing: drop}
streams:
  - {name: servo, talker: plc, listeners: [robot, screen], period: 500us, size: 200B}
