groups:
  - name: tallycache
    rules:
      - alert: TallycacheDown
        expr: up{job="tallycache"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Prometheus cannot scrape tallycache. Check the process and the read token.

      - alert: TallycacheMissing
        expr: absent(up{job="tallycache"})
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Prometheus has no target in the job tallycache.

      - alert: TallycacheServerErrors
        expr: |
          sum without (route, status) (rate(tallycache_http_requests_total{status=~"5..",status!="507"}[5m]))
            / sum without (route, status) (rate(tallycache_http_requests_total[5m])) > 0.05
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: More than 5% of requests get a 5xx, from overload, a failing loader or a fault.

      # A full heap is normal for a cache, so this watches refusals. The first one starts a series,
      # which increase() alone would miss; a series that is new only to Prometheus does not count.
      # A full disk answers 507 too, and has its own alert. A batch answers 200 whatever its ops get.
      - alert: TallycacheOutOfMemory
        expr: |
          sum without (route, status) (
            increase(tallycache_http_requests_total{status="507"}[5m]) > 0
              or tallycache_http_requests_total{status="507"}
                unless tallycache_http_requests_total{status="507"} offset 5m
                and on (job, instance) up offset 5m == 1
          ) unless max_over_time(tallycache_log_disk_full[6m]) == 1
            or sum without (code) (increase(tallycache_memory_refusals_total{code="out_of_memory"}[5m])) > 0
        labels: { severity: critical }
        annotations:
          summary: Writes are refused. Raise --memory or expire counters, unless the disk is nearly full.

      - alert: TallycacheRecordsFull
        expr: increase(tallycache_memory_refusals_total{code!="out_of_memory"}[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: 'Writes are refused with {{ $labels.code }}. The log says what to do.'

      - alert: TallycacheEventLoopSlow
        expr: histogram_quantile(0.99, rate(tallycache_event_loop_delay_seconds_bucket{thread!="supervisor"}[5m])) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: A worker is more than 250 ms late. It needs more CPU.

      - alert: TallycacheWorkerRestarted
        expr: increase(tallycache_worker_restarts_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: A worker died or was stuck, and its connections were reset. The log says why.

      # Over a window, since a disk that is nearly full keeps filling and freeing.
      - alert: TallycacheDiskFull
        expr: max_over_time(tallycache_log_disk_full[5m]) == 1
        labels: { severity: critical }
        annotations:
          summary: Writes are refused because the write log cannot grow. Free space in --data-dir.

      # A sync that never ends is in no histogram.
      - alert: TallycacheSyncStuck
        expr: tallycache_log_oldest_pending_seconds > 5
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: A write has waited over 5 s for the disk, and its reply with it.

      - alert: TallycacheSyncSlow
        expr: histogram_quantile(0.99, rate(tallycache_log_sync_duration_seconds_bucket[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Syncs of the write log take over 100 ms, and hold up writes. It needs a faster disk.

      # A log as large as the data, or 8 MiB, starts a save that replaces it.
      - alert: TallycacheLogGrowing
        expr: tallycache_log_bytes > tallycache_memory_used_bytes + tallycache_last_save_bytes + 32 * 2^20
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The write log has outgrown the data, and no save replaces it. The disk will fill.

      # By failures, and not by the last save's age: an idle service does not save.
      - alert: TallycacheSavesFailing
        expr: |
          increase(tallycache_save_failures_total[15m]) > 0
            unless increase(tallycache_saves_total[15m]) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Saves fail, so the write log grows. In periodic, a crash loses all since the last one.

      - alert: TallycacheRedisFailing
        expr: tallycache_redis_problem{problem!="may_evict"} == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: 'Writes to Redis fail ({{ $labels.problem }}). The log has the cause.'

      - alert: TallycacheRedisMayEvict
        expr: tallycache_redis_problem{problem="may_evict"} == 1
        labels: { severity: warning }
        annotations:
          summary: Redis's maxmemory-policy lets it evict counters. Set it to noeviction.

      - alert: TallycacheSinkFailing
        expr: |
          increase(tallycache_sink_failures_total[5m]) > 0
            unless increase(tallycache_sink_batches_total[5m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A sink takes no batches, and its backlog grows.

      - alert: TallycacheSinkRefusedDeltas
        expr: increase(tallycache_sink_refused_deltas_total[15m]) > 0
        labels: { severity: critical }
        annotations:
          summary: A sink refused increments for good. The log has the batch and its sum.

      - alert: TallycacheSinkOverflowing
        expr: increase(tallycache_sink_overflowed_deltas_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: A sink's backlog is full, so increments lose their keys.

      - alert: TallycacheTicksFailing
        expr: increase(tallycache_publish_tick_failures_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Publication ticks keep failing, so metrics and sinks fall behind.
