# A stack to try aofd with: `docker compose up --build`. It has no passwords, so every port is on loopback.
# The live page is at http://127.0.0.1:9464, Grafana at :3000, Prometheus at :9090 and the broker at :1883.

x-aofd: &aofd
  build: .
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  restart: unless-stopped

x-checks: &checks
  interval: 10s
  timeout: 5s
  retries: 3
  start_period: 30s

services:
  mosquitto:
    image: eclipse-mosquitto:2.0.22
    restart: unless-stopped
    ports: ["127.0.0.1:${MQTT_PORT:-1883}:1883"]
    volumes: ["./config/compose/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro"]
    healthcheck:
      <<: *checks
      test: [CMD, mosquitto_sub, -h, 127.0.0.1, -p, "1883", -t, $$SYS/broker/version, -C, "1", -W, "3"]

  aofd:
    <<: *aofd
    command: [run, /etc/aofd/aofd.toml]
    environment:
      AOFD_MQTT_HOST: mosquitto
      AOFD_MQTT_INSTANCE: compose
      AOFD_RECORDING_DIRECTORY: /var/lib/aofd/log
      AOFD_RECORDING_KEEP_GB: "1"
    ports: ["127.0.0.1:${HTTP_PORT:-9464}:9464"]
    volumes: ["./config/europe.toml:/etc/aofd/aofd.toml:ro", "aofd:/var/lib/aofd"]
    depends_on:
      mosquitto: {condition: service_healthy}
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:9464/healthz')"]

  controllers:
    <<: *aofd
    command: [demo, --controllers-only, /etc/aofd/aofd.toml]
    environment:
      AOFD_MQTT_HOST: mosquitto
    volumes: ["./config/europe.toml:/etc/aofd/aofd.toml:ro"]
    depends_on:
      aofd: {condition: service_healthy}
    healthcheck:
      <<: *checks
      # They serve nothing themselves, so ask the daemon whether it hears them all.
      test:
        - CMD
        - python
        - -c
        - >-
          import json; from urllib.request import urlopen;
          assert not json.load(urlopen('http://aofd:9464/live.json'))['content']['cycle']['excluded']

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:${PROMETHEUS_PORT:-9090}:9090"]
    volumes: ["./config/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    healthcheck:
      <<: *checks
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]

  grafana:
    image: grafana/grafana:12.1.1
    restart: unless-stopped
    environment:
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/aofd.json
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
    ports: ["127.0.0.1:${GRAFANA_PORT:-3000}:3000"]
    volumes:
      - ./config/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./config/grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on:
      prometheus: {condition: service_healthy}
    healthcheck:
      <<: *checks
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

volumes:
  aofd:
  prometheus:
