import { expect, test } from "vitest";
import { NO_POLL, openBus } from "../support/gateway.js";
import { range } from "../support/lists.js";
import { openTransaction } from "../support/transactions.js";
import { dataOf, freshQueue, many, untilBlocked, untilStats } from "./setup.js";

test("messages are read by priority and then in send order, with all that they carried", async () => {
  const { queue } = await freshQueue();
  const sent = await queue.sendBatch([
    { data: "low", priority: -1 },
    { data: "first" },
    { data: "high", priority: 9, headers: { trace: "é\n" } },
    { data: "second" },
  ]);
  const messages = await queue.read({ limit: 9, lease: "1h" });
  expect(dataOf(messages)).toEqual(["high", "first", "second", "low"]);
  expect(messages[0]).toMatchObject({
    id: sent[2].id,
    queue: "jobs",
    topic: null,
    attempt: 1,
    headers: { trace: "é\n" },
  });
  expect(Math.round((messages[0].leaseEndsAt - messages[0].sentAt) / 600_000)).toBe(6);
  expect(await queue.sendBatch([])).toEqual([]);
});

test("a message exists exactly when its transaction commits, and is found though later ones are long done", async () => {
  const { queue, sql } = await freshQueue({}, NO_POLL);
  const [late, undone] = [await openTransaction(sql), await openTransaction(sql)];
  const { id } = await queue.send("late", { tx: late.tx });
  await queue.send("undone", { tx: undone.tx });
  await queue.sendBatch(many(500));
  const later = await queue.pop({ limit: 1000 });
  expect(later).toHaveLength(500);
  expect(later[0].id).toBeGreaterThan(id);

  const waiting = queue.read({ wait: "1h", limit: 9 });
  await undone.rollback();
  await late.commit();
  expect(dataOf(await waiting)).toEqual(["late"]);
});

test("a delayed message wakes a reader when it is due, and can be moved or cancelled while it waits", async () => {
  const { queue } = await freshQueue({}, NO_POLL);
  const [moved, cancelled] = await queue.sendBatch([
    { data: "moved", delay: "1h" },
    { data: "cancelled", runAt: "2100-01-01T00:00:00Z" },
  ]);
  await queue.send("soon", { delay: "100ms" });
  const [soon] = await queue.read({ wait: "1h", limit: 9 });
  expect(soon.data).toBe("soon");
  expect(soon.leaseEndsAt - soon.sentAt).toBeGreaterThanOrEqual(30_099);
  expect([await queue.cancel(soon.id), await queue.reschedule(soon.id, { delay: "1h" })]).toEqual([false, false]);

  const waiting = queue.read({ wait: "1h", limit: 9 });
  expect([await queue.cancel(cancelled.id), await queue.cancel(cancelled.id)]).toEqual([true, false]);
  expect(await queue.reschedule(moved.id, { delay: 0 })).toBe(true);
  expect(dataOf(await waiting)).toEqual(["moved"]);
});

test.each([1, 3_599_999, 3_600_001, 2 ** 31 * 1000 + 1, 36_500 * 86_400_000])(
  "a duration of %d ms reaches Postgres exactly, and as no days, whose length would follow the time zone",
  async (lease) => {
    const { sql } = await freshQueue({ lease });
    const stored = await sql`
      select (1000 * extract(epoch from lease))::float8 as ms, extract(day from lease)::integer as days from pgcast.queues`;
    expect(stored).toEqual([{ ms: lease, days: 0 }]);
  },
);

test("a cancel outwaits a reader that is only passing by", async () => {
  const { queue, sql } = await freshQueue();
  const { id } = await queue.send(1, { group: "g", delay: "1h" });
  const passing = await openTransaction(sql);
  expect(await queue.read({ tx: passing.tx })).toEqual([]);
  const cancelling = queue.cancel(id);
  await untilBlocked(sql);
  await passing.commit();
  expect(await cancelling).toBe(true);
});

