import { setTimeout as sleep } from "node:timers/promises";
import postgres from "postgres";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { startCluster } from "../support/cluster.js";
import { atPorts, startProxy } from "../support/proxy.js";
import { openTransaction } from "../support/transactions.js";

const RETRY_FOR_MS = 40_000;

/** For a wait that includes the start of a process. */
export const STARTING = { timeout: 60_000 };

/** A Postgres that the tests of one file may stop and crash. Returns a function that gives it, running. */
export function clusterOfThisFile(settings) {
  let cluster;
  beforeAll(async () => {
    cluster = await startCluster({ settings: { fsync: "off", ...settings } });
  });
  afterAll(() => cluster?.destroy());
  return () => cluster.start().then(() => cluster);
}

/** A proxy in front of the database at `url` until the test ends, with the `url` that leads through it. */
export async function proxyTo(url) {
  const proxy = await startProxy(Number(new URL(url).port));
  onTestFinished(proxy.close);
  return Object.assign(proxy, { url: atPorts(url, proxy.port) });
}

export function openPool(url, options) {
  const sql = postgres(url, { onnotice() {}, backoff: () => 0.05, ...options });
  onTestFinished(() => sql.end({ timeout: 0 }));
  return sql;
}

/** Subscribes, and collects the `ids` and `data` of events. A gap appears in `data` as "gap: <reason>". */
export async function follow(bus, options, pattern = "#") {
  const seen = { ids: [], data: [] };
  const events = bus.subscribe(pattern, { ...options, onGap: ({ reason }) => seen.data.push(`gap: ${reason}`) });
  (async () => {
    for await (const { id, data } of events) {
      seen.ids.push(id);
      seen.data.push(data);
    }
  })().catch((error) => seen.data.push(`error: ${error.message}`));
  await events.ready;
  return seen;
}

/** Repeats `call` while it fails with an error that says that it may be repeated. */
export async function retrying(call) {
  for (const deadline = performance.now() + RETRY_FOR_MS; ; await sleep(20)) {
    try {
      return await call();
    } catch (error) {
      if (!error.retryable || performance.now() > deadline) throw error;
    }
  }
}

/** Makes writes to `table` stop halfway. `reached` waits until one has, and `open` lets it go on. */
export async function barrier(sql, table, action) {
  await sql.unsafe(`
    create function barrier() returns trigger language plpgsql
    as 'begin perform pg_advisory_xact_lock_shared(1); return null; end';
    create trigger barrier after ${action} on ${table} for each row execute function barrier()`);
  const { tx, commit: open } = await openTransaction(sql);
  await tx`select pg_advisory_xact_lock(1)`;
  const waiting = () => sql`
    select from pg_locks
    where locktype = 'advisory' and classid = 0 and objid = 1 and not granted
      and database = (select oid from pg_database where datname = current_database())`;
  return { open, reached: () => expect.poll(waiting, STARTING).not.toHaveLength(0) };
}

/** Sets a default of the database, for connections made from now on. */
export async function setDefault(sql, name, value) {
  const [{ database }] = await sql`select current_database() as database`;
  await sql.unsafe(`alter database ${database} set ${name} = '${value}'`);
}

export function terminateBackends(sql) {
  return sql`
    select pg_terminate_backend(pid, 5000) from pg_stat_activity
    where application_name = 'pgcast' and datname = current_database()`;
}
