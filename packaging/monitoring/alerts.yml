# For Prometheus's `rule_files`. The scrape job needs `treegate` in its name, and one job is one network.
groups:
  - name: treegate
    rules:
      - alert: TreegateNoLeader
        expr: max by (job) (treegate_leader) == 0 or max by (job) (up{job=~".*treegate.*"}) == 0
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "No controller leads, so no failure is repaired."}
      - alert: TreegateControllerDown
        expr: up{job=~".*treegate.*"} == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "The controller at {{ $labels.instance }} does not answer."}
      - alert: TreegateSwitchDown
        expr: treegate_switch_up == 0
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "The switch {{ $labels.switch }} is down."}
      - alert: TreegateLinkDown
        expr: treegate_link_up == 0
        for: 30s
        labels: {severity: warning}
        annotations: {summary: "The link {{ $labels.link }} is down."}
      - alert: TreegateCutOff
        expr: treegate_problem{kind="cut_off"} == 1
        for: 15s
        labels: {severity: critical}
        annotations: {summary: "The {{ $labels.of }} {{ $labels.name }} does not reach all of its listeners."}
      - alert: TreegateRejected
        expr: treegate_problem{kind="rejected"} == 1
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "The {{ $labels.of }} {{ $labels.name }} is rejected."}
      - alert: TreegateUnprotected
        expr: treegate_problem{kind="unprotected"} == 1 or treegate_latent_error == 1
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "Only one copy of {{ $labels.name }} arrives."}
      - alert: TreegateNotSettled
        expr: treegate_leader == 1 and max_over_time(treegate_settled[5m]) == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The switches have not taken the newest plan."}
      - alert: TreegateNotStored
        expr: increase(treegate_events_total{kind="not_stored"}[5m]) > 0 and on (job, instance) treegate_stored == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The controller at {{ $labels.instance }} cannot store its state."}
      - alert: TreegateTalkerBreaksSchedule
        expr: sum by (job, stream) (rate(treegate_stream_frames_total{verdict!="conforming"}[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The talker of {{ $labels.stream }} breaks its schedule."}
      - alert: TreegateDrops
        expr: rate(treegate_drops_total{reason=~"queue_full|gate_closed|no_route|ttl_expired|looped"}[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.switch }} drops frames: {{ $labels.reason }}."}
      - alert: TreegatePortNearlyFull
        expr: rate(treegate_port_bytes_total{direction="sent"}[5m]) / ignoring (direction) treegate_port_rate_bytes > 0.9
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The port from {{ $labels.switch }} to {{ $labels.peer }} is over 90% full."}
