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
      - alert: TallycacheOutOfMemory
        expr: |
          sum without (route, status) (
            increase(tallycache_http_requests_total{status="507"}[5m]) > 0
              or tallycache_http_requests_total{status="507"}
                unless tallycache_http_requests_total{status="507"} offset 5m
                and on (job, instance) up offset 5m == 1
          )
        labels: { severity: critical }
        annotations:
          summary: Writes are refused for lack of heap. Raise --memory, or expire counters.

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

      - alert: TallycacheSavesFailing
        expr: |
          increase(tallycache_save_failures_total[15m]) > 0
            unless increase(tallycache_saves_total[15m]) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Saves fail, so a crash would lose every write since the last good one.

      - alert: TallycacheSinkFailing
        expr: |
          increase(tallycache_sink_failures_total[5m]) > 0
            unless increase(tallycache_sink_batches_total[5m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A sink takes no batches, and its backlog is only in memory.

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
