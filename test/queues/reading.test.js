import { expect, test } from "vitest";
import { NO_POLL, openBus } from "../support/gateway.js";
import { range } from "../support/lists.js";
import { openTransaction } from "../support/transactions.js";
import { dataOf, freshQueue, many, untilStats } from "./setup.js";

test("readers in two processes never get the same message, and between them get all", async () => {
  const { queue, url } = await freshQueue();
  const other = (await openBus(url)).queue("jobs");
  await queue.sendBatch(many(300));
  const seen = [];
  const loop = async (reader, limit) => {
    for (let got = await reader.read({ limit }); got.length > 0; got = await reader.read({ limit })) {
      expect(got.length).toBeLessThanOrEqual(limit);
      seen.push(...dataOf(got));
      expect(await reader.ack(got)).toBe(got.length);
    }
  };
  await Promise.all(range(8).map((n) => loop(n % 2 ? queue : other, n + 1)));
  expect(seen.sort((a, b) => a - b)).toEqual(range(300));
});

test("the receipt of a lapsed lease works until another reader takes the message, and then changes nothing", async () => {
  const { bus, queue } = await freshQueue();
  await queue.send("contested");
  const stale = await queue.read({ lease: 1 });
  const [taken] = await queue.read({ wait: "20s" });
  expect(taken).toMatchObject({ data: "contested", attempt: 2 });
  const before = await queue.peek();
  for (const verb of ["ack", "nack", "snooze", "extend", "archive"]) expect(await queue[verb](stale), verb).toBe(0);
  await bus.queue("other").create();
  expect(await bus.queue("other").ack(taken)).toBe(0);
  expect(await queue.peek()).toEqual(before);
  expect((await Promise.all([queue.ack([taken, taken]), queue.ack(taken.receipt)])).sort()).toEqual([0, 1]);

  await queue.send("late");
  const late = await queue.read({ lease: 1 });
  await untilStats(queue, { running: 0 });
  expect(await queue.extend(late, { lease: "1h" })).toBe(1);
  expect(await queue.read()).toEqual([]);
  expect(await queue.ack(late)).toBe(1);
});

test("a wait ends empty at its time, at its signal, or when the bus closes", async () => {
  const { bus, queue } = await freshQueue({}, NO_POLL);
  expect(await queue.read({ wait: "30ms" })).toEqual([]);
  expect(await queue.pop({ wait: "1h", signal: AbortSignal.timeout(30) })).toEqual([]);
  const waiting = queue.read({ wait: "1h" });
  await bus.close();
  expect(await waiting).toEqual([]);
});

test("two hundred waiting readers on a pool of two each get one message", async () => {
  const { queue } = await freshQueue({}, { ...NO_POLL, poolSize: 2 });
  const reads = range(200).map(() => queue.read({ wait: "1h" }));
  await queue.sendBatch(many(200));
  expect(new Set(dataOf((await Promise.all(reads)).flat())).size).toBe(200);
});

test("a filter finds its message behind others that are ready, just due or in other groups", async () => {
  const { queue, sql } = await freshQueue();
  const kinds = [{}, { delay: 1 }, { group: "a" }];
  await queue.sendBatch(kinds.flatMap((kind) => many(5, kind)));
  await queue.sendBatch(
    [{}, { delay: 1 }, { group: "b" }].map((kind, n) => ({ ...kind, data: { tags: ["x", "y"], n } })),
  );
  await sql`select pg_sleep(0.002)`;
  const found = [];
  for (const _ of kinds) found.push(...(await sql.begin((tx) => queue.read({ where: { tags: ["y"] }, tx }))));
  expect(found.map(({ data }) => data.n)).toEqual([0, 1, 2]);
  expect(await queue.read({ where: { tags: ["y"] } })).toEqual([]);
  expect((await queue.peek({ state: "ready" })).map(({ attempt }) => attempt)).toEqual(range(15).fill(0));
});

test("several queues are read under one limit, earlier ones first", async () => {
  const { bus, queue } = await freshQueue();
  await queue.sendBatch(many(5));
  for (const name of ["mail_a", "mail_b", "mailbox"]) {
    await bus.queue(name).create();
    await bus.queue(name).send(name);
  }
  const read = await bus.read(["mail_*", "jobs"], { limit: 4 });
  expect(dataOf(read.slice(0, 2)).sort()).toEqual(["mail_a", "mail_b"]);
  expect(dataOf(read.slice(2))).toEqual([0, 1]);
});

