import { expect, test } from "vitest";
import { startCluster } from "../support/cluster.js";
import { freshDatabase } from "../support/database.js";
import { freshBus, NO_POLL, openBus } from "../support/gateway.js";
import { range } from "../support/lists.js";
import { dataOf, freshQueue, many, refusal, untilStats } from "./setup.js";

test("creating a queue again, even at once, keeps its messages and the settings that are left out", async () => {
  const { bus } = await freshBus();
  const queue = bus.queue("jobs");
  const created = await Promise.all(range(6).map(() => queue.create({ lease: "1m", bindings: ["a.#"] })));
  expect(created.filter(Boolean)).toHaveLength(1);
  await queue.send(1);
  expect(await queue.create({ maxAttempts: 2, concurrency: 3, bindings: ["b.**"] })).toBe(false);
  expect(await bus.queues()).toMatchObject([
    { name: "jobs", ready: 1, lease: "1m", maxAttempts: 2, concurrency: 3, bindings: ["a.#", "b.#"] },
  ]);

  await queue.update({ concurrency: null, bindings: ["c"] });
  expect(await queue.stats()).toMatchObject({ lease: "1m", concurrency: null, bindings: ["c"] });
  await expect(queue.update({ durable: false })).rejects.toMatchObject(refusal("invalid_option", "durable"));
});

test("names that differ only in case or in their 70th character are separate queues, each woken by itself", async () => {
  const { bus, url } = await freshBus(NO_POLL);
  const sender = await openBus(url, NO_POLL);
  const names = ["image-worker", "Mail", "mail", `${"q".repeat(69)}a`, `${"q".repeat(69)}b`];
  for (const name of names) await bus.queue(name).create();
  const reads = names.map((name) => bus.queue(name).read({ wait: "1h", limit: 5 }));
  for (const [index, name] of names.entries()) {
    await sender.queue(name).send(name);
    expect(dataOf(await reads[index])).toEqual([name]);
  }
});

test("every call on a missing queue names it, and bad input is refused by name", async () => {
  const { bus, queue, sql } = await freshQueue();
  const missing = bus.queue("nowhere");
  const calls = [
    ...["update", "purge", "pause", "resume", "stats", "bindings", "peek", "read", "pop"].map((verb) => [verb, {}]),
    ...["redrive", "discard", "resend", "sendBatch"].map((verb) => [verb, []]),
    ...["ack", "nack", "snooze", "extend", "archive"].map((verb) => [verb, "1-1"]),
    ...[
      ["send", 1],
      ["cancel", 1],
      ["reschedule", 1, {}],
      ["bind", "a"],
      ["unbind", "a"],
    ],
  ];
  for (const [verb, ...given] of calls) {
    await expect(missing[verb](...given), verb).rejects.toMatchObject(refusal("unknown_queue", '"nowhere"'));
  }
  await expect(sql.begin((tx) => missing.send(1, { tx }))).rejects.toMatchObject(refusal("unknown_queue"));
  expect(await missing.drop()).toBe(false);

  expect(() => bus.queue("a b")).toThrow('"a b" is not a queue name');
  for (const [call, code, text] of [
    [() => queue.create({ lease: "30" }), "invalid_duration", 'lease: "30"'],
    [() => queue.create({ leese: "30s" }), "invalid_option", '"leese"'],
    [() => queue.create({ bindings: ["orders.>"] }), "invalid_pattern", "orders.#"],
    [() => queue.send(1, { delay: "1s", runAt: new Date() }), "invalid_option", "delay and runAt"],
    [() => queue.send(1, { priority: 1.5 }), "invalid_option", "priority"],
    [() => queue.send(1, { uniqueWhile: "waiting" }), "invalid_option", "unique"],
    [() => queue.send(undefined), "invalid_data", "undefined"],
    [() => queue.sendBatch([{ data: 1 }, { data: 2, ttl: 0 }]), "invalid_duration", "Item 2"],
    [() => queue.read({ limit: 0 }), "invalid_option", "limit"],
    [() => queue.ack(7), "invalid_option", "receipt"],
  ]) {
    await expect(call(), text).rejects.toMatchObject(refusal(code, text));
  }
  expect((await queue.stats()).totals.sent).toBe(0);
});

test("a paused queue takes sends and gives nothing, and resuming wakes its readers", async () => {
  const { queue } = await freshQueue({}, NO_POLL);
  await queue.pause();
  await queue.send(1);
  expect(await queue.read()).toEqual([]);
  const waiting = queue.read({ wait: "1h" });
  await queue.resume();
  expect(dataOf(await waiting)).toEqual([1]);
});

