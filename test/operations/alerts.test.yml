# For "promtool test rules". Each alert gets series in trouble and series that only look so.
rule_files: [../../deploy/prometheus/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'pgcast_database_up{instance="bad"}', values: 0x30 }
      - { series: 'pgcast_database_up{instance="good"}', values: 1x30 }
      - { series: 'pgcast_outbox_stuck_seconds{job="bad"}', values: 0+60x30 }
      - { series: 'pgcast_outbox_stuck_seconds{job="good"}', values: 0x30 }
      - { series: 'pgcast_outbox_backlog{job="bad"}', values: 50000x30 }
      - { series: 'pgcast_outbox_backlog{job="good",instance="a"}', values: 15000x30 }
      - { series: 'pgcast_outbox_backlog{job="good",instance="b"}', values: 15000x30 }
      - { series: 'pgcast_delivery_latency_seconds_bucket{instance="bad",le="1"}', values: 0+90x30 }
      - { series: 'pgcast_delivery_latency_seconds_bucket{instance="bad",le="10"}', values: 0+100x30 }
      - { series: 'pgcast_delivery_latency_seconds_bucket{instance="bad",le="+Inf"}', values: 0+100x30 }
      - { series: 'pgcast_delivery_latency_seconds_bucket{instance="good",le="1"}', values: 0+100x30 }
      - { series: 'pgcast_delivery_latency_seconds_bucket{instance="good",le="10"}', values: 0+100x30 }
      - { series: 'pgcast_delivery_latency_seconds_bucket{instance="good",le="+Inf"}', values: 0+100x30 }
      - { series: 'pgcast_connections_refused_total{reason="full"}', values: 0+5x30 }
      - { series: 'pgcast_connections_refused_total{reason="draining"}', values: 0+5x30 }
      - { series: 'pgcast_gaps_total{job="bad",reason="trimmed"}', values: 0+5x30 }
      - { series: 'pgcast_gaps_total{job="good",reason="trimmed"}', values: 500x30 }
      - { series: 'pgcast_queue_oldest_age_seconds{queue="bad"}', values: 0+60x30 }
      - { series: 'pgcast_queue_paused{queue="bad"}', values: 0x30 }
      - { series: 'pgcast_queue_oldest_age_seconds{queue="paused"}', values: 0+60x30 }
      - { series: 'pgcast_queue_paused{queue="paused"}', values: 1x30 }
      - { series: 'pgcast_queue_failures_total{queue="bad"}', values: 0+10x30 }
      - { series: 'pgcast_queue_finished_total{queue="bad",outcome="acked"}', values: 0x30 }
      - { series: 'pgcast_queue_failures_total{queue="good"}', values: 0+10x30 }
      - { series: 'pgcast_queue_finished_total{queue="good",outcome="acked"}', values: 0+100x30 }
      - { series: 'pgcast_queue_finished_total{queue="dying",outcome="dead"}', values: 0x20 1x10 }
      - { series: 'pgcast_pool_waiting_queries{instance="bad"}', values: 3x30 }
      - { series: 'pgcast_pool_waiting_queries{instance="good"}', values: 0x28 3 3 }
      - { series: 'pgcast_oldest_transaction_seconds{job="bad"}', values: 0+60x30 }
      - { series: 'pgcast_oldest_transaction_seconds{job="good"}', values: 2x30 }
      - { series: 'pgcast_table_dead_tuples{table="outbox"}', values: 500000x30 }
      - { series: 'pgcast_table_live_tuples{table="outbox"}', values: 0x30 }
      - { series: 'pgcast_table_dead_tuples{table="log"}', values: 500000x30 }
      - { series: 'pgcast_table_live_tuples{table="log"}', values: 9000000x30 }
    promql_expr_test:
      - expr: count without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="PgcastDatabaseUnreachable",instance="bad"}', value: 1 }
          - { labels: '{alertname="PgcastOutboxStuck",job="bad"}', value: 1 }
          - { labels: '{alertname="PgcastOutboxBacklog",job="bad"}', value: 1 }
          - { labels: '{alertname="PgcastDeliverySlow",instance="bad"}', value: 1 }
          - { labels: '{alertname="PgcastGatewayFull",reason="full"}', value: 1 }
          - { labels: '{alertname="PgcastHistoryTooShort",job="bad"}', value: 1 }
          - { labels: '{alertname="PgcastQueueBehind",queue="bad"}', value: 1 }
          - { labels: '{alertname="PgcastQueueFailing",queue="bad"}', value: 1 }
          - { labels: '{alertname="PgcastDeadLetters",queue="dying"}', value: 1 }
          - { labels: '{alertname="PgcastPoolExhausted",instance="bad"}', value: 1 }
          - { labels: '{alertname="PgcastOldTransaction",job="bad"}', value: 1 }
          - { labels: '{alertname="PgcastTableBloated",table="outbox"}', value: 1 }
