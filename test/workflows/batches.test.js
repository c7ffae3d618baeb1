import { expect, test } from "vitest";
import { giveUp } from "../../src/index.ts";
import { freshBus, openBus } from "../support/gateway.js";
import { maintain } from "./setup.js";

async function setUp() {
  const fresh = await freshBus();
  const queue = fresh.bus.queue("mail");
  await queue.create();
  const announced = async () => {
    await maintain(fresh.sql);
    return (await fresh.bus.history("$batch.#")).events;
  };
  return { ...fresh, queue, announced };
}

const numbered = (count) => Array.from({ length: count }, (_, data) => ({ data }));

test("a batch counts its own messages and publishes one event when all have succeeded or died", async () => {
  const { bus, url, queue, announced } = await setUp();
  await queue.send(-1);
  const batch = await bus.startBatch("mail", numbered(300), { name: "newsletter" });
  expect(await batch.info()).toMatchObject({ total: 300, pending: 300, finishedAt: null });
  for (const on of [bus, await openBus(url)]) {
    await on.work("mail", ({ data }) => (data % 100 === 7 ? giveUp() : undefined), { concurrency: 5 });
  }
  const counts = { id: batch.id, queue: "mail", total: 300, pending: 0, succeeded: 297, dead: 3, cancelled: 0 };
  expect(await bus.batch(batch.id).finished()).toMatchObject(counts);

  await queue.redrive();
  await expect.poll(() => queue.peek()).toEqual([]);
  await queue.discard();
  expect(await announced()).toMatchObject([{ topic: `$batch.newsletter.${batch.id}.finished`, data: counts }]);
  expect(await bus.batches()).toMatchObject([counts]);
});

test("the last two messages may end in overlapping transactions, and neither waits for the other", async () => {
  const { bus, sql, queue, announced } = await setUp();
  const batch = await bus.startBatch("mail", numbered(2));
  const [first, second] = await queue.read({ limit: 2 });
  await sql.begin("isolation level repeatable read", async (tx) => {
    await queue.ack(first, { tx });
    await sql.begin("isolation level repeatable read", (other) => queue.archive(second, { tx: other }));
    expect([await announced(), (await batch.info()).pending]).toEqual([[], 1]);
  });
  await Promise.all([announced(), announced(), batch.finished()]);
  expect(await announced()).toMatchObject([{ data: { succeeded: 2 } }]);
});

test("a failed attempt or an ack that rolls back ends nothing", async () => {
  const { bus, sql, queue, announced } = await setUp();
  const batch = await bus.startBatch("mail", numbered(1));
  await queue.nack(await queue.read(), { delay: 0 });
  const again = await queue.read();
  await sql.begin((tx) => queue.ack(again, { tx }).then(() => Promise.reject())).catch(() => {});
  expect([await announced(), (await batch.info()).pending]).toEqual([[], 1]);
});

test("messages that are cancelled, expire, are purged or go with their queue still end their batch", async () => {
  const { bus, queue } = await setUp();
  const purged = await bus.startBatch("mail", [...numbered(3), { data: 0, ttl: "1ms" }]);
  await queue.cancel((await queue.peek())[0].id);
  await expect.poll(() => purged.info()).toMatchObject({ cancelled: 2, pending: 2 });
  await queue.purge();
  const dropped = await bus.startBatch("mail", numbered(2));
  await queue.drop();
  expect(await Promise.all([purged.finished(), dropped.finished()])).toMatchObject([
    { cancelled: 4 },
    { cancelled: 2 },
  ]);
});

test("a batch takes a key and a transaction, leaves out duplicates, and is done at once if empty", async () => {
  const { bus, sql, queue, announced } = await setUp();
  await sql
    .begin((tx) => bus.startBatch("mail", numbered(5), { tx, key: "k" }).then(() => Promise.reject()))
    .catch(() => {});
  await queue.send("held", { unique: "u" });
  const messages = [{ data: 1, unique: "u" }, { data: 2, key: "x" }, { data: 3, key: "x" }, { data: 4 }];
  const [first, again] = [
    await bus.startBatch("mail", messages, { key: "k" }),
    await bus.startBatch("mail", messages, { key: "k" }),
  ];
  expect([again.id, again.duplicate, (await first.info()).total]).toEqual([first.id, true, 2]);
  expect((await queue.peek()).map(({ data }) => data)).toEqual(["held", 2, 4]);

  const empty = await bus.startBatch("mail", []);
  expect(await announced()).toMatchObject([{ data: { id: empty.id, total: 0 } }]);
  await bus.queue("fast").create({ durable: false });
  await expect(bus.startBatch("fast", numbered(1))).rejects.toThrow("needs a durable queue");
  await expect(bus.startBatch("mail", [{ data: 1 }, { dat: 2 }])).rejects.toThrow("Item 2 of the batch");
  await expect(bus.batch(999).info()).rejects.toMatchObject({ code: "not_found" });
});