test("stats count each state, and a purge leaves only what is running", async () => {
  const { queue } = await freshQueue();
  await queue.sendBatch([...many(6, { runAt: new Date(Date.now() - 60_000) }), ...many(2, { delay: "1h" })]);
  const [done, kept, dead, running] = await queue.read({ limit: 4 });
  await queue.ack(done);
  await queue.archive(kept);
  await queue.nack(dead, { giveUp: true });
  await queue.sendBatch(many(3, { group: "g" }));
  const stats = await queue.stats();
  expect(stats).toMatchObject({ ready: 5, delayed: 2, running: 1, dead: 1 });
  expect(stats.oldestAgeMs).toBeGreaterThanOrEqual(60_000);

  expect(await queue.purge()).toBe(7);
  expect(await queue.ack(running)).toBe(1);
  expect(await queue.stats()).toMatchObject({
    oldestAgeMs: null,
    totals: { sent: 11, acked: 2, failed: 1, archived: 1, dead: 1, expired: 0, cancelled: 7 },
  });
});

test("a queue made again after a drop starts empty, and the old rows are cleared away", async () => {
  const { bus, queue, sql } = await freshQueue({ bindings: ["a"] });
  await queue.sendBatch([{ data: 1, key: "k" }, ...many(2, { group: "g" })]);
  await queue.archive(await queue.read());
  expect(await queue.drop()).toBe(true);
  await queue.create();
  expect(await bus.routes("a")).toEqual([]);
  expect(await queue.read()).toEqual([]);
  await sql`select pgcast.maintain()`;
  await expect.poll(() => sql`select id from pgcast.queued union all select id from pgcast.shelved`).toHaveLength(0);
  expect(await queue.send(1, { key: "k" })).toMatchObject({ duplicate: false });
});

test("a queue drops itself once unread, but not under a busy worker or a running message", async () => {
  const { bus, sql } = await freshBus({ maintenance: false, pollInterval: "20ms" });
  for (const name of ["busy", "held", "next", "read", "unread"]) await bus.queue(name).create({ dropAfter: "1h" });
  await bus.queue("busy").send(1);
  await bus.queue("held").send(1);
  await bus.queue("held").read();
  const worker = await bus.work(["busy", "next"], () => new Promise(() => {}));
  await expect.poll(() => worker.running).toBe(1);

  await sql`update pgcast.queues set read_at = now() - interval '2 hours'`;
  await bus.queue("read").read();
  await expect
    .poll(() => sql`select from pgcast.queues where name = 'next' and read_at > now() - interval '1 hour'`)
    .toHaveLength(1);
  await sql`select pgcast.maintain()`;
  expect((await bus.queues()).map(({ name }) => name)).toEqual(["busy", "held", "next", "read"]);
});

test("a crash of Postgres empties only the queues that are not durable, and counts what it took", async ({
  onTestFinished,
}) => {
  const cluster = await startCluster({ settings: { fsync: "off" } });
  onTestFinished(() => cluster.destroy());
  const bus = await openBus((await freshDatabase(cluster)).url);
  const [safe, fast] = [bus.queue("safe"), bus.queue("fast")];
  await fast.create({ durable: false, bindings: ["#"] });
  await safe.create({ bindings: ["#"] });
  await bus.publishBatch(range(3).map((data) => ({ topic: "a", data })));
  expect(await fast.ack(await fast.read())).toBe(1);
  await safe.send(3);

  await cluster.crash();
  await cluster.start();
  await untilStats(fast, { ready: 0, totals: { sent: 3, acked: 1, expired: 2 } });
  expect(dataOf(await safe.read({ limit: 9 }))).toEqual([0, 1, 2, 3]);
});

test("the tables are set up for churn, and work where all tables are published for logical replication", async () => {
  const { sql } = await freshBus();
  const tables = await sql`
    select relname as name, reloptions as options,
      relpersistence = 'u' or relreplident = 'f' or exists (select from pg_index where indrelid = c.oid and indisprimary) as identified
    from pg_class c
    where relnamespace = 'pgcast'::regnamespace and relkind = 'r'`;
  expect(tables.filter((table) => !table.identified).map((table) => table.name)).toEqual([]);
  for (const name of ["queued_durable", "queued_unlogged"]) {
    const { options } = tables.find((table) => table.name === name);
    expect(options).toEqual(expect.arrayContaining(["fillfactor=50", "autovacuum_vacuum_scale_factor=0.02"]));
  }
});
