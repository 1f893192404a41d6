# A mounted file would keep the clone's owner and mode, and Prometheus runs as nobody.
FROM prom/prometheus:v3.5.0
COPY --chown=65534 prometheus.yml /etc/prometheus/prometheus.yml
