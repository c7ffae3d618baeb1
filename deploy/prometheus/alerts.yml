# Example alerts. They assume that one Prometheus job scrapes the processes of one bus.
# Every process reports the database's series, so rules on those take the maximum and never the sum.
groups:
  - name: pgcast
    rules:
      - alert: PgcastDatabaseUnreachable
        expr: pgcast_database_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The database does not answer. Run "pgcast doctor" beside this process.

      - alert: PgcastOutboxStuck
        expr: max by (job) (pgcast_outbox_stuck_seconds) > 30
        labels: { severity: critical }
        annotations:
          summary: Committed events are not reaching streams. Run a process with maintenance on.

      - alert: PgcastOutboxBacklog
        expr: max by (job) (pgcast_outbox_backlog) > 20000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Events are committed faster than they are sequenced. Check the database's CPU and disk.

      - alert: PgcastDeliverySlow
        expr: histogram_quantile(0.99, rate(pgcast_delivery_latency_seconds_bucket[5m])) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Events take over a second to reach subscribers. Check this process's CPU, notifications and clock.

      - alert: PgcastGatewayFull
        expr: increase(pgcast_connections_refused_total{reason="full"}[5m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Clients are turned away by a connection limit. Add a gateway, or raise the limit.

      - alert: PgcastHistoryTooShort
        expr: sum by (job) (increase(pgcast_gaps_total{reason="trimmed"}[15m])) > 10
        labels: { severity: warning }
        annotations:
          summary: Clients come back after their events were trimmed. Raise the retention.

      - alert: PgcastQueueBehind
        expr: |
          max by (job, queue) (pgcast_queue_oldest_age_seconds) > 300
          unless max by (job, queue) (pgcast_queue_paused) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Messages wait for over five minutes. Start workers, or give them more concurrency.

      - alert: PgcastQueueFailing
        expr: |
          max by (job, queue) (rate(pgcast_queue_failures_total[5m]))
          > 0.25 * max by (job, queue) (sum without (outcome) (rate(pgcast_queue_finished_total[5m])))
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: There is over one failure for every four finished messages. "pgcast queue peek" shows the errors.

      - alert: PgcastDeadLetters
        expr: max by (job, queue) (increase(pgcast_queue_finished_total{outcome="dead"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: Messages have died. Fix the cause, then run "pgcast queue redrive".

      - alert: PgcastPoolExhausted
        expr: pgcast_pool_waiting_queries > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Queries keep waiting for a connection. Raise the pool size, or shorten transactional handlers.

      - alert: PgcastOldTransaction
        expr: max by (job) (pgcast_oldest_transaction_seconds) > 600
        labels: { severity: warning }
        annotations:
          summary: An open transaction holds vacuum back, which slows queues. "pgcast doctor" names it.

      - alert: PgcastTableBloated
        expr: max by (job, table) (pgcast_table_dead_tuples - pgcast_table_live_tuples) > 100000
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Dead rows far outnumber live ones. Look for an old transaction, and check that autovacuum is on.
