# Prometheus alert rules, for Compose, the chart's PrometheusRule, or your own `rule_files`.
# None needs the admin key. `namespace` and `job` keep installations apart. See docs/how-to/monitor.md.
groups:
  - name: acoca
    rules:
      # The state alone would stay `failing` for good after one failure of a provider that is seldom called.
      - alert: AcocaProviderFailing
        expr: |
          max by (namespace, job, provider) (rate(acoca_provider_failures_total[10m]))
            > 0.25 * max by (namespace, job, provider) (rate(acoca_provider_requests_total[10m]))
          and max by (namespace, job, provider) (increase(acoca_provider_failures_total[10m])) >= 3
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over a quarter of the calls to {{ $labels.provider }} fail.
          description: Its consumers get stale values or errors. GET /v1/health/providers has the last failure.

      # A short limit refills before anyone could act, and a paced one is meant to be spent in full.
      - alert: AcocaQuotaRunningOut
        expr: |
          min by (namespace, job, provider, limit) (
            acoca_provider_quota_left_ratio and acoca_provider_quota_period_seconds >= 3600
          ) < 0.1
          unless on (namespace, job, provider) acoca_provider_paced == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.provider }} has {{ $value | humanizePercentage }} of its {{ $labels.limit }} left.'
          description: Once it is spent, misses get stale values or 503s. Raise it, or set `pace`.

      - alert: AcocaQuotaSpent
        expr: |
          max by (namespace, job, provider) (avg_over_time(acoca_provider_state{state="limited"}[5m])) > 0.9
          unless on (namespace, job, provider) acoca_provider_paced == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.provider }} has no calls left.'
          description: Its rate_limit or budget is spent or cannot be checked, or its own headers say so.

      - alert: AcocaSlaMissed
        expr: |
          1 - sum by (namespace, job, sla) (rate(acoca_queries_valid_total[10m]))
            / sum by (namespace, job, sla) (rate(acoca_queries_total[10m])) > 0.05
          and sum by (namespace, job, sla) (increase(acoca_queries_total[10m])) >= 20
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: '{{ $value | humanizePercentage }} of the queries under {{ $labels.sla }} miss their SLA.'
          description: They are late, stale or failed, and pay the penalty. GET /v1/statistics?by=sla says which.

      - alert: AcocaDegraded
        expr: min by (namespace, job, service) (avg_over_time(acoca_up[2m])) < 0.5
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.service }} does not answer, or fails to write.'
          description: Queries go on without it, but may be slower, cost more or fail. The logs have the cause.

      - alert: AcocaLedgerBehind
        expr: max by (namespace, job, instance) (acoca_journal_backlog_seconds) > 60
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The ledger lacks the latest charges of {{ $labels.instance }}.
          description: They wait in its journal. When that is full, queries are refused.

      - alert: AcocaJournalUnwritable
        expr: min by (namespace, job, instance) (acoca_journal_writable) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} refuses queries, because it cannot bill them.'
          description: Its disk or its journal is full.

      - alert: AcocaOverloaded
        expr: sum by (namespace, job) (rate(acoca_queries_shed_total[2m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The gateways turn queries away.
          description: They are at limits.queries_in_flight. Look for a slow provider, or add replicas.
