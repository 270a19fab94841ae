apiVersion: 1
providers:
  - name: s1n2
    type: file
    options:
      path: /etc/grafana/dashboards
