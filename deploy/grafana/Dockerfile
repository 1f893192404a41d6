# Mounted files would keep the clone's owner and modes, and Grafana runs as user 472.
FROM grafana/grafana:12.1.0
COPY --chown=472 provisioning /etc/grafana/provisioning
COPY --chown=472 dashboards /etc/grafana/dashboards
