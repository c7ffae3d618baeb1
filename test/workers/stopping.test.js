import { once } from "node:events";
import { expect, test } from "vitest";
import { freshQueue, many, untilStats } from "../queues/setup.js";
import { gate } from "../support/gate.js";
import { NO_POLL, openBus } from "../support/gateway.js";

test("an idle worker stops without waiting for its poll or its timeout, by a call or by its signal", async () => {
  const { bus, queue } = await freshQueue({}, NO_POLL);
  const stopping = new AbortController();
  const called = await bus.work("jobs", () => {});
  const signalled = await bus.work("jobs", () => {}, { signal: stopping.signal });
  stopping.abort();
  await Promise.all([called.stop({ timeout: "1h" }), called.stop({ timeout: "1h" }), signalled.stopped]);
  await queue.send(1);
  expect(await queue.read()).toMatchObject([{ attempt: 1 }]);
});

test("a stop acks the handler that finishes in time, and frees the other's message at once for another worker", async () => {
  const { bus, queue, url } = await freshQueue({ lease: "1h" }, NO_POLL);
  await queue.sendBatch([{ data: "quick" }, { data: "slow" }]);
  const finish = gate();
  const signals = {};
  const handler = ({ data }, { signal }) => {
    signals[data] = signal;
    return data === "quick" ? finish : once(signal, "abort");
  };
  const worker = await bus.work("jobs", handler, { concurrency: 2 });
  await expect.poll(() => worker.running).toBe(2);
  const taken = [];
  await (await openBus(url, NO_POLL)).work("jobs", (message) => taken.push(message));

  const stopped = worker.stop({ timeout: "200ms" });
  finish.open();
  await stopped;
  expect([signals.quick.aborted, signals.slow.reason.code]).toEqual([false, "closed"]);
  await untilStats(queue, { totals: { acked: 2, failed: 0 } });
  expect(taken).toMatchObject([{ data: "slow", attempt: 1 }]);
  expect(bus.errors).toEqual([]);
});

test("a stop in full flow acks all that ran, and hands back the rest with no attempt counted", async () => {
  const { bus, queue, sql } = await freshQueue();
  await queue.sendBatch(many(2000));
  let handled = 0;
  const worker = await bus.work("jobs", () => ++handled === 500 && void worker.stop(), { concurrency: 4 });
  await worker.stopped;
  expect(await queue.stats()).toMatchObject({ running: 0, ready: 1500, totals: { acked: 500 } });
  expect(await sql`select from pgcast.messages where attempt > 0`).toHaveLength(0);
  expect((await sql`select from pgcast.messages where run_at > sent_at`).length).toBeGreaterThan(0);
});

test("closing the bus lets a running handler publish and finish", async () => {
  const { bus, queue, url, sql } = await freshQueue();
  await queue.send(1);
  const finish = gate();
  const worker = await bus.work("jobs", () => finish.then(() => bus.publish("done", 1)));
  await expect.poll(() => worker.running).toBe(1);
  const closed = bus.close();
  finish.open();
  await closed;
  expect(await sql`select from pgcast.messages`).toHaveLength(0);
  expect((await (await openBus(url)).history("done")).events).toHaveLength(1);
});

test("a lease is renewed for as long as its handler runs, and the handler is aborted once it is lost", async () => {
  const { bus, queue, sql } = await freshQueue({ lease: "2s" });
  await queue.send(1);
  const calls = [];
  await bus.work("jobs", (message, { signal }) => calls.push({ message, signal }) && once(signal, "abort"));
  await expect.poll(() => calls.length).toBe(1);
  const [{ message, signal }] = calls;
  const outlived = () =>
    sql`select from pgcast.messages where now() > ${message.leaseEndsAt} and state = 'running' and attempt = 1`;
  await expect.poll(outlived, { interval: 100 }).toHaveLength(1);
  expect(signal.aborted).toBe(false);

  await queue.ack(message);
  await expect.poll(() => signal.reason?.code).toBe("lease_lost");
});

test("a handler that a closing bus waits for can still open a transaction", async () => {
  const { bus, queue, sql } = await freshQueue();
  await queue.send(1);
  const closing = gate();
  const worker = await bus.work("jobs", async () => {
    await closing;
    await bus.transaction((tx) => queue.send(2, { tx }));
  });
  await expect.poll(() => worker.running).toBe(1);
  const closed = bus.close();
  closing.open();
  await closed;
  expect([...(await sql`select data from pgcast.messages`)]).toEqual([{ data: 2 }]);
});

test("a close with a bad timeout is refused, and the bus can still be closed", async () => {
  const { bus } = await freshQueue();
  const worker = await bus.work("jobs", () => {});
  await expect(bus.close({ timeout: "soon" })).rejects.toMatchObject({ code: "invalid_duration" });
  await bus.close();
  await worker.stopped;
});