test("reading and every way of settling are undone with their transaction, which holds up no other reader", async () => {
  const { queue, sql } = await freshQueue();
  await queue.sendBatch(many(9));
  const held = await queue.read({ limit: 5 });
  const before = await queue.peek();
  const { tx, rollback } = await openTransaction(sql);
  for (const [index, verb] of ["ack", "nack", "snooze", "extend", "archive"].entries()) {
    expect(await queue[verb](held[index], { tx }), verb).toBe(1);
  }
  expect(dataOf(await queue.pop({ tx, limit: 2 }))).toEqual([2, 5]);
  expect(dataOf(await queue.read({ tx }))).toEqual([6]);
  const beside = await queue.read();
  expect(dataOf(beside)).toEqual([7]);
  await queue.snooze(beside);
  await rollback();
  const states = (messages) => messages.map(({ state, attempt }) => [state, attempt]);
  expect(states(await queue.peek())).toEqual(states(before));
});

test("the wait after a failure doubles from 5 s up to 5 min, less up to a quarter at random", async () => {
  const { queue, sql } = await freshQueue({ maxAttempts: 9 });
  await queue.sendBatch(many(20));
  for (const longest of [5, 10, 20, 40, 80, 160, 300, 300]) {
    const messages = await queue.read({ limit: 20 });
    const [{ before }] = await sql`select now()::text as before`;
    await queue.nack(messages);
    const [waits] = await sql`
      select extract(epoch from min(run_at) - ${before}::text::timestamptz)::float as least,
        extract(epoch from max(run_at) - now())::float as most, count(distinct run_at)::int as different
      from pgcast.messages`;
    expect(waits.least).toBeGreaterThanOrEqual(longest * 0.75);
    expect(waits.most).toBeLessThanOrEqual(longest);
    expect(waits.different).toBeGreaterThan(15);
    await sql`select pgcast.reschedule(queue, id, now()) from pgcast.messages`;
  }
});

test("a message dies after its attempts with its last error, and can be redriven or discarded", async () => {
  const { queue } = await freshQueue({ maxAttempts: 2, backoffMin: "1h" });
  const [twice, once, lapsing] = await queue.sendBatch([
    { data: "twice", backoffMin: 0, headers: { a: "b" } },
    { data: "once", maxAttempts: 1 },
    { data: "lapsing", maxAttempts: 1 },
  ]);
  await queue.nack(await queue.read({ limit: 2 }), { reason: "first\0" });
  await queue.snooze(await queue.read());
  await queue.nack(await queue.read(), { reason: "second" });
  await queue.read({ lease: 1 });
  await untilStats(queue, { running: 0 });
  expect(await queue.read()).toEqual([]);
  expect(await queue.peek({ state: "dead" })).toMatchObject([
    { id: twice.id, attempt: 2, lastError: "second" },
    { id: once.id, attempt: 1, lastError: "first\uFFFD" },
    { id: lapsing.id, attempt: 1, lastError: expect.stringContaining("lease lapsed") },
  ]);
  expect(dataOf(await queue.peek({ state: "dead", after: twice.id, limit: 1 }))).toEqual(["once"]);

  expect([await queue.discard([]), await queue.discard([once.id]), await queue.redrive([twice.id])]).toEqual([0, 1, 1]);
  expect(await queue.read({ limit: 9 })).toMatchObject([{ id: twice.id, attempt: 1, headers: { a: "b" } }]);
  expect([await queue.redrive(), await queue.discard()]).toEqual([1, 0]);
});

test("archived messages can be sent again, and the archive and dead letters each have their retention", async () => {
  const { queue, sql } = await freshQueue({ archiveRetention: "1h", deadRetention: "3h" }, { maintenance: false });
  await queue.sendBatch(many(3));
  const [again, archived, dead] = await queue.read({ limit: 3 });
  expect(await queue.archive([again, archived])).toBe(2);
  await queue.nack(dead, { giveUp: true });
  expect(await queue.resend([again.id, dead.id])).toBe(1);
  expect(dataOf(await queue.pop())).toEqual([0]);

  const kept = async () => {
    await sql`select pgcast.maintain()`;
    const rows = await sql`select data from pgcast.archived_messages union all select data from pgcast.dead_letters`;
    await sql`update pgcast.shelved set finished_at = finished_at - interval '2 hours'`;
    return dataOf(rows);
  };
  expect([await kept(), await kept(), await kept()]).toEqual([[1, 2], [2], []]);
});
