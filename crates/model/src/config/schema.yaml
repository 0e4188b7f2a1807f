# The config's JSON Schema, which `treegate schema` prints. A test holds its keys against schema.rs.
$schema: https://json-schema.org/draft/2020-12/schema
title: treegate config
$defs:
  name: &name {type: [string, number, boolean]}
  names: &names {type: array, items: *name}
  time: &time {type: [string, integer], description: "A time, such as 400ns, 1.5us or 2ms.", examples: [500us]}
  size: &size {type: [string, integer], description: Bytes., examples: [200B]}
  rate: &rate {type: string, description: "Bits a second, such as 100Mbps.", examples: [1Gbps]}
  count: &count {type: [integer, string], minimum: 0}
  flag: &flag {type: [boolean, string]}
  target: &target {enum: [bmv2, built-in, software, tofino, tofino2, linux, netconf], description: "The built-in switch can also stand in for `bmv2`."}
  transport: &transport {enum: [bier, seet, auto], default: bier}
  gcl_entries: &gcl_entries {<<: *count, description: The length limit of a port's gate control list., default: 512}
  buffer: &buffer {<<: *size, description: What each queue of a switch's port holds., examples: [256kB]}
  processing: &processing
    description: From a frame's last bit until it is queued.
    anyOf: [*time, {type: object, required: [min, max], additionalProperties: false, properties: {min: *time, max: *time}}]
  cut_through: &cut_through
    {type: [string, integer, boolean], description: "The bytes after which a switch starts processing, or false.", examples: [24B]}
  preemption: &preemption {<<: *flag, description: Whether frames of other traffic can be interrupted., default: false}
  priority_queues: &priority_queues {<<: *flag, description: Whether BMv2 runs with `--priority-queues 8`., default: false}
  tls: &tls
    type: object
    description: PEM files, relative to this one. `cert` and `key` are for mutual TLS.
    required: [ca]
    additionalProperties: false
    properties: {ca: {type: string}, cert: {type: string}, key: {type: string}, server_name: {type: string}}
  pipeline: &pipeline
    type: object
    description: A P4 program of your own, with treegate's library in it. Paths are relative to this file.
    additionalProperties: false
    properties:
      p4info: {type: string, description: As text or binary.}
      binary: {type: string, description: "BMv2's JSON, or the Tofino compiler's folder."}
      entries: {type: string, description: "Your own entries, as the P4 tutorials' runtime JSON."}
      relay: {type: string, description: Where `run` serves P4Runtime to your controller., examples: ["127.0.0.1:9559"]}
  tofino: &tofino
    type: object
    additionalProperties: false
    properties:
      pipeline: {type: string, description: "The compiler's output folder, or a finished device config."}
      server: {enum: [stratum, sde-p4runtime, bf-runtime], default: stratum}
      packing: {enum: [stratum, pi], description: "Another way to say `server`: pi is sde-p4runtime."}
      cages: {type: object, additionalProperties: {type: string}, description: "The connector and channel of each device port, as in 33/2."}
      fec: {<<: *flag, description: Whether its ports use forward error correction.}
      autoneg: {<<: *flag, description: Whether its ports negotiate.}
      cpu_interface: {type: string, description: "Over BF Runtime, the controller's interface that leads to the CPU port."}
      ports: {type: object, additionalProperties: *count, description: The device port of each front-panel port.}
      recirculation: {type: array, items: *count, description: Device ports.}
      synchronized: {<<: *flag, description: Whether PTP or the like keeps its clock., default: false}
  interfaces: &interfaces
    description: "What it calls its ports: a name with {port} in it, or a name for each."
    default: "{switch}-eth{port}"
    anyOf: [{type: string}, {type: object, additionalProperties: *name}]
  utc_offset: &utc_offset {<<: *count, description: By how many seconds its PTP time is ahead of UTC., default: 37}
  linux: &linux
    type: object
    additionalProperties: false
    properties:
      interfaces: *interfaces
      offload: {<<: *flag, description: "Whether its cards run gates and shapers. By default they do if they can, and the plan does not count on it."}
      kernel: {type: [string, number], description: Its version of Linux., examples: ["6.1"]}
      utc_offset: *utc_offset
  netconf: &netconf
    type: object
    description: What these keys leave out is as `ssh` has it. Paths are relative to this file.
    additionalProperties: false
    properties:
      interfaces: *interfaces
      user: {type: string}
      key: {type: string, description: The private key's file.}
      known_hosts: {type: string, description: The file that has its host key.}
      password_env: {type: string, description: The environment variable that has the password.}
      utc_offset: *utc_offset
  topology: &topology
    type: object
    required: [switches]
    additionalProperties: false
    properties:
      defaults:
        type: object
        additionalProperties: false
        properties:
          {target: *target, mtu: *size, rate: *rate, propagation: *time, gcl_entries: *gcl_entries, buffer: *buffer,
           processing: *processing, cut_through: *cut_through, preemption: *preemption, priority_queues: *priority_queues, tls: *tls, tofino: *tofino,
           linux: *linux, netconf: *netconf, pipeline: *pipeline}
      switches:
        type: array
        minItems: 1
        items:
          anyOf:
            - *name
            - type: object
              required: [name]
              additionalProperties: false
              properties:
                name: *name
                address: {type: string, description: "Its gRPC server, agent or NETCONF server.", examples: ["127.0.0.1:50051"]}
                device_id: *count
                target: *target
                cpu_port: {<<: *count, default: 255}
                bfer: {<<: *flag, description: Whether it has a bit in BIER bitstrings., default: true}
                rate: *rate
                gcl_entries: *gcl_entries
                buffer: *buffer
                processing: *processing
                cut_through: *cut_through
                preemption: *preemption
                priority_queues: *priority_queues
                tls: *tls
                tofino: *tofino
                linux: *linux
                netconf: *netconf
                pipeline: *pipeline
                bfr_id: {<<: *count, description: "Its BFR-id, if the planner is not to choose."}
      hosts:
        type: array
        items:
          anyOf:
            - *name
            - type: object
              required: [name]
              additionalProperties: false
              properties:
                name: *name
                ip: {type: string, examples: [10.0.1.1/24]}
                ipv6: {type: string}
                gateway: {type: string, description: The IPv4 address of its default route.}
                mac: *name
                target: {enum: [linux, netconf], description: "With one, its ports get gates."}
                address: {type: string, description: "Its agent or NETCONF server, if `apply` and `run` are to configure it."}
                tls: *tls
                linux: *linux
                netconf: *netconf
                bier:
                  type: object
                  description: It is another maker's BIER router.
                  required: [bfr_id]
                  additionalProperties: false
                  properties: {bfr_id: *count, bift_id: *count, nibble: *count}
      links:
        type: array
        items:
          anyOf:
            - &ends {<<: *names, minItems: 2, maxItems: 2, description: "Two ends, each NAME or NAME:PORT."}
            - type: object
              required: [between]
              additionalProperties: false
              properties:
                {between: *ends, rate: *rate, propagation: *time, cost: {<<: *count, default: 1}, mtu: *size, gcl_entries: *gcl_entries,
                 buffer: *buffer, preemption: *preemption,
                 bridge: {anyOf: [{const: unknown}, *processing], description: The delay of a plain bridge in the link.}}
  group: &group
    type: object
    required: [name, address, source]
    additionalProperties: false
    examples: [{name: video, address: 239.1.1.1, source: h1, receivers: [h2]}]
    properties:
      name: *name
      address: {type: string, description: "An IPv4 or IPv6 multicast address, not link-local."}
      source: {<<: *name, description: The host that sends.}
      receivers: *names
      transport: *transport
      size: {<<: *size, description: Of its IP packets., default: 520B}
      rate: *rate
      tree: {enum: [shortest, fewest-links], default: shortest}
      paths: {type: array, items: *names, description: Switches from the source to a receiver.}
      via: {<<: *names, description: "Switches that every packet passes, in order."}
      avoid: {type: array, items: {anyOf: [*name, *ends]}, description: Switches and links to keep off.}
      protection: {enum: [none, 1+1], default: none}
      frer: {<<: *flag, description: "With 1+1, the switches remove the duplicates.", default: false}
  stream: &stream
    type: object
    required: [name, talker, listeners]
    anyOf: [{required: [period, size]}, {required: [period, message]}, {required: [rate, burst]}]
    additionalProperties: false
    examples: [{name: servo, talker: h1, listeners: [h2], period: 500us, size: 200B}]
    properties:
      name: *name
      talker: *name
      listeners: {<<: *names, minItems: 1}
      match:
        description: Which of an application's frames are the stream.
        type: object
        additionalProperties: false
        properties:
          source: {type: string, description: "An IP address; by default the talker's."}
          destination: {type: string, description: "An IP address; by default the listener's."}
          protocol: {type: [string, integer], description: "udp, tcp, sctp, icmp, icmpv6 or a number."}
          source_port: *count
          destination_port: *count
          dscp: *count
          ether_type: {type: [string, integer], description: "The type behind any tags, such as 0x8892."}
          priority: {<<: *count, description: That of the outer VLAN tag.}
      period: {<<: *time, description: "A time, or a fraction such as 1/4800s."}
      jitter: {<<: *time, description: "The talker has no synchronized clock, and a frame can be this much late."}
      rate: {<<: *rate, description: "Instead of a period: what the talker sends in the long run."}
      burst: {<<: *size, description: "With a rate: the most that it sends at once."}
      size:
        description: "One frame on the wire, with preamble and gap: 84B to 1542B. One value is exact."
        anyOf: [*size, {type: object, required: [min, max], additionalProperties: false, properties: {min: *size, max: *size}}]
      message: {<<: *size, description: "The payload of each period, to be split into frames."}
      shaper: {enum: [tas, cbs, priority, auto], default: tas}
      queue: {<<: *count, description: "From 1 to 6, for a stream that is not scheduled."}
      utility: {type: [number, string], description: What it is worth beside other streams., default: 1}
      max_jitter: {<<: *time, description: The most by which the latencies at a listener may differ.}
      frames: {<<: *count, description: In each period., default: 1}
      deadline: {<<: *time, description: From the start of the period to the last bit at a listener.}
      max_latency: {<<: *time, description: From the first bit at the talker to the last at a listener.}
      release:
        description: When in the period its frames may be sent.
        anyOf: [*time, {type: object, additionalProperties: false, properties: {earliest: *time, latest: *time}}]
      redundancy: {<<: *count, description: "With 2, each frame is sent twice, on disjoint paths.", default: 1}
      frer: {<<: *flag, description: "With `redundancy: 2`, the switches make the copies and remove the duplicates.", default: false}
      path: {<<: *names, description: Pins it to these switches.}
      paths: {type: array, items: *names, description: A path for each listener and copy.}
      mac: {<<: *name, description: The destination address of its frames.}
      vlan: {<<: *count, default: 1}
anyOf:
  - type: object
    required: [topology]
    additionalProperties: false
    properties:
      topology: {anyOf: [*topology, {type: string, description: "A file's path, in any format that treegate imports."}]}
      bier:
        type: object
        additionalProperties: false
        properties:
          bitstring_length: {enum: [64, 128, 256, 512, 1024, 2048, 4096, auto], default: 256}
          subdomain_size: {<<: *count, description: The most BFERs in one subdomain.}
          algorithm: {enum: [search, default, random, bubble, milp], default: search}
          optimize_for: {enum: [all-to-all, groups], default: all-to-all, description: The traffic that subdomains are formed for.}
      seet:
        type: object
        additionalProperties: false
        properties:
          max_header: {<<: *size, default: 256B}
          algorithm: {enum: [packing, default, greedy], default: packing}
      tas:
        type: object
        additionalProperties: false
        properties:
          model: {enum: [ers, nrs, ts], default: ers}
          objective: {enum: [bandwidth, latency, gcl-entries], default: bandwidth}
          queues: {<<: *count, description: "How many queues streams may use, 1 to 7.", default: 4}
          clock_error: {<<: *time, description: The largest difference between any two clocks., default: 1us}
          race_gap: {<<: *time, default: 400ns}
          time_scale:
            anyOf: [*count, {const: auto}]
            description: How many times slower the switches run the schedule. `auto` is what their targets need.
            default: 1
          policing: {enum: [count, drop], description: What becomes of a frame that breaks the schedule., default: count}
          gates: {<<: *flag, description: "With false, the switches leave every gate open.", default: true}
          talker_gates: {<<: *flag, description: Whether talkers' ports get gate control lists too., default: false}
          idle_slopes: {enum: [shared, least], default: shared, description: Whether queues share a port's spare rate.}
          pinned_slopes:
            type: array
            items:
              type: object
              required: [from, to, queue, rate]
              additionalProperties: false
              properties: {from: *name, to: *name, queue: *count, rate: *rate}
      failover:
        type: object
        description: Switches watch their own links, and go round a fault by themselves.
        additionalProperties: false
        properties:
          interval: {<<: *time, description: Between two hellos., default: 10ms}
          misses: {<<: *count, description: So many missed hellos take a link down., default: 3}
          hold_down: {<<: *time, description: How long a link must work again before it is used., default: 100ms}
      controller:
        type: object
        additionalProperties: false
        properties:
          probe_interval: {<<: *time, default: 200ms}
          probe_misses: {<<: *count, default: 3}
          ports: {<<: *count, description: Links and hosts are looked for up to this port., default: 64}
          learn_hosts: {<<: *flag, default: true}
          transport: *transport
          query_interval: {<<: *time, default: 125s}
          leave_delay: {<<: *time, default: 2s}
          audit_interval: {<<: *time, default: 30s}
          clock_interval: {<<: *time, default: 10s}
          counter_interval: {<<: *time, default: 1s}
          packet_in_rate: {<<: *count, default: 1000}
          groups_per_host: {<<: *count, default: 1024}
          devices_per_port: {<<: *count, default: 256}
          querier: {type: string, description: The source address of IGMP queries., default: 0.0.0.0}
          querier_ipv6: {type: string, description: The link-local source address of MLD queries.}
          router_ports: {<<: *names, description: "Ports with a multicast router, each as SWITCH:PORT."}
      groups: {type: array, items: *group}
      streams: {type: array, items: *stream}
  - *topology
