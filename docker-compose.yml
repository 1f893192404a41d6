# docker compose up            the demo: console on :8080, Grafana on :3000, Prometheus on :9090
# TOPOLOGY=pair docker compose up     another file of deploy/topologies
# Ports are published on 127.0.0.1 only. The broker's is not published at all.

x-service: &service
  image: localhost/underpass
  pull_policy: never
  restart: on-failure
  init: true
  read_only: true
  cap_drop: [ALL]
  # The console keeps the results of replays in /tmp.
  volumes: [/tmp]
  depends_on:
    nats: { condition: service_healthy }
    map-server: { condition: service_started }
  healthcheck:
    test:
      - CMD
      - node
      - -e
      - fetch("http://127.0.0.1:" + process.env.UNDERPASS_PORT + "/readyz").then((r) => process.exit(Number(!r.ok)))
    interval: 5s
    timeout: 5s
    retries: 3
    start_period: 30s

x-environment: &environment
  UNDERPASS_NATS: nats://nats:4222

services:
  nats:
    image: nats:2.14-alpine
    restart: on-failure
    command: [-c, /etc/nats/single.conf, -sd, /data]
    volumes: ["./deploy/nats:/etc/nats:ro", "nats:/data"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8222/healthz"]
      interval: 2s
      timeout: 2s
      retries: 15

  # It builds the image, which holds the topologies, for all five services.
  map-server:
    <<: *service
    build: { context: ., dockerfile: deploy/Dockerfile }
    pull_policy: build
    depends_on:
      nats: { condition: service_healthy }
    command: [node, bin/underpass.js, serve, map-server, "deploy/topologies/${TOPOLOGY:-demo}.yaml"]
    environment:
      <<: *environment
      UNDERPASS_PORT: "8081"

  encapsulator:
    <<: *service
    command: [node, bin/underpass.js, serve, encapsulator, "deploy/topologies/${TOPOLOGY:-demo}.yaml"]
    environment:
      <<: *environment
      UNDERPASS_PORT: "8082"

  nic:
    <<: *service
    command: [node, bin/underpass.js, serve, nic, "deploy/topologies/${TOPOLOGY:-demo}.yaml"]
    environment:
      <<: *environment
      UNDERPASS_PORT: "8083"

  decapsulator:
    <<: *service
    command: [node, bin/underpass.js, serve, decapsulator, "deploy/topologies/${TOPOLOGY:-demo}.yaml"]
    environment:
      <<: *environment
      UNDERPASS_PORT: "8084"

  console:
    <<: *service
    command: [node, bin/underpass.js, serve, console, "deploy/topologies/${TOPOLOGY:-demo}.yaml"]
    environment:
      <<: *environment
      UNDERPASS_PORT: "8080"
      UNDERPASS_HOST: 0.0.0.0
      # No token, because the port is published on 127.0.0.1 alone.
      UNDERPASS_AUTH: "off"
      UNDERPASS_ALLOWED_HOSTS: console
    ports: ["127.0.0.1:8080:8080"]

  prometheus:
    build: deploy/prometheus
    pull_policy: build
    restart: on-failure
    volumes: ["prometheus:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]
      interval: 5s

  grafana:
    build: deploy/grafana
    pull_policy: build
    restart: on-failure
    depends_on: [prometheus]
    environment:
      # Anyone may look, and there is no account, so there is no default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/underpass.json
    ports: ["127.0.0.1:3000:3000"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 5s
      start_period: 30s

volumes:
  nats:
  prometheus:
