apiVersion: 1
providers:
  - name: underpass
    type: file
    options: { path: /etc/grafana/dashboards }