test("a message past its time to live is counted and never delivered, with or without a reader", async () => {
  const { queue, sql } = await freshQueue({}, { maintenance: false });
  await queue.sendBatch([...many(3, { ttl: 1 }), { data: "kept", ttl: "1h" }, { data: "later", delay: "1h", ttl: 1 }]);
  await sql`select pg_sleep(0.002)`;
  expect(dataOf(await queue.read())).toEqual(["kept"]);
  await queue.send("unread", { ttl: 1 });
  await sql`select pg_sleep(0.002), pgcast.maintain()`;
  await sql`select pgcast.maintain()`;
  expect(await queue.stats()).toMatchObject({ ready: 0, delayed: 1, dead: 0, totals: { expired: 4 } });
});

test("a key sends once for 24 hours, across processes and after its message is done", async () => {
  const { bus, queue, url, sql } = await freshQueue();
  const other = (await openBus(url)).queue("jobs");
  const sent = await Promise.all(range(20).map((n) => (n % 2 ? queue : other).send(n, { key: "k" })));
  expect(sent.filter(({ duplicate }) => !duplicate)).toHaveLength(1);
  expect(new Set(sent.map(({ id }) => id)).size).toBe(1);
  expect(await queue.pop({ limit: 9 })).toHaveLength(1);
  expect(await queue.send(1, { key: "k" })).toEqual({ id: sent[0].id, duplicate: true });

  await bus.queue("elsewhere").create();
  expect(await bus.queue("elsewhere").send(1, { key: "k" })).toMatchObject({ duplicate: false });
  await sql`update pgcast.keys set expires_at = expires_at - interval '24 hours'`;
  expect(await queue.send(1, { key: "k" })).toMatchObject({ duplicate: false });
});

test.each(["key", "unique"])(
  "a %s that an open transaction holds delays only the send that shares it",
  async (option) => {
    const { queue, sql } = await freshQueue();
    const first = await openTransaction(sql);
    await queue.send("undone", { [option]: "x", tx: first.tx });
    const waiting = queue.send("second", { [option]: "x" });
    await Promise.all(range(20).map((n) => queue.send(n)));
    await first.rollback();
    expect(await waiting).toMatchObject({ duplicate: false });
    await untilStats(queue, { ready: 21 });
  },
);

test("a unique value holds through running and retrying, and ends with its message", async () => {
  const { queue, url } = await freshQueue();
  const other = (await openBus(url)).queue("jobs");
  const sent = await Promise.all(range(20).map((n) => (n % 2 ? queue : other).send(n, { unique: "u" })));
  expect(sent.filter(({ duplicate }) => !duplicate)).toHaveLength(1);
  const again = () => queue.send("again", { unique: "u" });
  const running = await queue.read({ limit: 9 });
  expect(await again()).toEqual({ id: running[0].id, duplicate: true });
  await queue.nack(running, { delay: 0 });
  expect(await again()).toMatchObject({ duplicate: true });
  await queue.nack(await queue.read(), { giveUp: true });
  expect(await again()).toMatchObject({ duplicate: false });
});

test("requests that are unique while waiting collapse, and one made during a run is not lost", async () => {
  const { queue, sql } = await freshQueue();
  const options = { unique: "reindex", uniqueWhile: "waiting" };
  expect((await queue.sendBatch(many(3, options))).map(({ duplicate }) => duplicate)).toEqual([false, true, true]);
  const running = await queue.read();
  expect(await queue.send("during", options)).toMatchObject({ duplicate: false });
  expect(await queue.nack(running, { delay: "1h" })).toBe(1);

  // The message that stands in for a request must see what that request's transaction wrote.
  const writing = await openTransaction(sql);
  expect(await queue.send("collapsed", { ...options, tx: writing.tx })).toMatchObject({ duplicate: true });
  expect(await queue.read()).toEqual([]);
  await writing.commit();
  expect(dataOf(await queue.read({ limit: 9 }))).toEqual(["during"]);
});
