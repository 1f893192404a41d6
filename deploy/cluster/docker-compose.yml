# Three brokers with TLS and a password, and two replicas of each service behind one console.
#   ./make-secrets.sh && docker compose up

x-broker: &broker
  image: nats:2.14-alpine
  restart: on-failure
  working_dir: /etc/nats
  environment:
    UNDERPASS_NATS_PASSWORD: ${UNDERPASS_NATS_PASSWORD:?run make-secrets.sh first}
  healthcheck:
    test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8222/healthz"]
    interval: 2s
    timeout: 2s
    retries: 30

x-service: &service
  image: localhost/underpass
  pull_policy: never
  restart: on-failure
  init: true
  read_only: true
  cap_drop: [ALL]
  # The console keeps the results of replays in /tmp.
  volumes: ["./secrets/ca.pem:/run/secrets/ca.pem:ro", /tmp]
  depends_on: [nats-1, nats-2, nats-3, map-server-1]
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
  UNDERPASS_NATS: tls://nats-1:4222,tls://nats-2:4222,tls://nats-3:4222
  UNDERPASS_NATS_USER: underpass
  UNDERPASS_NATS_PASSWORD: ${UNDERPASS_NATS_PASSWORD:?run make-secrets.sh first}
  UNDERPASS_NATS_CA: /run/secrets/ca.pem
  UNDERPASS_STORE_REPLICAS: "3"

services:
  nats-1:
    <<: *broker
    command: [-c, cluster.conf, -sd, /data, --name, nats-1]
    volumes:
      - &configuration ../nats/cluster.conf:/etc/nats/cluster.conf:ro
      # Not the whole folder: whoever has the CA's key can make certificates.
      - &ca ./secrets/ca.pem:/etc/nats/secrets/ca.pem:ro
      - &certificate ./secrets/broker.pem:/etc/nats/secrets/broker.pem:ro
      - &key ./secrets/broker.key:/etc/nats/secrets/broker.key:ro
      - nats-1:/data

  nats-2:
    <<: *broker
    command: [-c, cluster.conf, -sd, /data, --name, nats-2]
    volumes: [*configuration, *ca, *certificate, *key, "nats-2:/data"]

  nats-3:
    <<: *broker
    command: [-c, cluster.conf, -sd, /data, --name, nats-3]
    volumes: [*configuration, *ca, *certificate, *key, "nats-3:/data"]

  # It builds the image, which holds the topologies, for all the services.
  map-server-1:
    <<: *service
    build: { context: ../.., dockerfile: deploy/Dockerfile }
    pull_policy: build
    depends_on: [nats-1, nats-2, nats-3]
    command: [node, bin/underpass.js, serve, map-server, "deploy/topologies/${TOPOLOGY:-demo}.yaml"]
    environment:
      <<: *environment
      UNDERPASS_PORT: "8081"
      UNDERPASS_REPLICA: 1/2

  map-server-2:
    <<: *service
    command: [node, bin/underpass.js, serve, map-server, "deploy/topologies/${TOPOLOGY:-demo}.yaml"]
    environment:
      <<: *environment
      UNDERPASS_PORT: "8082"
      UNDERPASS_REPLICA: 2/2

  encapsulator-1:
    <<: *service
    command: [node, bin/underpass.js, serve, encapsulator, "deploy/topologies/${TOPOLOGY:-demo}.yaml"]
    environment:
      <<: *environment
      UNDERPASS_PORT: "8083"
      UNDERPASS_REPLICA: 1/2

  encapsulator-2:
    <<: *service
    command: [node, bin/underpass.js, serve, encapsulator, "deploy/topologies/${TOPOLOGY:-demo}.yaml"]
    environment:
      <<: *environment
      UNDERPASS_PORT: "8084"
      UNDERPASS_REPLICA: 2/2

  nic-1:
    <<: *service
    command: [node, bin/underpass.js, serve, nic, "deploy/topologies/${TOPOLOGY:-demo}.yaml"]
    environment:
      <<: *environment
      UNDERPASS_PORT: "8085"
      UNDERPASS_REPLICA: 1/2

  nic-2:
    <<: *service
    command: [node, bin/underpass.js, serve, nic, "deploy/topologies/${TOPOLOGY:-demo}.yaml"]
    environment:
      <<: *environment
      UNDERPASS_PORT: "8086"
      UNDERPASS_REPLICA: 2/2

  decapsulator-1:
    <<: *service
    command: [node, bin/underpass.js, serve, decapsulator, "deploy/topologies/${TOPOLOGY:-demo}.yaml"]
    environment:
      <<: *environment
      UNDERPASS_PORT: "8087"
      UNDERPASS_REPLICA: 1/2

  decapsulator-2:
    <<: *service
    command: [node, bin/underpass.js, serve, decapsulator, "deploy/topologies/${TOPOLOGY:-demo}.yaml"]
    environment:
      <<: *environment
      UNDERPASS_PORT: "8088"
      UNDERPASS_REPLICA: 2/2

  console:
    <<: *service
    command: [node, bin/underpass.js, serve, console, "deploy/topologies/${TOPOLOGY:-demo}.yaml"]
    environment:
      <<: *environment
      UNDERPASS_PORT: "8080"
      UNDERPASS_HOST: 0.0.0.0
      # No token, because the port is published on 127.0.0.1 alone.
      UNDERPASS_AUTH: "off"
    ports: ["127.0.0.1:8080:8080"]

volumes:
  nats-1:
  nats-2:
  nats-3:
