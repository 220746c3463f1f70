global:
  scrape_interval: 5s
rule_files: [alerts.yml]  # Compose mounts charts/acoca/files/alerts.yml beside this file.
scrape_configs:
  - job_name: acoca
    # One target for each replica.
    dns_sd_configs:
      - {names: [gateway], type: A, port: 8080, refresh_interval: 5s}
