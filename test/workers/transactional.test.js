import postgres3 from "postgres3";
import { expect, onTestFinished, test } from "vitest";
import { connect, giveUp, snooze } from "../../src/index.ts";
import { freshQueue, many, untilStats } from "../queues/setup.js";
import { gate } from "../support/gate.js";
import { range } from "../support/lists.js";

async function withTable(...options) {
  const fresh = await freshQueue(...options);
  await fresh.sql`create table effects (n int unique deferrable initially deferred)`;
  return { ...fresh, effects: async () => (await fresh.sql`select n from effects order by n`).map(({ n }) => n) };
}

test("a handler's writes and publishes commit with its ack, and with no other ending", async () => {
  const { bus, queue, effects } = await withTable({ maxAttempts: 1 });
  const endings = [
    () => {},
    () => Promise.reject(new Error("broke")),
    () => giveUp(),
    () => snooze("1h"),
    (tx) => tx`insert into effects values (4)`,
    (tx) => tx`select 1 / 0`.catch(() => {}),
  ];
  await queue.sendBatch(many(endings.length));
  const handler = async ({ data }, { tx }) => {
    await tx`insert into effects values (${data})`;
    await bus.publish("done", data, { tx });
    return endings[data](tx);
  };
  await bus.work("jobs", handler, { transactional: true });
  await untilStats(queue, { dead: 4, delayed: 1, totals: { acked: 1 } });
  expect(await effects()).toEqual([0]);
  expect((await bus.history("done")).events).toMatchObject([{ data: 0 }]);
});

test("a batch commits its writes if any of its messages is acked, and otherwise none", async () => {
  const { bus, queue, effects } = await withTable();
  await queue.sendBatch(many(4));
  // A batch is not held back to fill, so which message stands beside the last one depends on timing.
  const batches = [];
  const handler = async (batch, { tx }) => {
    batches.push(batch.map(({ data }) => data));
    await tx`insert into effects values (${batch[0].data})`;
    return batch.map(({ data }) => (data === 3 ? undefined : giveUp(`not ${data}`)));
  };
  await bus.workBatch("jobs", handler, { transactional: true, batchSize: 2 });
  await untilStats(queue, { dead: 3, totals: { acked: 1 } });
  expect(await effects()).toEqual([batches.find((batch) => batch.includes(3))[0]]);
});

test("a handler that carries on past its timeout can write nothing, even on a pool of postgres.js 3", async () => {
  const { url, queue, effects } = await withTable({ maxAttempts: 1 });
  const pool = postgres3(url, { onnotice() {} });
  onTestFinished(() => pool.end());
  const bus = await connect({ sql: pool });
  onTestFinished(() => bus.close({ timeout: 0 }));
  await queue.send(1);
  const [resume, ended] = [gate(), gate()];
  const handler = (_, { tx }) => resume.then(() => tx`insert into effects values (1)`).then(ended.open, ended.open);
  await bus.work("jobs", handler, { transactional: true, timeout: "20ms" });
  await untilStats(queue, { dead: 1 });
  resume.open();
  expect(await ended).toMatchObject({ code: "timeout" });
  expect(await effects()).toEqual([]);
});

test("fifty handlers on a pool of ten, each publishing, neither deadlock nor lose their leases", async () => {
  const { bus, queue, sql, effects } = await withTable({ lease: "3s" }, { poolSize: 10 });
  await queue.sendBatch(many(50));
  const release = gate();
  const handler = async ({ data }, { tx }) => {
    await tx`insert into effects values (${data})`;
    await bus.publish("inside", data, { tx });
    await bus.publish("outside", data);
    await release;
  };
  const worker = await bus.work("jobs", handler, { transactional: true, concurrency: 50 });
  await expect.poll(() => worker.running).toBe(50);
  const [{ end }] = await sql`select max(lease_ends_at)::text as end from pgcast.messages`;
  await expect
    .poll(() => sql`select from pgcast.messages where lease_ends_at > ${end}::text::timestamptz`)
    .toHaveLength(50);
  release.open();
  await untilStats(queue, { totals: { acked: 50, failed: 0 } });
  expect(await effects()).toEqual(range(50));
  expect((await bus.history("*", { limit: 200 })).events).toHaveLength(100);
  expect(bus.errors).toEqual([]);
});
