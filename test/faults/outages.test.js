import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { freshDatabase } from "../support/database.js";
import { NO_POLL, openBus, startGateway } from "../support/gateway.js";
import { range } from "../support/lists.js";
import { call, liveStream } from "../support/stream.js";
import { openTransaction } from "../support/transactions.js";
import { clusterOfThisFile, follow, openPool, retrying, setDefault } from "./setup.js";

// With the background flush this slow, a crash takes back whatever did not ask to be flushed.
const running = clusterOfThisFile({
  wal_writer_delay: "10s",
  bgwriter_lru_maxpages: 0,
  autovacuum: "off",
  max_prepared_transactions: 1,
});

async function withoutSynchronousCommit() {
  const cluster = await running();
  const { url, sql } = await freshDatabase(cluster);
  await setDefault(sql, "synchronous_commit", "off");
  const bus = await openBus(url, { maintenance: false });
  await bus.queue("jobs").create({ lease: "1h" });
  const crash = () => cluster.crash().then(cluster.start);
  return { bus, sql: openPool(url), crash };
}

test("after ten seconds without Postgres the first publish works, and notifications are back", async () => {
  const cluster = await running();
  const { url } = await freshDatabase(cluster);
  const [publisher, reader] = [await openBus(url, NO_POLL), await openBus(url, NO_POLL)];
  const gateway = await startGateway(reader);
  const stream = await liveStream(`${gateway.url}/events?topic=news`);
  await reader.queue("jobs").create({ bindings: ["news"] });
  const worked = [];
  await reader.work("jobs", ({ data }) => void worked.push(data));

  await cluster.stop();
  await expect(publisher.publish("news", "never")).rejects.toMatchObject({ code: "unavailable", retryable: true });
  expect((await call("GET", `${gateway.url}/readyz`)).status).toBe(503);
  await sleep(10_000);
  await cluster.start();

  await publisher.publish("news", "at once");
  await expect.poll(() => stream.data).toEqual(["at once"]);
  await openPool(url)`select pgcast.publish('news', '"later"')`;
  await expect.poll(() => [stream.data, worked]).toEqual(Array(2).fill(["at once", "later"]));
  expect(stream.frames.map(({ event }) => event)).not.toContain("pgcast:gap");
});

test("an event in a prepared transaction outlives a crash, and appears once that commits", async () => {
  const cluster = await running();
  const { url, sql } = await freshDatabase(cluster);
  const seen = await follow(await openBus(url));
  const asleep = () =>
    sql`select from pg_locks where locktype = 'advisory' and objid = pgcast.lock_number('bell')::oid`;
  await expect.poll(asleep).toHaveLength(1);
  const { tx, end } = await openTransaction(sql);
  await tx`select pgcast.publish('news', '"prepared"')`;
  await end("prepare transaction 'first phase'");
  await cluster.crash().then(cluster.start);

  await openPool(url)`select pgcast.publish('news', '"meanwhile"')`;
  await expect.poll(() => seen.data).toEqual(["meanwhile"]);
  await openPool(url)`commit prepared 'first phase'`;
  await expect.poll(() => seen.data).toEqual(["meanwhile", "prepared"]);
});

test("a bus closes while Postgres is down, with a worker and a subscriber", async () => {
  const cluster = await running();
  const bus = await openBus((await freshDatabase(cluster)).url);
  await bus.queue("jobs").create();
  await bus.work("jobs", () => {});
  const events = bus.subscribe("#");
  await events.ready;

  await cluster.crash();
  const refused = expect(bus.publish("news", 1)).rejects.toMatchObject({ code: "unavailable" });
  await bus.close();
  await refused;
  expect(await events.next()).toMatchObject({ done: true });
});

test("with synchronous_commit off, a crash takes back a bare commit but no acknowledged publish or send", async () => {
  const { bus, sql, crash } = await withoutSynchronousCommit();
  await bus.publishBatch(range(3).map((data) => ({ topic: "news", data })));
  await crash();
  await retrying(() => bus.queue("jobs").send("kept"));
  await sql`select pgcast.send('jobs', '"never flushed"')`;
  await crash();

  expect((await retrying(() => bus.history("news"))).events.map(({ data }) => data)).toEqual([0, 1, 2]);
  expect((await retrying(() => bus.queue("jobs").read({ limit: 9 }))).map(({ data }) => data)).toEqual(["kept"]);
});

test("with synchronous_commit off, an event that a subscriber has seen survives a crash", async () => {
  const { bus, sql, crash } = await withoutSynchronousCommit();
  const seen = await follow(bus);
  await sql`select pgcast.publish('news', '1')`;
  await bus.cursor();
  await expect.poll(() => seen.data).toEqual([1]);
  await crash();

  await retrying(() => bus.publish("news", 2, { key: "second" }));
  await expect.poll(() => seen.data).toEqual([1, 2]);
  expect((await retrying(() => bus.history("news"))).events.map(({ id }) => id)).toEqual(seen.ids);
});

test("with synchronous_commit off, a message that a reader holds survives a crash, and so does its lease", async () => {
  const { bus, sql, crash } = await withoutSynchronousCommit();
  const jobs = bus.queue("jobs");
  await sql`select pgcast.send('jobs', '1')`;
  const held = await jobs.read();
  await crash();

  expect(await retrying(() => jobs.read())).toEqual([]);
  expect(await retrying(() => jobs.ack(held))).toBe(1);
});

test("with synchronous_commit off, a send that was answered as a duplicate survives a crash", async () => {
  const { bus, sql, crash } = await withoutSynchronousCommit();
  const jobs = bus.queue("jobs");
  // A connection's first calls may write to the catalogs' pages, which would flush by accident.
  await jobs.sendBatch(Array(2).fill({ data: 0, key: "warm" }));
  await sql`select pgcast.send('jobs', '1', key => 'once')`;
  expect(await jobs.send(1, { key: "once" })).toMatchObject({ duplicate: true });
  await crash();

  expect(await retrying(() => jobs.read({ limit: 9 }))).toHaveLength(2);
});
