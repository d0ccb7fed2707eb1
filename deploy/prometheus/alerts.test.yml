# Run with `promtool test rules alerts.test.yml`. Each alert is quiet, then fires, then clears.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - series: 'up{instance="tc:7070",job="tallycache"}'
        values: 1x9 0x9 1x9
    alert_rule_test:
      - { alertname: TallycacheDown, eval_time: 11m }
      - alertname: TallycacheDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical, job: tallycache, instance: 'tc:7070' }
            exp_annotations:
              summary: Prometheus cannot scrape tallycache. Check the process and the read token.
      - { alertname: TallycacheDown, eval_time: 20m }

  - interval: 1m
    input_series:
      - series: 'up{instance="tc:7070",job="tallycache"}'
        values: 1x9 stale _x8 1x9
    alert_rule_test:
      - { alertname: TallycacheMissing, eval_time: 14m }
      - alertname: TallycacheMissing
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical, job: tallycache }
            exp_annotations:
              summary: Prometheus has no target in the job tallycache.
      - { alertname: TallycacheMissing, eval_time: 20m }

  - interval: 1m
    input_series:
      - series: 'tallycache_http_requests_total{instance="tc:7070",job="tallycache",route="POST /v1/counters/{key}",status="200"}'
        values: 0+100x40
      - series: 'tallycache_http_requests_total{instance="tc:7070",job="tallycache",route="POST /v1/counters/{key}",status="404"}'
        values: 0+50x40
      - series: 'tallycache_http_requests_total{instance="tc:7070",job="tallycache",route="POST /v1/counters/{key}",status="503"}'
        values: 0+1x9 109+100x9 1009x20
    alert_rule_test:
      - { alertname: TallycacheServerErrors, eval_time: 14m }
      - alertname: TallycacheServerErrors
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, job: tallycache, instance: 'tc:7070' }
            exp_annotations:
              summary: More than 5% of requests get a 5xx, from overload, a failing loader or a fault.
      - { alertname: TallycacheServerErrors, eval_time: 26m }

  - interval: 1m
    input_series:
      - series: 'tallycache_http_requests_total{instance="tc:7070",job="tallycache",route="POST /v1/counters/{key}",status="200"}'
        values: 0+100x40
      - series: 'tallycache_http_requests_total{instance="tc:7070",job="tallycache",route="POST /v1/counters/{key}",status="507"}'
        values: _x10 1+1x4 5x20
      - series: 'up{instance="tc:7070",job="tallycache"}'
        values: 1x40
    alert_rule_test:
      - { alertname: TallycacheOutOfMemory, eval_time: 9m }
      - alertname: TallycacheOutOfMemory
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, job: tallycache, instance: 'tc:7070' }
            exp_annotations:
              summary: Writes are refused. Raise --memory or expire counters, unless the disk is nearly full.
      - { alertname: TallycacheOutOfMemory, eval_time: 21m }

  - interval: 1m
    input_series:
      - series: 'tallycache_memory_refusals_total{instance="tc:7070",job="tallycache",code="out_of_memory"}'
        values: 0x9 1+1x4 5x20
      - series: 'tallycache_memory_refusals_total{instance="tc:7070",job="tallycache",code="limits_full"}'
        values: 0x19 3x20
    alert_rule_test:
      - { alertname: TallycacheRecordsFull, eval_time: 12m }
      - alertname: TallycacheRecordsFull
        eval_time: 21m
        exp_alerts:
          - exp_labels:
              { severity: warning, job: tallycache, instance: 'tc:7070', code: limits_full }
            exp_annotations:
              summary: Writes are refused with limits_full. The log says what to do.
      - { alertname: TallycacheRecordsFull, eval_time: 26m }
      - { alertname: TallycacheOutOfMemory, eval_time: 9m }
      - alertname: TallycacheOutOfMemory
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, job: tallycache, instance: 'tc:7070' }
            exp_annotations:
              summary: Writes are refused. Raise --memory or expire counters, unless the disk is nearly full.
      - { alertname: TallycacheOutOfMemory, eval_time: 21m }

  - interval: 1m
    input_series:
      - series: 'tallycache_event_loop_delay_seconds_bucket{instance="tc:7070",job="tallycache",thread="0",le="0.1"}'
        values: 0+600x9 5400x14 6000+600x14
      - series: 'tallycache_event_loop_delay_seconds_bucket{instance="tc:7070",job="tallycache",thread="0",le="1"}'
        values: 0+600x39
      - series: 'tallycache_event_loop_delay_seconds_bucket{instance="tc:7070",job="tallycache",thread="0",le="+Inf"}'
        values: 0+600x39
    alert_rule_test:
      - { alertname: TallycacheEventLoopSlow, eval_time: 19m }
      - alertname: TallycacheEventLoopSlow
        eval_time: 21m
        exp_alerts:
          - exp_labels: { severity: warning, job: tallycache, instance: 'tc:7070', thread: '0' }
            exp_annotations:
              summary: A worker is more than 250 ms late. It needs more CPU.
      - { alertname: TallycacheEventLoopSlow, eval_time: 32m }

  - interval: 1m
    input_series:
      - series: 'tallycache_worker_restarts_total{instance="tc:7070",job="tallycache",worker="0"}'
        values: 0x9 1x30
    alert_rule_test:
      - { alertname: TallycacheWorkerRestarted, eval_time: 9m }
      - alertname: TallycacheWorkerRestarted
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, job: tallycache, instance: 'tc:7070', worker: '0' }
            exp_annotations:
              summary: A worker died or was stuck, and its connections were reset. The log says why.
      - { alertname: TallycacheWorkerRestarted, eval_time: 26m }

  - interval: 1m
    input_series:
      - series: 'tallycache_save_failures_total{instance="tc:7070",job="tallycache"}'
        values: 0x2 1x6 2+1x30
      - series: 'tallycache_saves_total{instance="tc:7070",job="tallycache"}'
        values: 0+1x9 9x19 10+1x9
    alert_rule_test:
      - { alertname: TallycacheSavesFailing, eval_time: 22m }
      - alertname: TallycacheSavesFailing
        eval_time: 27m
        exp_alerts:
          - exp_labels: { severity: critical, job: tallycache, instance: 'tc:7070' }
            exp_annotations:
              summary: Saves fail, so the write log grows. In periodic, a crash loses all since the last one.
      - { alertname: TallycacheSavesFailing, eval_time: 31m }

  - interval: 1m
    input_series:
      - series: 'tallycache_sink_failures_total{instance="tc:7070",job="tallycache",sink="billing"}'
        values: 0+1x40
      - series: 'tallycache_sink_batches_total{instance="tc:7070",job="tallycache",sink="billing"}'
        values: 0+6x9 54x14 60+6x14
    alert_rule_test:
      - { alertname: TallycacheSinkFailing, eval_time: 17m }
      - alertname: TallycacheSinkFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: tallycache, instance: 'tc:7070', sink: 'billing' }
            exp_annotations:
              summary: A sink takes no batches, and its backlog grows.
      - { alertname: TallycacheSinkFailing, eval_time: 26m }

  - interval: 1m
    input_series:
      - series: 'tallycache_sink_refused_deltas_total{instance="tc:7070",job="tallycache",sink="billing"}'
        values: 0x9 7x30
    alert_rule_test:
      - { alertname: TallycacheSinkRefusedDeltas, eval_time: 9m }
      - alertname: TallycacheSinkRefusedDeltas
        eval_time: 10m
        exp_alerts:
          - exp_labels:
              { severity: critical, job: tallycache, instance: 'tc:7070', sink: 'billing' }
            exp_annotations:
              summary: A sink refused increments for good. The log has the batch and its sum.
      - { alertname: TallycacheSinkRefusedDeltas, eval_time: 26m }

  - interval: 1m
    input_series:
      - series: 'tallycache_sink_overflowed_deltas_total{instance="tc:7070",job="tallycache",sink="billing"}'
        values: 0x9 7x30
    alert_rule_test:
      - { alertname: TallycacheSinkOverflowing, eval_time: 9m }
      - alertname: TallycacheSinkOverflowing
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, job: tallycache, instance: 'tc:7070', sink: 'billing' }
            exp_annotations:
              summary: A sink's backlog is full, so increments lose their keys.
      - { alertname: TallycacheSinkOverflowing, eval_time: 26m }

  - interval: 1m
    input_series:
      - series: 'tallycache_publish_tick_failures_total{instance="tc:7070",job="tallycache"}'
        values: 0 1x8 2+6x14 86x15
    alert_rule_test:
      - { alertname: TallycacheTicksFailing, eval_time: 18m }
      - alertname: TallycacheTicksFailing
        eval_time: 21m
        exp_alerts:
          - exp_labels: { severity: warning, job: tallycache, instance: 'tc:7070' }
            exp_annotations:
              summary: Publication ticks keep failing, so metrics and sinks fall behind.
      - { alertname: TallycacheTicksFailing, eval_time: 31m }

  - interval: 1m
    input_series:
      - series: 'tallycache_log_disk_full{instance="tc:7070",job="tallycache"}'
        values: 0x9 1 0 1 1 1 0x20
      - series: 'tallycache_http_requests_total{instance="tc:7070",job="tallycache",status="507"}'
        values: _x10 1+1x4 6x20
      - series: 'up{instance="tc:7070",job="tallycache"}'
        values: 1x40
    alert_rule_test:
      - { alertname: TallycacheDiskFull, eval_time: 9m }
      - alertname: TallycacheDiskFull
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: critical, job: tallycache, instance: 'tc:7070' }
            exp_annotations:
              summary: Writes are refused because the write log cannot grow. Free space in --data-dir.
      - { alertname: TallycacheDiskFull, eval_time: 21m }
      # Its 507s are not blamed on the heap.
      - { alertname: TallycacheOutOfMemory, eval_time: 10m }
      - { alertname: TallycacheOutOfMemory, eval_time: 15m }
      - { alertname: TallycacheOutOfMemory, eval_time: 19m }
      - { alertname: TallycacheOutOfMemory, eval_time: 20m }
      - { alertname: TallycacheOutOfMemory, eval_time: 21m }

  - interval: 1m
    input_series:
      - series: 'tallycache_log_oldest_pending_seconds{instance="tc:7070",job="tallycache"}'
        values: 0.002x4 8 0.1x3 30+60x4 0x9
    alert_rule_test:
      - { alertname: TallycacheSyncStuck, eval_time: 10m }
      - alertname: TallycacheSyncStuck
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: critical, job: tallycache, instance: 'tc:7070' }
            exp_annotations:
              summary: A write has waited over 5 s for the disk, and its reply with it.
      - { alertname: TallycacheSyncStuck, eval_time: 15m }
      - { alertname: TallycacheSyncStuck, eval_time: 5m }

  - interval: 1m
    input_series:
      - series: 'tallycache_log_sync_duration_seconds_bucket{instance="tc:7070",job="tallycache",le="0.1"}'
        values: 0+600x9 5400x14 6000+600x14
      - series: 'tallycache_log_sync_duration_seconds_bucket{instance="tc:7070",job="tallycache",le="0.25"}'
        values: 0+600x39
      - series: 'tallycache_log_sync_duration_seconds_bucket{instance="tc:7070",job="tallycache",le="+Inf"}'
        values: 0+600x39
    alert_rule_test:
      - { alertname: TallycacheSyncSlow, eval_time: 19m }
      - alertname: TallycacheSyncSlow
        eval_time: 21m
        exp_alerts:
          - exp_labels: { severity: warning, job: tallycache, instance: 'tc:7070' }
            exp_annotations:
              summary: Syncs of the write log take over 100 ms, and hold up writes. It needs a faster disk.
      - { alertname: TallycacheSyncSlow, eval_time: 32m }

  - interval: 1m
    input_series:
      - series: 'tallycache_log_bytes{instance="tc:7070",job="tallycache"}'
        values: 150e6x14 250e6+50e6x14 1e6x9
      - series: 'tallycache_memory_used_bytes{instance="tc:7070",job="tallycache"}'
        values: 100e6x39
      - series: 'tallycache_last_save_bytes{instance="tc:7070",job="tallycache"}'
        values: 80e6x39
    alert_rule_test:
      - { alertname: TallycacheLogGrowing, eval_time: 24m }
      - alertname: TallycacheLogGrowing
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: warning, job: tallycache, instance: 'tc:7070' }
            exp_annotations:
              summary: The write log has outgrown the data, and no save replaces it. The disk will fill.
      - { alertname: TallycacheLogGrowing, eval_time: 30m }

  - name: an idle service neither saves nor syncs, and nothing fires
    interval: 1m
    input_series:
      - series: 'up{instance="tc:7070",job="tallycache"}'
        values: 1x120
      - series: 'tallycache_saves_total{instance="tc:7070",job="tallycache"}'
        values: 3x120
      - series: 'tallycache_save_failures_total{instance="tc:7070",job="tallycache"}'
        values: 1x120
      - series: 'tallycache_last_save_timestamp_seconds{instance="tc:7070",job="tallycache"}'
        values: 1x120
      - series: 'tallycache_last_save_bytes{instance="tc:7070",job="tallycache"}'
        values: 0x120
      - series: 'tallycache_memory_used_bytes{instance="tc:7070",job="tallycache"}'
        values: 0x120
      - series: 'tallycache_log_bytes{instance="tc:7070",job="tallycache"}'
        values: 40x120
      - series: 'tallycache_log_disk_full{instance="tc:7070",job="tallycache"}'
        values: 0x120
      - series: 'tallycache_log_oldest_pending_seconds{instance="tc:7070",job="tallycache"}'
        values: 0x120
      - series: 'tallycache_log_sync_duration_seconds_bucket{instance="tc:7070",job="tallycache",le="0.1"}'
        values: 0x120
      - series: 'tallycache_log_sync_duration_seconds_bucket{instance="tc:7070",job="tallycache",le="0.25"}'
        values: 9x120
      - series: 'tallycache_log_sync_duration_seconds_bucket{instance="tc:7070",job="tallycache",le="+Inf"}'
        values: 9x120
    promql_expr_test:
      - { expr: ALERTS, eval_time: 2h, exp_samples: [] }
    alert_rule_test:
      - { alertname: TallycacheSavesFailing, eval_time: 120m }

  - name: old refusals do not fire again after a gap in scrapes
    interval: 1m
    input_series:
      - series: 'tallycache_http_requests_total{instance="tc:7070",job="tallycache",status="507"}'
        values: 5x9 stale _x9 5x9
      - series: 'up{instance="tc:7070",job="tallycache"}'
        values: 1x9 0x9 1x9
    alert_rule_test:
      - { alertname: TallycacheOutOfMemory, eval_time: 21m }

  - name: a Redis that declines writes for minutes, and one that is away for a failover
    interval: 30s
    input_series:
      - series: 'tallycache_redis_problem{instance="tc:7070",job="tallycache",problem="declines_writes"}'
        values: 0x9 1x9 0x9
      - series: 'tallycache_redis_problem{instance="tc:7070",job="tallycache",problem="unreachable"}'
        values: 0 0 1 0x26
    alert_rule_test:
      - { alertname: TallycacheRedisFailing, eval_time: 1m }
      - { alertname: TallycacheRedisFailing, eval_time: 2m }
      - alertname: TallycacheRedisFailing
        eval_time: 7m
        exp_alerts:
          - exp_labels:
              { severity: critical, instance: 'tc:7070', job: tallycache, problem: declines_writes }
            exp_annotations:
              summary: Writes to Redis fail (declines_writes). The log has the cause.
      - { alertname: TallycacheRedisMayEvict, eval_time: 7m }
      - { alertname: TallycacheRedisFailing, eval_time: 11m }

  - name: a policy that evicts is a warning, since writes go on
    interval: 1m
    input_series:
      - series: 'tallycache_redis_problem{instance="tc:7070",job="tallycache",problem="may_evict"}'
        values: 0 1x4 0x4
    alert_rule_test:
      - alertname: TallycacheRedisMayEvict
        eval_time: 4m
        exp_alerts:
          - exp_labels:
              { severity: warning, instance: 'tc:7070', job: tallycache, problem: may_evict }
            exp_annotations:
              summary: Redis's maxmemory-policy lets it evict counters. Set it to noeviction.
      - { alertname: TallycacheRedisFailing, eval_time: 4m }
      - { alertname: TallycacheRedisMayEvict, eval_time: 7m }
