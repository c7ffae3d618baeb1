import postgres from "postgres";
import { startCluster } from "../../test/support/cluster.js";

/** The three ways that the queue benchmarks configure Postgres. */
export const modes = {
  default: {},
  tuned: { shared_buffers: "256MB", work_mem: "8MB" },
  async: { synchronous_commit: "off" },
};

/** A postgres.js pool that keeps notices to itself. */
export function openPool(url, max = 1) {
  return postgres(url, { max, onnotice() {} });
}

/** Runs one statement on a connection of its own, so that it works after a crash too. */
export async function query(url, text) {
  const sql = openPool(url);
  try {
    return await sql.unsafe(text);
  } finally {
    await sql.end();
  }
}

/** Boots a fresh cluster that lasts as long as `scope`. */
export async function startPostgres(scope, settings) {
  const wanted = { fsync: "on", full_page_writes: "on", synchronous_commit: "on", ...settings };
  const cluster = await startCluster({ settings: wanted });
  scope.defer(() => cluster.destroy());
  for (const [name, value] of Object.entries(wanted)) {
    const [{ [name]: actual }] = await query(cluster.url, `show ${name}`);
    if (actual !== value) throw new Error(`Postgres runs with ${name}=${actual}, not ${value}.`);
  }

  let databases = 0;
  return {
    url: cluster.url,
    crash: () => cluster.crash(),
    start: () => cluster.start(),
    checkpoint: () => query(cluster.url, "checkpoint"),
    async createDatabase(owner) {
      const name = `bench_${++databases}`;
      await query(cluster.url, `create database ${name}`);
      owner.defer(() => query(cluster.url, `drop database ${name} with (force)`));
      return Object.assign(new URL(cluster.url), { pathname: `/${name}` }).href;
    },
  };
}
