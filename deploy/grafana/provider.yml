apiVersion: 1
providers:
  - name: drssd
    type: file
    options: {path: /etc/grafana/dashboards}
