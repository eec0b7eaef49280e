global:
  # Every cycle's gauges would need a scrape in each period; the counters miss nothing at any interval.
  scrape_interval: 4s
  scrape_timeout: 3s
  evaluation_interval: 4s

rule_files:
  - alerts.yml

scrape_configs:
  # List a standby under the same job as its partner: the alerts judge them together.
  - job_name: aofd
    static_configs:
      - targets: ["aofd:9464"]
