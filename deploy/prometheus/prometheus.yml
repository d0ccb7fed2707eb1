global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [alerts.yml]

scrape_configs:
  # The alerts and the dashboard select this job by its name.
  - job_name: tallycache
    authorization:
      credentials_file: /run/secrets/read_token
    static_configs:
      - targets: ['tallycache:7070']
