# The platform as seven services, in front of the simulated city. See docs/how-to/deploy.md.
#
#   docker compose up --build --wait
#   curl http://127.0.0.1:8080/v1/query -H 'Authorization: Bearer local-only-key' \
#     -H 'Content-Type: text/plain' -d 'pull (sky.*) define entity sky is from Weather'
name: acoca

# These defaults are public, and fit only for a trial on your own machine. Override them in the
# environment or in .env.
x-keys: &keys
  ACOCA_KEY: ${ACOCA_KEY:-local-only-key}
  ACOCA_ADMIN_KEY: ${ACOCA_ADMIN_KEY:-local-only-admin-key}

x-container: &container
  # Each service builds the same layers, so there is no tag for them to race for or to pull.
  build:
    context: .
    args:
      EXTRAS: ${ACOCA_EXTRAS:-}
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  logging: &logging
    driver: local

x-timing: &timing
  interval: 5s
  timeout: 5s
  retries: 3
  start_period: 60s

# Every role reads the whole configuration, so each needs every variable that it names.
x-configured: &configured
  <<: *container
  env_file:
    - {path: deploy/secrets.env, required: false}
  environment:
    <<: *keys
    ACOCA_RPC_SECRET: ${ACOCA_RPC_SECRET:-local-only-secret-between-the-services}
    ACOCA_ENCRYPTION_KEY: "${ACOCA_ENCRYPTION_KEY:-}"
    ACOCA_AGENT: ${ACOCA_AGENT:-planner}
    ACOCA_LOG_FORMAT: ${ACOCA_LOG_FORMAT:-text}
    ACOCA_CACHE_URL: redis://valkey:6379/0
    ACOCA_RECORDS_URL: mongodb://mongodb:27017/acoca
    MOSQUITTO_PASSWORD: &mqtt-password ${MOSQUITTO_PASSWORD:-local-only-mqtt-password}
    ACOCA_CITY_URL: http://providers:8090
    ACOCA_PEERS: >-
      query=query:7000 storage=storage:7000 agent=agent:7000
      operations=operations:7000 memory=memory:7000 resolver=resolver:7000

x-role: &role
  <<: *configured
  # One volume for all: whoever is running ships the journal of a replica that is gone.
  volumes: ["config:/config:ro", "data:/data"]
  stop_grace_period: 30s
  healthcheck:
    <<: *timing
    test: [CMD, acoca, health, "grpc://127.0.0.1:7000"]

