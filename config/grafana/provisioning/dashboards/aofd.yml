apiVersion: 1
providers:
  - name: aofd
    type: file
    options:
      path: /etc/grafana/dashboards
