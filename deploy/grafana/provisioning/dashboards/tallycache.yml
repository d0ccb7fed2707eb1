apiVersion: 1
providers:
  - name: tallycache
    type: file
    options:
      path: /etc/grafana/dashboards
