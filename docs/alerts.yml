# Example alert rules for Prometheus. They assume that the job is called "treebeat".
groups:
  - name: treebeat-network
    rules:
      # last_over_time carries these three over a restart of the daemon, when scrapes fail.
      - alert: TreebeatPathsDown
        expr: last_over_time(treebeat_paths{status="down"}[5m]) > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} paths of {{ $labels.name }} are down"
          description: "treebeat paths --status down lists them."

      - alert: TreebeatPairsDown
        expr: last_over_time(treebeat_pairs{using="neither"}[5m]) > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} pairs of {{ $labels.name }} have neither path up"

      # A head's restart takes less than this. One that is not back has been forgotten.
      - alert: TreebeatPathsAdminDown
        expr: last_over_time(treebeat_paths{status="admin-down"}[5m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} paths of {{ $labels.name }} have been shut down for half an hour"
          description: "treebeat paths --status admin-down lists them."

      # Also catches outages that begin and end between two scrapes.
      - alert: TreebeatPathsFlapped
        expr: increase(treebeat_path_outages_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Paths of {{ $labels.name }} have gone down in the last ten minutes"

      # Not tails, whose paths say it; nor heads, which are Down only while they start.
      - alert: TreebeatSessionsDown
        expr: sum without (state) (treebeat_entry_sessions{type!~"tail|head",state=~"down|init"}) > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} {{ $labels.type }} sessions of {{ $labels.name }} are not Up"
          description: "treebeat show --name '{{ $labels.name }}' lists them."

      - alert: TreebeatSessionsFlapped
        expr: increase(treebeat_entry_flaps_total{type!="tail"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Sessions of {{ $labels.name }} have left Up in the last ten minutes"

      - alert: TreebeatPathsUnheard
        expr: treebeat_unheard_paths > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "No head was ever heard on {{ $value }} paths"
          description: "treebeat paths --unheard lists them."

      - alert: TreebeatLinkDown
        expr: treebeat_port_link_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "The link of {{ $labels.port }} is down"

      - alert: TreebeatAuthenticationFailing
        expr: rate(treebeat_dropped_packets_total{reason=~"auth_.*"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Packets are being dropped as {{ $labels.reason }}"

  - name: treebeat-host
    rules:
      - alert: TreebeatUnreachable
        expr: up{job="treebeat"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "treebeatd on {{ $labels.instance }} does not answer"

      - alert: TreebeatAlarm
        expr: treebeat_alarm{alarm!~"link-down|path-unheard"}
        labels: {severity: warning}
        annotations:
          summary: "treebeatd has raised {{ $labels.alarm }} {{ $labels.name }}"
          description: "treebeat stats has the message, and troubleshooting.md the cure."

      - alert: TreebeatBlind
        expr: increase(treebeat_worker_blind_seconds_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Worker {{ $labels.worker }} may have lost packets, which delays verdicts"

      - alert: TreebeatWorkerBusy
        expr: rate(treebeat_worker_busy_seconds_total[5m]) > 0.8
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Worker {{ $labels.worker }} is {{ $value | humanizePercentage }} busy"

      - alert: TreebeatTimersLate
        expr: histogram_quantile(0.99, rate(treebeat_timer_lateness_seconds_bucket[5m])) > 0.005
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One timer in a hundred of worker {{ $labels.worker }} is over 5 ms late"

      - alert: TreebeatNearlyFull
        expr: sum without (state) (treebeat_sessions) / treebeat_max_sessions > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of dataplane.max-sessions is in use"
