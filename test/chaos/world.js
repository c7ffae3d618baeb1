import postgres from "postgres";
import { connect } from "../../dist/index.js";
import { PGBOUNCER, startPgBouncer } from "../faults/pgbouncer.js";
import { startCluster } from "../support/cluster.js";
import { freePort } from "../support/programs.js";
import { atPorts, startProxy } from "../support/proxy.js";
import { Member } from "./member.js";
import { until } from "./waiting.js";

/** A crash here ends Postgres and not the machine, so it loses just as much without fsync. */
const POSTGRES = {
  fsync: "off",
  wal_retrieve_retry_interval: "100ms",
  max_connections: 200,
  shared_buffers: "32MB",
  max_wal_size: "48MB",
  min_wal_size: "32MB",
};
const QUEUE = { lease: "4s", maxAttempts: 1000, backoffMin: "50ms", backoffMax: "200ms" };

/**
 * A primary with a synchronous replica, three gateways, two workers and a bus in this process. Each reaches the
 * database through proxies of its own, and the last gateway through PgBouncer too. `defaults` are the database's.
 */
export async function startWorld(history, defaults, cleanups) {
  const settings = { ...POSTGRES, synchronous_standby_names: "replica" };
  const primary = await startCluster({ settings });
  cleanups.push(primary.destroy);
  const replica = await startCluster({ settings, replicaOf: primary });
  cleanups.push(replica.destroy);
  const ports = [primary.port, replica.port];

  const pool = (url, options) => {
    const sql = postgres(url, { onnotice() {}, backoff: () => 0.1, max_pipeline: 1, ...options });
    cleanups.push(() => sql.end({ timeout: 0 }));
    return sql;
  };
  const proxy = async (port) => {
    const started = await startProxy(port);
    cleanups.push(started.close);
    return started;
  };
  /** A way to the database: its `url`, and `each`, which applies a fault to all of its proxies. */
  const route = async (...targets) => {
    const proxies = await Promise.all(targets.map(proxy));
    return { url: atPorts(primary.url, ...proxies.map(({ port }) => port)), each: (fault) => proxies.forEach(fault) };
  };
  const member = (name, way, options) => {
    const made = Object.assign(new Member(name, { url: way.url, ...options }, history), { route: way });
    cleanups.push(() => made.kill());
    return made;
  };

  // The application's own pool. It waits for the disk whatever the default is, as an application that cares would.
  const sql = pool(atPorts(primary.url, ...ports), {
    target_session_attrs: "primary",
    connection: { synchronous_commit: "on", default_transaction_read_only: "off", application_name: "application" },
  });
  await sql`
    create table ledger (token text primary key);
    create table effects (token text);
    create table counter as select 0 as turn`.simple();
  for (const [name, value] of Object.entries(defaults))
    await sql.unsafe(`alter database postgres set ${name} = '${value}'`);

  const library = await route(...ports);
  const bus = await connect({ url: library.url, poolSize: 6 });
  cleanups.push(() => bus.close({ timeout: 0 }));
  await bus.queue("plain").create({ bindings: ["orders.#"], ...QUEUE });
  await bus.queue("transactional").create({ bindings: ["orders.eu.*"], ...QUEUE });

  const toPrimary = await proxy(primary.port);
  const pooler = PGBOUNCER && (await startPgBouncer(atPorts(primary.url, toPrimary.port)));
  if (pooler) {
    cleanups.push(pooler.stop);
    pooler.ended.then((log) => log.includes("SIGTERM") || history.mishaps.push(`PgBouncer ended by itself: ${log}`));
  }

  const gateways = [];
  for (const targets of [ports, ports, pooler ? [pooler.port] : ports]) {
    const options = { role: "gateway", port: await freePort() };
    gateways.push(member(`gateway ${gateways.length + 1}`, await route(...targets), options));
  }
  const workers = [];
  for (const name of ["worker 1", "worker 2"]) workers.push(member(name, await route(...ports), { role: "worker" }));
  const members = [...gateways, ...workers];
  await Promise.all(members.map((each) => each.start()));

  const world = {
    primary,
    replica,
    sql,
    bus,
    gateways,
    members,
    routes: [library, ...members.map((each) => each.route)],

    /** Crashes the primary, promotes the replica, and rebuilds the old primary as the new one's replica. */
    async failOver() {
      await world.replicated();
      const { primary: old, replica: next } = world;
      await old.crash();
      // A standby refuses to be serializable.
      const admin = postgres(next.url, { max: 1, connection: { default_transaction_isolation: "read committed" } });
      await admin`select pg_promote()`.finally(() => admin.end());
      toPrimary.retarget(next.port);
      Object.assign(world, { primary: next, replica: old });
      await old.follow(next);
    },

    replicated: () =>
      until("the replica to catch up", async () => {
        const streaming = await sql`select from pg_stat_replication where sync_state = 'sync' and state = 'streaming'`;
        return streaming.length > 0;
      }),
  };
  return world;
}
