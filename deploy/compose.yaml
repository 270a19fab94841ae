# The gateway with Prometheus and Grafana. Edit s1n2.toml, then in this folder:
#
#   echo GRAFANA_PASSWORD=... > .env
#   docker compose up -d                     # or, with `s1n2 auth`: docker compose --profile auth up -d
#
# All use the host's network: XDP must attach to the real interfaces, and the metrics stay on loopback.

name: s1n2

x-service: &service
  network_mode: host
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-s1n2: &s1n2
  <<: *service
  image: s1n2
  build: { context: .., dockerfile: deploy/Dockerfile }
  read_only: true
  # A core dump would hold subscribers' keys.
  ulimits: { core: 0 }

services:
  gateway:
    <<: *s1n2
    # The first three load and attach XDP. NET_RAW is for SCTP in user space, where the kernel has none.
    cap_add: [BPF, NET_ADMIN, PERFMON, NET_RAW]
    volumes:
      # The folder rather than the file, so that a reload sees a file that an editor has replaced.
      - .:/etc/s1n2:ro
      - data:/var/lib/s1n2
      - /sys/fs/bpf/s1n2:/run/s1n2/bpf

  auth:
    <<: *s1n2
    profiles: [auth]
    command: [auth]
    volumes:
      - .:/etc/s1n2:ro
      - data:/var/lib/s1n2

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=127.0.0.1:9090
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *service
    image: grafana/grafana:12.1.0
    environment:
      GF_SERVER_HTTP_ADDR: 127.0.0.1
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set GRAFANA_PASSWORD to a password for the user admin}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  data:
  prometheus:
  grafana:
