import { expect, test } from "vitest";
import { NO_POLL, openBus } from "../support/gateway.js";
import { range } from "../support/lists.js";
import { openTransaction } from "../support/transactions.js";
import { dataOf, freshQueue, many, untilStats } from "./setup.js";

const inGroup = (group, count) => range(count).map((n) => ({ data: `${group}${n}`, group }));

test("a group runs one at a time and in order through retries, whatever its priorities, sent or published", async () => {
  const { bus, queue } = await freshQueue({ bindings: ["a"] }, NO_POLL);
  await queue.send(0, { group: "g" });
  await bus.publish("a", 1, { group: "g" });
  await queue.send(2, { group: "g", priority: 9 });
  const next = () => queue.read({ limit: 9, wait: "1h" });

  const [first] = await next();
  expect(await queue.read()).toEqual([]);
  await queue.nack(first, { delay: "1h" });
  expect(await queue.read()).toEqual([]);
  await queue.reschedule(first.id, { delay: 0 });
  const retried = await next();
  expect(dataOf(retried)).toEqual([0]);
  const waiting = next();
  await queue.ack(retried);
  expect(dataOf(await waiting)).toEqual([1]);
});

test("a group goes on however its first message ends", async () => {
  const { queue, sql } = await freshQueue();
  const sent = await queue.sendBatch(many(7, { group: "g" }).map((m) => (m.data === 4 ? { ...m, ttl: 1 } : m)));
  await sql`select pg_sleep(0.002)`;
  await queue.archive(await queue.read());
  await queue.nack(await queue.read(), { giveUp: true });
  await queue.snooze(await queue.read());
  await queue.cancel(sent[2].id);
  await queue.cancel(sent[3].id);
  const running = await queue.read({ limit: 9 });
  expect(dataOf(running)).toEqual([5]);
  await queue.redrive();
  expect(await queue.read()).toEqual([]);
  await queue.ack(running);
  expect(dataOf([...(await queue.pop({ limit: 9 })), ...(await queue.pop())])).toEqual([1, 6]);
});

test("groups take turns, from the library and from SQL", async () => {
  const { queue, sql } = await freshQueue();
  for (const pop of [() => queue.pop(), () => sql`select data from pgcast.pop('jobs')`]) {
    await queue.sendBatch([...inGroup("big", 5), ...inGroup("x", 2), ...inGroup("y", 1)]);
    const order = [];
    for (const _ of range(8)) order.push(...dataOf(await pop()));
    expect(order).toEqual(["big0", "x0", "y0", "big1", "x1", "big2", "big3", "big4"]);
  }
});

test("one read finds a small group behind thousands of sends to a busy one, or behind a delayed one", async () => {
  const { queue, sql } = await freshQueue();
  await queue.send("running", { group: "big" });
  await queue.read();
  await sql`select count(pgcast.send('jobs', '0', group_key => 'big')) from generate_series(1, 2500)`;
  await queue.send("later", { group: "delayed", delay: "1h" });
  await queue.sendBatch([...inGroup("small", 1), { data: "urgent", group: "urgent", priority: 1 }]);
  expect(dataOf(await sql`select data from pgcast.read('jobs')`)).toEqual(["urgent"]);
  expect(dataOf(await sql`select data from pgcast.read('jobs')`)).toEqual(["small0"]);
});

test("a message that commits after its group has run dry, or while its head is being acked, still runs", async () => {
  const { queue, sql } = await freshQueue();
  const [late, acking] = [await openTransaction(sql), await openTransaction(sql)];
  await queue.send("late", { group: "g", tx: late.tx });
  await queue.send("early", { group: "g" });
  expect(dataOf(await queue.pop())).toEqual(["early"]);
  expect(await queue.read()).toEqual([]);
  await late.commit();

  expect(await queue.ack(await queue.read(), { tx: acking.tx })).toBe(1);
  await queue.send("last", { group: "g" });
  expect(await queue.read()).toEqual([]);
  await acking.commit();
  expect(dataOf(await queue.read())).toEqual(["last"]);
});

test("a read in an open transaction keeps its group from others, even from an earlier message, and no other group", async () => {
  const { queue, sql } = await freshQueue();
  const [late, reading] = [await openTransaction(sql), await openTransaction(sql)];
  await queue.send("late", { group: "a", tx: late.tx });
  await queue.sendBatch([...inGroup("a", 1), ...inGroup("b", 1)]);
  expect(dataOf(await queue.read({ tx: reading.tx }))).toEqual(["a0"]);
  await late.commit();
  expect(dataOf(await queue.read({ limit: 9 }))).toEqual(["b0"]);
  await reading.rollback();
  expect(dataOf(await queue.read({ limit: 9 }))).toEqual(["late"]);
});

