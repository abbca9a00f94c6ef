# `docker compose up` runs the whole app, and `docker compose up relay` the relay on its own.
# Both read their settings from .env.local.
x-server: &server
  env_file: .env.local
  environment:
    PORT: "3000"
    HOST: 0.0.0.0
    REDIS_URL: redis://redis:6379
  depends_on:
    redis:
      condition: service_healthy
  restart: unless-stopped
  # The server gives calls under way ten seconds to finish.
  stop_grace_period: 15s

services:
  app:
    <<: *server
    build: .
    ports: ["127.0.0.1:3000:3000"]

  relay:
    <<: *server
    profiles: [relay]
    build:
      context: .
      dockerfile: Dockerfile.relay
    ports: ["127.0.0.1:3001:3000"]

  redis:
    image: redis:7-alpine
    # Bans must outlast a restart, and must never be evicted.
    command: [redis-server, --appendonly, "yes", --maxmemory-policy, noeviction]
    volumes: [redis:/data]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s
    restart: unless-stopped

volumes:
  redis:
