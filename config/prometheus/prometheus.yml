global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # One job for each database, and in it every process: counters are each process's own.
  - job_name: wa-outbox
    static_configs:
      - targets: ["wa-outbox:9464"]