test("the end of thousands of groups at once takes no lock for each", async () => {
  const { queue, sql } = await freshQueue();
  await queue.sendBatch(range(1500).map((data) => ({ data, group: `g${data}` })));
  const read = [];
  while (read.length < 1500) read.push(...(await queue.read({ limit: 1500 })));
  await queue.ack(read);
  const { tx } = await openTransaction(sql);
  await queue.read({ limit: 1000, tx });
  expect(await tx`select from pg_locks where pid = pg_backend_pid() and locktype = 'advisory'`).toHaveLength(0);
});

test.each([
  ["", {}],
  [", under a limit of 3,", { concurrency: 3 }],
])(
  "with senders, readers and failures racing%s each group keeps its order and nothing is stranded",
  async (_, settings) => {
    const { queue, url, sql } = await freshQueue({ ...settings, backoffMin: 0, maxAttempts: 9 });
    const other = (await openBus(url)).queue("jobs");
    const [groups, each] = [range(6).map(String), 25];
    const done = Object.fromEntries(groups.map((group) => [group, []]));
    const running = new Set();
    const finished = new AbortController();
    let left = groups.length * each;

    const send = async (group) => {
      for (const n of range(each)) {
        await (n % 3 ? queue.send([group, n], { group }) : sql.begin((tx) => other.send([group, n], { group, tx })));
      }
    };
    const handle = async (reader, message) => {
      const [group, n] = message.data;
      expect(running.has(group)).toBe(false);
      running.add(group);
      expect(running.size).toBeLessThanOrEqual(settings.concurrency ?? groups.length);
      await sql`select 1`;
      running.delete(group);
      if (n % 7 === 3 && message.attempt === 1) return reader.nack(message);
      done[group].push(n);
      await reader.ack(message);
      if (--left === 0) finished.abort();
    };
    const read = async (reader, index) => {
      while (left > 0) {
        const messages = await (index % 3
          ? reader.read({ limit: 2, wait: "1m", signal: finished.signal })
          : sql.begin((tx) => reader.read({ limit: 2, wait: "20ms", tx })));
        await Promise.all(messages.map((message) => handle(reader, message)));
      }
    };
    await Promise.all([...groups.map(send), ...[queue, queue, other, other].map(read)]);
    expect(Object.values(done)).toEqual(groups.map(() => range(each)));
  },
);

test("a queue's limit counts what runs in all processes, and what ran before it was set", async () => {
  const { queue, url } = await freshQueue({}, NO_POLL);
  const other = (await openBus(url, NO_POLL)).queue("jobs");
  await queue.sendBatch(many(20));
  const earlier = await queue.read();
  await queue.update({ concurrency: 3 });
  const reads = await Promise.all(range(6).map((n) => (n % 2 ? queue : other).read({ limit: 5, lease: `${n + 1}m` })));
  expect(reads.flat()).toHaveLength(2);

  const waiting = other.read({ limit: 5, wait: "1h" });
  await queue.ack(earlier);
  expect(dataOf(await waiting)).toEqual([3]);
});

test("a lease that lapsed under a limit frees its slot and cannot be extended", async () => {
  const { queue } = await freshQueue({ concurrency: 1 });
  await queue.send("slow");
  const lapsed = await queue.read({ lease: 1 });
  await untilStats(queue, { running: 0 });
  await queue.send("urgent", { priority: 1 });
  expect(dataOf(await queue.read({ limit: 2 }))).toEqual(["urgent"]);
  expect(await queue.extend(lapsed)).toBe(0);
});

test("under a limit, an open transaction keeps other readers out only once it has found a message", async () => {
  const { queue, sql } = await freshQueue({ concurrency: 5 });
  const { tx, commit } = await openTransaction(sql);
  expect(await queue.read({ tx })).toEqual([]);
  await queue.sendBatch(many(3));
  expect(dataOf(await queue.read())).toEqual([0]);
  expect(dataOf(await queue.read({ tx }))).toEqual([1]);
  expect(await queue.read()).toEqual([]);
  await commit();
  expect(dataOf(await queue.read())).toEqual([2]);
});

test("a reader with an old snapshot cannot pass the limit", async () => {
  const { queue, sql } = await freshQueue({ concurrency: 1 });
  await queue.sendBatch([{ data: "a" }, { data: "b" }]);
  const { tx } = await openTransaction(sql, "isolation level repeatable read");
  await tx`select from pgcast.messages`;
  await queue.read({ where: "b" });
  await expect(queue.read({ tx })).rejects.toMatchObject({ code: "40001" });
});

test("a reader with an old snapshot cannot give a group a second head", async () => {
  const { queue, sql } = await freshQueue();
  const [late, old] = [await openTransaction(sql), await openTransaction(sql, "isolation level repeatable read")];
  await queue.send("late", { group: "g", tx: late.tx });
  await queue.send("early", { group: "g" });
  await old.tx`select from pgcast.messages`;
  await late.commit();
  expect(dataOf(await queue.read())).toEqual(["late"]);
  await expect(queue.read({ tx: old.tx })).rejects.toMatchObject({ code: "40001" });
});
