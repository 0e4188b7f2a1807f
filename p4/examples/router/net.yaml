# docs/own-program.md says how to run this.
topology:
  defaults:
    pipeline: {p4info: router.p4info.txtpb, binary: router.json}
  switches:
    - {name: s1, pipeline: {entries: s1-runtime.json, relay: "127.0.0.1:9561"}}
    - {name: s2, pipeline: {entries: s2-runtime.json, relay: "127.0.0.1:9562"}}
  hosts: [h1, h2, h3]
  links: [["s1:1", "s2:1"], [h1, "s1:2"], [h2, "s2:2"], [h3, "s2:3"]]
groups:
  - {name: video, address: 239.1.1.1, source: h1, receivers: [h2, h3]}
  - {name: alarms, address: 239.1.1.2, source: h3, receivers: [h1], transport: seet}
