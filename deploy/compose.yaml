# Three nodes on one PostgreSQL. docs/cluster.md says how to start them.
x-node: &node
  build: { context: .., dockerfile: deploy/Dockerfile }
  restart: unless-stopped
  mem_limit: ${NODE_MEMORY:-2g}
  stop_grace_period: 15s
  depends_on:
    postgres: { condition: service_healthy }
  secrets: [tokens]
  environment:
    LABELD_POSTGRES: postgres://labeld:${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}@postgres/labeld
    LABELD_TOKENS: /run/secrets/tokens

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: labeld
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, labeld]
      interval: 2s
      retries: 30
  a:
    <<: *node
    command: [serve, --advertise, "a:50051"]
    ports: ["127.0.0.1:50051:50051"]
  b:
    <<: *node
    command: [serve, --advertise, "b:50051"]
    ports: ["127.0.0.1:50052:50051"]
  c:
    <<: *node
    command: [serve, --advertise, "c:50051"]
    ports: ["127.0.0.1:50053:50051"]

secrets:
  tokens: { file: tokens }

volumes:
  database:
