global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: s1n2
    static_configs:
      - targets: ["127.0.0.1:9412"]

  # The authentication service, `s1n2 auth`. Remove this job if you do not run it.
  - job_name: s1n2-auth
    static_configs:
      - targets: ["127.0.0.1:9413"]
