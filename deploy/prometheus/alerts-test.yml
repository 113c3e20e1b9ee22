# promtool test rules deploy/prometheus/alerts-test.yml
# Each case has a sample a minute, and shows a moment when no alert fires and one when just one does.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: A daemon that is down, but not another program
    interval: 1m
    input_series:
      - { series: 'up{job="ismr"}', values: 1 0x30 }
      - { series: 'ismrd_build_info{job="ismr"}', values: 1 stale }
      - { series: 'up{job="other"}', values: 0x30 }
    promql_expr_test:
      - { expr: &firing 'count by (alertname) (ALERTS{alertstate="firing"})', eval_time: 4m }
      - expr: *firing
        eval_time: 7m
        exp_samples: [{ labels: '{alertname="IsmrDown"}', value: 1 }]

  - name: A damaged memory
    interval: 1m
    input_series:
      - { series: ismrd_damaged_memories, values: 0 0 1x9 }
    promql_expr_test:
      - { expr: *firing, eval_time: 1m }
      - expr: *firing
        eval_time: 3m
        exp_samples: [{ labels: '{alertname="IsmrMemoryDamaged"}', value: 1 }]

  - name: Rot that the gauge shows
    interval: 1m
    input_series:
      - { series: ismrd_damaged_segments, values: 0 0 1x9 }
    promql_expr_test:
      - { expr: *firing, eval_time: 1m }
      - expr: *firing
        eval_time: 3m
        exp_samples: [{ labels: '{alertname="IsmrRot"}', value: 1 }]

  - name: Rot that only the counter shows
    interval: 1m
    input_series:
      - { series: ismrd_damaged_segments, values: 0x9 }
      - { series: ismrd_rotten_runs_total, values: 4 4 5x9 }
    promql_expr_test:
      - { expr: *firing, eval_time: 1m }
      - expr: *firing
        eval_time: 9m
        exp_samples: [{ labels: '{alertname="IsmrRot"}', value: 1 }]

  - name: A stall, but not a brief one
    interval: 1m
    input_series:
      - { series: ismrd_rotations_stalled, values: 0 1 0 1x9 }
    promql_expr_test:
      - { expr: *firing, eval_time: 1m }
      - expr: *firing
        eval_time: 5m
        exp_samples: [{ labels: '{alertname="IsmrRotationStalled"}', value: 1 }]

  - name: A disk that fills
    interval: 1m
    input_series:
      - { series: ismrd_disk_used_bytes, values: 1000x9 }
      - { series: ismrd_disk_free_bytes, values: 130-10x9 }
    promql_expr_test:
      - { expr: *firing, eval_time: 3m }
      - expr: *firing
        eval_time: 4m
        exp_samples: [{ labels: '{alertname="IsmrDiskLow"}', value: 1 }]

  - name: An old key
    interval: 1m
    input_series:
      - { series: ismrd_epoch_age_seconds, values: 691080+60x9 }
    promql_expr_test:
      - { expr: *firing, eval_time: 2m }
      - expr: *firing
        eval_time: 3m
        exp_samples: [{ labels: '{alertname="IsmrKeyOld"}', value: 1 }]

  - name: A bucket that fails, but not one that did long ago
    interval: 1m
    input_series:
      - { series: ismrd_bucket_failures_total, values: 7x20 8x9 }
    promql_expr_test:
      - { expr: *firing, eval_time: 20m }
      - expr: *firing
        eval_time: 22m
        exp_samples: [{ labels: '{alertname="IsmrBucketFailing"}', value: 1 }]

  - name: Many retries, but not a few
    interval: 1m
    input_series:
      - { series: ismrd_bucket_requests_total, values: 0+100x60 }
      - { series: ismrd_bucket_retries_total, values: 0+5x29 150+30x30 }
    promql_expr_test:
      - { expr: *firing, eval_time: 40m }
      - expr: *firing
        eval_time: 50m
        exp_samples: [{ labels: '{alertname="IsmrBucketRetrying"}', value: 1 }]

  - name: A versioned bucket
    interval: 1m
    input_series:
      - { series: ismrd_bucket_versioned, values: 0 0 1x9 }
    promql_expr_test:
      - { expr: *firing, eval_time: 1m }
      - expr: *firing
        eval_time: 3m
        exp_samples: [{ labels: '{alertname="IsmrBucketVersioned"}', value: 1 }]

  - name: A lost broker is blamed, and not the workers
    interval: 1m
    input_series:
      - { series: ismrd_broker_connected, values: 1 0x30 }
      - { series: ismrd_workers, values: 2 0x30 }
      - { series: ismrd_workers_listed, values: 2x31 }
      - { series: ismrd_joined, values: 1 0x30 }
    promql_expr_test:
      - { expr: *firing, eval_time: 2m }
      - expr: *firing
        eval_time: 20m
        exp_samples: [{ labels: '{alertname="IsmrBrokerUnreachable"}', value: 1 }]

  - name: Too few workers, but not several with one key
    interval: 1m
    input_series:
      - { series: ismrd_broker_connected, values: 1x30 }
      - { series: ismrd_workers, values: 4x9 1x20 }
      - { series: ismrd_workers_listed, values: 2x30 }
    promql_expr_test:
      - { expr: *firing, eval_time: 14m }
      - expr: *firing
        eval_time: 16m
        exp_samples: [{ labels: '{alertname="IsmrWorkersMissing"}', value: 1 }]

  - name: A worker that is not taken on
    interval: 1m
    input_series:
      - { series: ismrd_broker_connected, values: 1x30 }
      - { series: ismrd_joined, values: 1 0x30 }
    promql_expr_test:
      - { expr: *firing, eval_time: 5m }
      - expr: *firing
        eval_time: 7m
        exp_samples: [{ labels: '{alertname="IsmrWorkerNotJoined"}', value: 1 }]

  - name: Many lost workers, but not one
    interval: 1m
    input_series:
      - { series: ismrd_workers_lost_total, values: 0x9 1x19 2+1x9 }
    promql_expr_test:
      - { expr: *firing, eval_time: 29m }
      - expr: *firing
        eval_time: 39m
        exp_samples: [{ labels: '{alertname="IsmrWorkersUnsteady"}', value: 1 }]

  - name: Many failed tasks, but not a few
    interval: 1m
    input_series:
      - { series: ismrd_tasks_total, values: 0+100x60 }
      - { series: ismrd_task_failures_total, values: 0+5x29 150+30x30 }
    promql_expr_test:
      - { expr: *firing, eval_time: 40m }
      - expr: *firing
        eval_time: 50m
        exp_samples: [{ labels: '{alertname="IsmrTasksFailing"}', value: 1 }]

  - name: A token that is kept, but not during a long rotation
    interval: 1m
    input_series:
      - { series: ismrd_tokens_held, values: 1x40 }
      - { series: ismrd_joined, values: 1x19 0x20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 24m }
      - expr: *firing
        eval_time: 26m
        exp_samples: [{ labels: '{alertname="IsmrTokenKept"}', value: 1 }]
