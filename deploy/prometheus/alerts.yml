# Alerts for daemons and workers that Prometheus scrapes. List this file under rule_files.
groups:
  - name: ismr-daemon
    rules:
      - alert: IsmrDown
        expr: up == 0 and on (job, instance) last_over_time(ismrd_build_info[1d])
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Read its log. A daemon does not start while its bucket is out of reach.
      - alert: IsmrMemoryDamaged
        expr: ismrd_damaged_memories > 0
        labels: { severity: critical }
        annotations:
          summary: Read the log, and have the owner run ismr repair.
      # A rotation or a restart can clear the gauge while the damage stays.
      - alert: IsmrRot
        expr: ismrd_damaged_segments > 0 or increase(ismrd_rotten_runs_total[1h]) > 0
        labels: { severity: critical }
        annotations:
          summary: Check the disk or the bucket, and have the memory that the log names repaired.
      - alert: IsmrRotationStalled
        expr: ismrd_rotations_stalled > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Fix the cause that the log names. The token and the old key are kept until then.
      - alert: IsmrDiskLow
        expr: ismrd_disk_free_bytes < ismrd_disk_used_bytes / 10
        labels: { severity: warning }
        annotations:
          summary: Add space, or lower --cache. A full disk refuses new data and repairs.
      - alert: IsmrKeyOld
        expr: ismrd_epoch_age_seconds > 8 * 86400
        labels: { severity: warning }
        annotations:
          summary: A store has had its key for eight days. See whether its owner's timer runs.

  - name: ismr-bucket
    rules:
      - alert: IsmrBucketFailing
        expr: increase(ismrd_bucket_failures_total[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: The bucket is down or refuses, even after retries. The log says which.
      - alert: IsmrBucketRetrying
        expr: rate(ismrd_bucket_retries_total[5m]) > rate(ismrd_bucket_requests_total[5m]) / 10
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: A tenth of the requests are retries. The bucket is overloaded, or its link bad.
      - alert: IsmrBucketVersioned
        expr: ismrd_bucket_versioned > 0
        labels: { severity: warning }
        annotations:
          summary: The bucket keeps ciphertexts that old keys open. Stop that, and delete them.

  - name: ismr-workers
    rules:
      - alert: IsmrBrokerUnreachable
        expr: ismrd_broker_connected == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: Check the broker, its certificate and the credentials. The daemon works alone.
      # Workers may share a key, so this notices only the last of those to go.
      - alert: IsmrWorkersMissing
        expr: ismrd_workers < ismrd_workers_listed and ismrd_broker_connected == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Start the missing workers, or take their keys out of authorized_workers.
      - alert: IsmrWorkerNotJoined
        expr: ismrd_joined == 0 and ismrd_broker_connected == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: See that its daemon runs, has the same --storage, and lists its key.
      - alert: IsmrWorkersUnsteady
        expr: increase(ismrd_workers_lost_total[1h]) > 3
        labels: { severity: warning }
        annotations:
          summary: Workers keep vanishing. Look for crashes, lack of memory or a bad link.
      - alert: IsmrTasksFailing
        expr: rate(ismrd_task_failures_total[5m]) > rate(ismrd_tasks_total[5m]) / 10
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: A tenth of the tasks fail, and are done again. Read the workers' logs.
      - alert: IsmrTokenKept
        expr: ismrd_tokens_held > 0 and ismrd_joined == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: A worker still has a token though it has lost its daemon. Restart it.
