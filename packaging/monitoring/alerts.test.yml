# For `promtool test rules`. In each case all is well for ten minutes, and then one thing is not.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'treegate_leader{job="treegate", instance="a"}', values: 1x10 0x20}
      - {series: 'treegate_leader{job="treegate", instance="b"}', values: 0x31}
    alert_rule_test:
      - {alertname: TreegateNoLeader, eval_time: 10m}
      - alertname: TreegateNoLeader
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: "critical", job: "treegate"}
            exp_annotations: {summary: "No controller leads, so no failure is repaired."}
  - interval: 1m
    input_series:
      - {series: 'up{job="treegate", instance="a"}', values: 1x10 0x20}
    alert_rule_test:
      - {alertname: TreegateNoLeader, eval_time: 10m}
      - alertname: TreegateNoLeader
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: "critical", job: "treegate"}
            exp_annotations: {summary: "No controller leads, so no failure is repaired."}
  - interval: 1m
    input_series:
      - {series: 'up{job="treegate", instance="a"}', values: 1x10 0x20}
    alert_rule_test:
      - {alertname: TreegateControllerDown, eval_time: 10m}
      - alertname: TreegateControllerDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: "warning", job: "treegate", instance: "a"}
            exp_annotations: {summary: "The controller at a does not answer."}
  - interval: 1m
    input_series:
      - {series: 'treegate_switch_up{job="treegate", instance="a", switch="s1"}', values: 1x10 0x20}
    alert_rule_test:
      - {alertname: TreegateSwitchDown, eval_time: 10m}
      - alertname: TreegateSwitchDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: "critical", job: "treegate", instance: "a", switch: "s1"}
            exp_annotations: {summary: "The switch s1 is down."}
  - interval: 1m
    input_series:
      - {series: 'treegate_link_up{job="treegate", instance="a", link="s1:1 - s2:1"}', values: 1x10 0x20}
    alert_rule_test:
      - {alertname: TreegateLinkDown, eval_time: 10m}
      - alertname: TreegateLinkDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: "warning", job: "treegate", instance: "a", link: "s1:1 - s2:1"}
            exp_annotations: {summary: "The link s1:1 - s2:1 is down."}
  - interval: 1m
    input_series:
      - {series: 'treegate_problem{job="treegate", instance="a", kind="cut_off", of="group", name="g"}', values: _x11 1x20}
    alert_rule_test:
      - {alertname: TreegateCutOff, eval_time: 10m}
      - alertname: TreegateCutOff
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: "critical", job: "treegate", instance: "a", kind: "cut_off", of: "group", name: "g"}
            exp_annotations: {summary: "The group g does not reach all of its listeners."}
  - interval: 1m
    input_series:
      - {series: 'treegate_problem{job="treegate", instance="a", kind="rejected", of="stream", name="f"}', values: _x11 1x20}
    alert_rule_test:
      - {alertname: TreegateRejected, eval_time: 10m}
      - alertname: TreegateRejected
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: "warning", job: "treegate", instance: "a", kind: "rejected", of: "stream", name: "f"}
            exp_annotations: {summary: "The stream f is rejected."}
  - interval: 1m
    input_series:
      - {series: 'treegate_latent_error{job="treegate", instance="a", name="f"}', values: 0x10 1x20}
    alert_rule_test:
      - {alertname: TreegateUnprotected, eval_time: 10m}
      - alertname: TreegateUnprotected
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: "warning", job: "treegate", instance: "a", name: "f"}
            exp_annotations: {summary: "Only one copy of f arrives."}
  - interval: 1m
    input_series:
      - {series: 'treegate_leader{job="treegate", instance="a"}', values: 1x31}
      - {series: 'treegate_settled{job="treegate", instance="a"}', values: 0 1 0 0 1 0 1 0 0 1 0x21}
    alert_rule_test:
      - {alertname: TreegateNotSettled, eval_time: 10m}
      - alertname: TreegateNotSettled
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: "warning", job: "treegate", instance: "a"}
            exp_annotations: {summary: "The switches have not taken the newest plan."}
  - interval: 1m
    input_series:
      - {series: 'treegate_events_total{job="treegate", instance="a", kind="not_stored"}', values: 0x10 1+1x20}
      - {series: 'treegate_stored{job="treegate", instance="a"}', values: 0x31}
    alert_rule_test:
      - {alertname: TreegateNotStored, eval_time: 10m}
      - alertname: TreegateNotStored
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: "critical", job: "treegate", instance: "a", kind: "not_stored"}
            exp_annotations: {summary: "The controller at a cannot store its state."}
  - interval: 1m
    input_series:
      - {series: 'treegate_stream_frames_total{job="treegate", instance="a", stream="f", verdict="conforming"}', values: 0+60x31}
      - {series: 'treegate_stream_frames_total{job="treegate", instance="a", stream="f", verdict="excess"}', values: 0x10 1+1x20}
    alert_rule_test:
      - {alertname: TreegateTalkerBreaksSchedule, eval_time: 10m}
      - alertname: TreegateTalkerBreaksSchedule
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: "warning", job: "treegate", stream: "f"}
            exp_annotations: {summary: "The talker of f breaks its schedule."}
  - interval: 1m
    input_series:
      - {series: 'treegate_drops_total{job="treegate", instance="a", switch="s1", reason="off_tree"}', values: 0+60x31}
      - {series: 'treegate_drops_total{job="treegate", instance="a", switch="s1", reason="queue_full"}', values: 0x10 1+1x20}
    alert_rule_test:
      - {alertname: TreegateDrops, eval_time: 10m}
      - alertname: TreegateDrops
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: "warning", job: "treegate", instance: "a", switch: "s1", reason: "queue_full"}
            exp_annotations: {summary: "s1 drops frames: queue_full."}
  - interval: 1m
    input_series:
      - {series: 'treegate_port_bytes_total{job="treegate", instance="a", switch="s1", peer="s2", direction="sent"}', values: 0x10 5700+5700x20}
      - {series: 'treegate_port_rate_bytes{job="treegate", instance="a", switch="s1", peer="s2"}', values: 100x31}
    alert_rule_test:
      - {alertname: TreegatePortNearlyFull, eval_time: 10m}
      - alertname: TreegatePortNearlyFull
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: "warning", job: "treegate", instance: "a", switch: "s1", peer: "s2"}
            exp_annotations: {summary: "The port from s1 to s2 is over 90% full."}
