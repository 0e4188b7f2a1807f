openapi: 3.1.0
info:
  title: treegate
  version: "1"
  description: >-
    The API of `treegate run`. A change is stored before it is acknowledged, and reaches the switches
    a moment later; /health says when. Bodies are JSON of up to 1 MiB. A controller that does not lead
    knows only what it had when it started or last led. Its answers about the network have the header
    `Treegate-Stale: true`, and `"stale": true` in each JSON object at their top level or in their list.
security: [{}, {token: []}]

paths:
  /health:
    get:
      summary: Whether this controller leads, and whether the switches have its newest plan
      responses:
        "200": {description: It is alive, content: {application/json: {schema: {$ref: "#/components/schemas/Health"}}}}
        default: &failure {$ref: "#/components/responses/Failure"}
  /metrics:
    get:
      summary: Gauges and counters for Prometheus
      responses:
        "200": {description: Prometheus's text format, content: {text/plain: {schema: {type: string}}}}
        default: *failure
  /v1/topology:
    get:
      summary: Switches, hosts and links as they are, and where the cabling is not the config's
      responses:
        "200": {description: The topology, content: {application/json: {schema: {$ref: "#/components/schemas/Topology"}}}}
        default: *failure
  /v1/topology.yaml:
    get:
      summary: The same as a topology file, as `treegate discover` prints it
      responses:
        "200": {description: A topology file, content: {application/yaml: {}}}
        default: *failure
  /v1/switches:
    get:
      summary: Each switch's connection, entries and clock
      responses:
        "200":
          description: In the config's order
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Switch"}}}}
        default: *failure
  /v1/switches/{name}/tables:
    parameters: &name [{name: name, in: path, required: true, schema: {type: string, minLength: 1}}]
    get:
      summary: The entries that a switch has been given
      responses:
        "200": {description: One line an entry, content: {text/plain: {schema: {type: string}}}}
        default: *failure
  /v1/plan:
    get:
      summary: The plan that is in force, in the format of `treegate plan --output`
      responses:
        "200": {description: A plan, content: {application/json: {schema: {type: object, required: [format, bier, seet, tas]}}}}
        default: *failure
  /v1/state:
    get:
      summary: What the state file would hold if it were written now. `--controller` of the other commands reads it.
      responses:
        "200":
          description: The API's groups and streams, the topology, the members, the plan and its time scale
          content: {application/json: {schema: {type: object, required: [format, groups, streams, plan]}}}
        default: *failure
  /v1/reload:
    post:
      summary: Read the config file again, and answer what that changes, as `treegate diff --json` prints it
      parameters: &reloading
        - {name: dry_run, in: query, description: Change nothing, schema: {type: boolean}}
        - {name: force, in: query, description: Go ahead even if a running stream or group would be rejected, schema: {type: boolean}}
      responses: &reloaded
        "200":
          description: The difference
          content: {application/json: {schema: {type: object, required: [added, removed, moved, rejected, talkers, renumbered]}}}
        "400": {$ref: "#/components/responses/Invalid"}
        "409": {$ref: "#/components/responses/Conflict"}
        default: *failure
  /v1/plans:
    get:
      summary: The plans that the last five reloads have replaced, newest first
      responses:
        "200": {description: The plans, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/KeptPlan"}}}}}
        default: *failure
  /v1/plans/{id}:
    parameters: &id [{name: id, in: path, required: true, schema: {type: integer, minimum: 1}}]
    get:
      summary: One of them, in the format of `treegate plan --output`
      responses:
        "200": {description: A plan, content: {application/json: {schema: {type: object, required: [format, bier, seet, tas]}}}}
        default: *failure
  /v1/plans/{id}/restore:
    parameters: *id
    post:
      summary: Put it back, with the config that it had. The config file stays as it is
      parameters: *reloading
      responses: *reloaded
  /v1/problems:
    get:
      summary: What is down, cut off, unprotected or rejected, the worst first
      responses:
        "200": {description: The problems, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Problem"}}}}}
        default: *failure
  /v1/traffic:
    get:
      summary: What each port has carried, and each switch has dropped
      responses:
        "200": {description: The switches' counters, content: {application/json: {schema: {$ref: "#/components/schemas/Traffic"}}}}
        default: *failure
  /v1/policing:
    get:
      summary: How many of each stream's frames have kept the schedule at its first switch
      responses:
        "200": {description: The switches' counters, content: {application/json: {schema: {$ref: "#/components/schemas/Policing"}}}}
        default: *failure
  /v1/protection:
    get:
      summary: How many frames have taken a bypass, and what each sequence recovery has passed and discarded
      responses:
        "200": {description: The switches' counters, content: {application/json: {schema: {$ref: "#/components/schemas/Protection"}}}}
        default: *failure
  /v1/report:
    get:
      summary: What the page at / draws. Its form may change with the page.
      responses: &drawn
        "200": {description: The page's data, content: {application/json: {schema: {type: object}}}}
        default: *failure
  /v1/report/studies:
    get:
      summary: The same for the page's comparison of transports
      responses: *drawn
  /v1/regrouping:
    get:
      summary: What new BIER subdomains would save for the live groups. It searches for 3 s, and changes nothing
      responses:
        "200":
          description: Packets between switches. A group with a rate counts with a second's, and any other with one
          content:
            application/json:
              schema:
                type: object
                required: [groups, packets, regrouped_packets, ip_multicast_packets, saving]
                properties:
                  groups: {type: integer}
                  packets: {type: integer}
                  regrouped_packets: {type: integer}
                  ip_multicast_packets: {type: integer}
                  saving: {type: number, description: The share of the packets that would be saved}
        default: *failure
  /v1/events:
    get:
      summary: The last 10,000 events, oldest first
      parameters:
        - {name: after, in: query, description: Only events with a higher id, schema: {type: integer, minimum: 0, maximum: 9007199254740991}}
        - {name: kind, in: query, description: Only events of this kind, schema: {type: string}}
      responses:
        "200":
          description: Ids start at 1 whenever the controller does
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Event"}}}}
        default: *failure
  /v1/groups:
    get:
      summary: All groups, from the config, from the API and on demand
      responses:
        "200": {description: The groups, content: {application/json: {schema: {type: array, items: &group {$ref: "#/components/schemas/Group"}}}}}
        default: *failure
    post:
      summary: Add a group
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/NewGroup"}}}}
      responses:
        "201": {description: It is planned and stored, content: {application/json: {schema: *group}}}
        "400": &invalid {$ref: "#/components/responses/Invalid"}
        "409": &conflict {$ref: "#/components/responses/Conflict"}
        default: *failure
  /v1/groups/{name}:
    parameters: *name
    get:
      summary: One group
      responses:
        "200": {description: The group, content: {application/json: {schema: *group}}}
        default: *failure
    delete:
      summary: Remove a group that was added through the API
      responses: &removal
        "204": {description: Its removal is stored}
        "409": *conflict
        default: *failure
  /v1/streams:
    get:
      summary: All streams, from the config and from the API
      responses:
        "200": {description: The streams, content: {application/json: {schema: {type: array, items: &stream {$ref: "#/components/schemas/Stream"}}}}}
        default: *failure
    post:
      summary: Admit a stream, if it fits without moving any other
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/NewStream"}}}}
      responses:
        "201": {description: It is scheduled and stored, content: {application/json: {schema: *stream}}}
        "400": *invalid
        "409": *conflict
        default: *failure
  /v1/streams/{name}:
    parameters: *name
    get:
      summary: One stream
      responses:
        "200": {description: The stream, content: {application/json: {schema: *stream}}}
        default: *failure
    delete:
      summary: Remove a stream that was added through the API
      responses: *removal

components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: Needed if the controller was started with a token.}
  responses:
    Invalid:
      description: A config file could not have it either
      content: &error {application/json: {schema: {type: object, required: [error], properties: {error: {type: string}}}}}
    Conflict:
      description: The name is taken, there is no room, or it belongs to the config file. Nothing has changed.
      content: *error
    Failure:
      description: >-
        401 without the token; 403 from another site, under a foreign host name, or for a change with the read-only token; 404; 413 for a large body;
        415 for one that is not JSON; 503 if this controller does not lead or cannot store its state
      content: *error
  # openapi.rs adds the schemas.
