# Debian, as the embedded Postgres needs glibc.
ARG BASE=node:22-bookworm-slim

FROM ${BASE} AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY scripts scripts
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts
# Links the embedded Postgres's libraries now, as the user that runs it cannot write here.
RUN node --eval "import('./dist/db/embedded/binaries.js').then((binaries) => binaries.findBinaries())"

FROM ${BASE}
RUN apt-get update && apt-get install -y --no-install-recommends tini && rm -rf /var/lib/apt/lists/*
WORKDIR /app
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY migrations migrations
COPY package.json LICENSE ./
RUN ln -s /app/dist/cli/main.js /usr/local/bin/pgcast && install -d -o node -g node /data

# DATABASE_URL, where it is set, wins over the data folder.
ENV NODE_ENV=production PGCAST_HOST=0.0.0.0 PGCAST_METRICS_HOST=0.0.0.0 PGCAST_DATA_DIR=/data
# The user "node", by number so that Kubernetes can tell that it is not root.
USER 1000:1000
VOLUME /data
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
  CMD ["node", "--eval", "const { env } = process; const port = [env.PGCAST_METRICS_PORT, env.PGCAST_PORT, env.PORT, 8080].find(Number); fetch(`http://127.0.0.1:${port}/healthz`).then(({ ok }) => process.exit(ok ? 0 : 1), () => process.exit(1))"]
# tini hands signals to Node alone, so Postgres stays up while it drains, and reaps what a killed Postgres leaves.
ENTRYPOINT ["tini", "--", "pgcast"]
CMD ["serve"]
