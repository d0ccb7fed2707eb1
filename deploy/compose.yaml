# tallycache, Prometheus and Grafana on one machine. For .env, see docs/guides/deployment.md.
name: tallycache

services:
  # One replica only: the embedded store lives in this process.
  tallycache:
    build: ..
    # A stop keeps the write log and writes no save, which shortens each restart.
    command: [serve, --no-save-on-stop]
    environment:
      TALLYCACHE_TOKEN: ${TALLYCACHE_TOKEN:?set it in deploy/.env}
      TALLYCACHE_READ_TOKEN: ${TALLYCACHE_READ_TOKEN:?set it in deploy/.env}
      TALLYCACHE_DATA_DIR: /data
      # A reply waits for the disk, so a crash loses nothing. See docs/guides/persistence.md.
      TALLYCACHE_DURABILITY: sync
      TALLYCACHE_WORKERS: '2'
      TALLYCACHE_MEMORY: 256mb
      TALLYCACHE_SHUTDOWN_TIMEOUT: 5s
    ports: ['127.0.0.1:7070:7070']
    # The saves and the write log. Keep five times a save free for them, and 30 MiB.
    volumes: ['data:/data']
    # The heap, and the JavaScript heaps and buffers of each thread on top.
    mem_limit: 1024m
    # The shutdown timeout three times (requests, sinks, log), and a last save if you turn that on.
    stop_grace_period: 120s
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    restart: unless-stopped

  prometheus:
    image: docker.io/prom/prometheus:v3.5.0
    ports: ['127.0.0.1:9090:9090']
    volumes: ['./prometheus:/etc/prometheus:ro', 'prometheus:/prometheus']
    secrets: [read_token]
    restart: unless-stopped

  grafana:
    image: docker.io/grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in deploy/.env}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/tallycache.json
    ports: ['127.0.0.1:3000:3000']
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    restart: unless-stopped

secrets:
  # From a variable, because a mounted file keeps its owner, and Prometheus runs as another user.
  read_token:
    environment: TALLYCACHE_READ_TOKEN

volumes:
  data:
  prometheus:
  grafana:
