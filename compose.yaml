# Postgres, two gateways and nginx, on http://localhost:8080. docs/operations.md says how to start and upgrade it.
name: pgcast

x-gateway: &gateway
  build: .
  environment:
    DATABASE_URL: postgres://pgcast:${POSTGRES_PASSWORD}@postgres:5432/pgcast
    PGCAST_SECRET: ${PGCAST_SECRET:?Set it to the output of openssl rand -hex 32}
  depends_on:
    postgres: { condition: service_healthy }
  # Longer than the 10 s that requests in flight get.
  stop_grace_period: 20s
  ulimits: &files
    nofile: 131072
  restart: unless-stopped

services:
  postgres:
    image: postgres:18
    environment:
      POSTGRES_USER: pgcast
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set it to the output of openssl rand -hex 16}
    volumes:
      - database:/var/lib/postgresql
    healthcheck:
      # Over TCP, as the server that runs during the first setup listens only on a socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, pgcast]
      interval: 2s
      retries: 30
    shm_size: 256mb
    restart: unless-stopped

  gateway-1: *gateway
  gateway-2: *gateway

  nginx:
    image: nginx:1.28
    ports:
      # Plain HTTP, so this machine only. Add TLS before opening it further.
      - 127.0.0.1:8080:8080
    volumes:
      - ./deploy/nginx/nginx.conf:/etc/nginx/nginx.conf:ro
    depends_on:
      gateway-1: { condition: service_healthy }
      gateway-2: { condition: service_healthy }
    ulimits: *files
    restart: unless-stopped

volumes:
  database:
