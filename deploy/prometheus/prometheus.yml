global:
  scrape_interval: 5s

scrape_configs:
  # The console's page covers every service. Scraping the others too would count everything twice.
  - job_name: underpass
    static_configs:
      - targets: ["console:8080"]