services:
  gateway:
    <<: *role
    command: acoca serve --role gateway --host 0.0.0.0 --port 8080 --config /config/acoca.yaml --data-dir /data
    # To scale the gateway, give a range: ACOCA_PORT=8080-8081
    ports: ["127.0.0.1:${ACOCA_PORT:-8080}:8080"]
    healthcheck:
      <<: *timing
      test: [CMD, acoca, health, "http://127.0.0.1:8080"]
    depends_on:
      query: &healthy {condition: service_healthy}
      agent: *healthy
      operations: *healthy

  query:
    <<: *role
    command: acoca serve --role query --host 0.0.0.0 --port 7000 --config /config/acoca.yaml --data-dir /data
    depends_on: {storage: *healthy, resolver: *healthy}

  storage:
    <<: *role
    command: acoca serve --role storage --host 0.0.0.0 --port 7000 --config /config/acoca.yaml --data-dir /data
    depends_on: {memory: *healthy}

  # There must be only one agent and one operations service. A container name makes --scale refuse.
  agent:
    <<: *role
    container_name: ${COMPOSE_PROJECT_NAME:-acoca}-agent
    command: acoca serve --role agent --host 0.0.0.0 --port 7000 --config /config/acoca.yaml --data-dir /data
    depends_on:
      config: &written {condition: service_completed_successfully}
      mongodb: *healthy

  operations:
    <<: *role
    container_name: ${COMPOSE_PROJECT_NAME:-acoca}-operations
    command: acoca serve --role operations --host 0.0.0.0 --port 7000 --config /config/acoca.yaml --data-dir /data
    depends_on: {memory: *healthy, mongodb: *healthy}

  memory:
    <<: *role
    command: acoca serve --role memory --host 0.0.0.0 --port 7000 --config /config/acoca.yaml --data-dir /data
    depends_on: {config: *written, valkey: *healthy}

  resolver:
    <<: *role
    command: acoca serve --role resolver --host 0.0.0.0 --port 7000 --config /config/acoca.yaml --data-dir /data
    depends_on: {config: *written, mongodb: *healthy, providers: *healthy}

  # Writes the services' configuration, and exits.
  config:
    <<: *configured
    command: [sh, -c, "{ acoca providers --print-config && cat /deploy/platform.yaml; } > /config/acoca.yaml"]
    volumes: ["config:/config", "./deploy:/deploy:ro"]
    restart: "no"

  providers:
    <<: *container
    command: acoca providers --host 0.0.0.0 --port 8090
    healthcheck:
      <<: *timing
      test: [CMD, acoca, health, "http://127.0.0.1:8090/healthz"]

  # A cache: it is not saved, and refills by itself.
  valkey:
    image: valkey/valkey:9.0
    command: [valkey-server, --bind, 0.0.0.0, --port, "6379", --protected-mode, "no", --save, ""]
    restart: unless-stopped
    logging: *logging
    healthcheck:
      <<: *timing
      test: [CMD, bash, -c, "exec 3<> /dev/tcp/127.0.0.1/6379 && echo PING >&3 && head -n 1 <&3 | grep -q PONG"]

  mongodb:
    image: mongo:7.0
    command: mongod --bind_ip 0.0.0.0 --port 27017 --dbpath /data/db --wiredTigerCacheSizeGB 0.5 --quiet
    volumes: ["records:/data/db"]
    restart: unless-stopped
    logging: *logging
    stop_grace_period: 30s
    healthcheck:
      <<: *timing
      # It listens only once it has recovered, and mongosh would take a second of CPU each time.
      test: [CMD, bash, -c, ": < /dev/tcp/127.0.0.1/27017"]

  # docker compose run --build --rm locust
  locust:
    <<: *container
    profiles: [load]
    build: {context: ., target: load}
    command: locust --locustfile /loadtests/locustfile.py --headless --only-summary --host http://gateway:8080
    environment:
      <<: *keys
      LOAD_SHAPE: ${LOAD_SHAPE:-steady}
      LOAD_RATE: ${LOAD_RATE:-50}
      LOAD_DURATION: ${LOAD_DURATION:-60}
    restart: "no"
    depends_on: {gateway: *healthy}

  # docker compose --profile mqtt up
  # A broker for pushed providers, with one user, acoca. It saves its queues as it stops, and every 10 s.
  mosquitto:
    image: eclipse-mosquitto:2.0
    profiles: [mqtt]
    user: mosquitto
    command:
      - sh
      - -ec
      - |
        cd /mosquitto/data
        rm -f users
        mosquitto_passwd -c -b users acoca "$${MOSQUITTO_PASSWORD}"
        printf '%s\n' 'listener 1883 0.0.0.0' 'password_file users' "user `id -un`" \
          'persistence true' 'autosave_interval 10' 'max_queued_messages 100000' > mosquitto.conf
        exec mosquitto -c mosquitto.conf
    environment:
      MOSQUITTO_PASSWORD: *mqtt-password
    ports: ["127.0.0.1:${MOSQUITTO_PORT:-1883}:1883"]
    volumes: ["broker:/mosquitto/data"]
    restart: unless-stopped
    logging: *logging

  # docker compose --profile metrics up
  prometheus:
    image: prom/prometheus:v3.5.0
    profiles: [metrics]
    ports: ["127.0.0.1:${PROMETHEUS_PORT:-9090}:9090"]
    volumes:
      - ./deploy/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./charts/acoca/files/alerts.yml:/etc/prometheus/alerts.yml:ro
      - metrics:/prometheus
    restart: unless-stopped
    logging: *logging
    depends_on: {gateway: *healthy}

volumes:
  broker:
  config:
  data:
  records:
  metrics:
