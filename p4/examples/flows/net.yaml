# docs/own-program.md says how to run this.
topology:
  defaults:
    pipeline: {p4info: flows.p4info.txtpb, binary: flows.json}
  switches:
    - {name: s1, pipeline: {relay: "127.0.0.1:9561"}}
    - {name: s2, pipeline: {relay: "127.0.0.1:9562"}}
  hosts: [h1, h2, h3]
  links: [["s1:1", "s2:1"], [h1, "s1:2"], [h2, "s2:2"], [h3, "s2:3"]]
streams:
  - {name: servo, talker: h1, listeners: [h2], period: 100us, size: 200B}
tas: {time_scale: auto}
