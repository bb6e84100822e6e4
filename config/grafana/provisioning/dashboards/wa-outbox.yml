apiVersion: 1
providers:
  - name: wa-outbox
    type: file
    options:
      path: /etc/grafana/dashboards
