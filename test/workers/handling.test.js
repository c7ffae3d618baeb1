import { setTimeout as sleep } from "node:timers/promises";
import postgres from "postgres";
import { expect, onTestFinished, test } from "vitest";
import { giveUp, PgcastError, snooze } from "../../src/index.ts";
import { dataOf, freshQueue, many, refusal, untilStats } from "../queues/setup.js";
import { gate } from "../support/gate.js";
import { freshBus, NO_POLL, openBus } from "../support/gateway.js";
import { range } from "../support/lists.js";

test("a worker wakes for new messages and runs as many at once as its concurrency, and no more", async () => {
  const { bus, queue } = await freshQueue({}, NO_POLL);
  const release = gate();
  const seen = [];
  const worker = await bus.work("jobs", ({ data }) => seen.push(data) && release, { concurrency: 3 });
  await queue.sendBatch(many(10));
  await expect.poll(() => worker.running).toBe(3);
  await untilStats(queue, { running: 3, ready: 7 });
  release.open();
  await untilStats(queue, { totals: { acked: 10 } });
  expect(seen).toEqual(range(10));
  expect(bus.errors).toEqual([]);
});

test("failures reach onError with their context and end as dead letters, though the hook throws", async () => {
  const { bus, queue } = await freshQueue({ maxAttempts: 3, backoffMin: 1 }, NO_POLL);
  await queue.sendBatch([{ data: "bad" }, { data: "good" }]);
  const reports = [];
  const handler = ({ data, attempt }) => {
    if (data === "bad") throw new Error(`try ${attempt}`);
  };
  await bus.work("jobs", handler, {
    onError(error, context) {
      reports.push({ text: error.message, ...context });
      if (reports.length % 2) throw new Error("thrown by the hook");
      return Promise.reject(new Error("rejected by the hook"));
    },
  });
  await untilStats(queue, { dead: 1, totals: { acked: 1, failed: 3 } });
  expect(reports).toMatchObject(
    [1, 2, 3].map((n) => ({ text: `try ${n}`, doing: "handling", queue: "jobs", message: { data: "bad" } })),
  );
  expect(await queue.peek({ state: "dead" })).toMatchObject([{ attempt: 3, lastError: "try 3" }]);
});

test("giving up and snoozing work returned or thrown, and a snooze costs no attempt", async () => {
  const { bus, queue } = await freshQueue({ maxAttempts: 2 });
  await queue.sendBatch(["return", "throw"].map((data) => ({ data })));
  const attempts = { return: [], throw: [] };
  await bus.work("jobs", ({ data, attempt }) => {
    const outcome = attempts[data].push(attempt) < 4 ? snooze("1ms") : giveUp("no such user");
    if (data === "throw") throw outcome;
    return outcome;
  });
  await untilStats(queue, { dead: 2 });
  expect(attempts).toEqual({ return: [1, 1, 1, 1], throw: [1, 1, 1, 1] });
  expect(await queue.peek({ state: "dead" })).toMatchObject(range(2).map(() => ({ lastError: "no such user" })));
  expect(bus.errors).toEqual([]);
});

test("a timeout aborts the signal, fails the attempt and frees the slot of a handler that ignores it", async () => {
  const { bus, queue } = await freshQueue({ maxAttempts: 1 });
  await queue.sendBatch(many(2));
  const signals = [];
  await bus.work("jobs", (_, { signal }) => new Promise(() => signals.push(signal)), { timeout: "20ms" });
  await untilStats(queue, { dead: 2 });
  expect(signals.map(({ reason }) => reason.code)).toEqual(["timeout", "timeout"]);
  expect((await queue.peek({ state: "dead" }))[0].lastError).toContain("20 ms");
});

test("handlers by pattern take the first match, the catch-all last, and the unmatched follow the policy", async () => {
  const { bus, queue } = await freshQueue({ bindings: ["#"], backoffMin: "1h" });
  const seen = [];
  const note = (name) => (message) => seen.push([name, message.topic]);
  const worker = await bus.work("jobs", { "#": note("rest"), "a.b": note("exact"), "a.*": note("any") });
  await bus.publishBatch(["a.b", "a.c", "z"].map((topic) => ({ topic, data: 1 })));
  await queue.send(1);
  await expect
    .poll(() => seen)
    .toEqual([
      ["exact", "a.b"],
      ["any", "a.c"],
      ["rest", "z"],
      ["rest", null],
    ]);
  await worker.stop();

  for (const [unmatched, stats] of [
    [undefined, { dead: 1 }],
    ["ack", { totals: { acked: 5 } }],
    ["retry", { delayed: 1 }],
  ]) {
    await bus.publish("z", 1);
    const picky = await bus.work("jobs", { "a.*": note("any") }, { unmatched });
    await untilStats(queue, stats);
    await picky.stop();
  }
  expect((await queue.peek({ state: "dead" }))[0].lastError).toContain('No handler matches "z"');
});

test("a list is worked in strict priority, an inner list in turns, and a prefix takes in new queues", async () => {
  const { bus } = await freshQueue({}, NO_POLL);
  for (const name of ["low", "a", "b", "high"]) {
    await bus.queue(name).create({ concurrency: name.length === 1 ? 1 : null });
    await bus.queue(name).sendBatch(many(name.length === 1 ? 30 : 3));
  }
  const seen = [];
  const note = ({ queue }) => seen.push(queue);
  await bus.work(["high", "low", "mail_*"], note);
  await expect.poll(() => seen).toEqual(["high", "high", "high", "low", "low", "low"]);
  await bus.queue("mail_new").create();
  await bus.queue("mail_new").send(1);
  await expect.poll(() => seen.at(-1)).toBe("mail_new");

  seen.length = 0;
  for (const name of ["a", "b"]) await bus.queue(name).update({ concurrency: null });
  // Slow enough that nothing is claimed ahead.
  const slow = (message) => new Promise((resolve) => setTimeout(resolve, 45, note(message)));
  await bus.work([["a", "b"]], slow);
  await expect.poll(() => new Set(seen).size).toBe(2);
  expect(seen.length).toBeLessThan(30);
});

test("a queue that is dropped is reported once, holds up no other, and is worked again when it is back", async () => {
  const { bus, queue } = await freshQueue({}, { pollInterval: "20ms" });
  const gone = bus.queue("gone");
  await expect(bus.work(["jobs", "gone"], () => {})).rejects.toMatchObject(refusal("unknown_queue", '"gone"'));
  await gone.create();
  await bus.work(["gone", "jobs"], () => {});
  await gone.drop();
  for (const acked of [1, 2]) {
    await queue.send(1);
    await untilStats(queue, { totals: { acked } });
  }
  expect(bus.errors).toMatchObject([{ doing: "claiming", queue: "gone", error: { code: "unknown_queue" } }]);
  await gone.create();
  await gone.send(1);
  await untilStats(gone, { totals: { acked: 1 } });
});

test.each([1, 4])("a batch handler settles each message by its own result, in batches of %i", async (batchSize) => {
  const { bus, queue } = await freshQueue({ maxAttempts: 1 });
  await queue.sendBatch(many(8));
  const results = [undefined, giveUp("hopeless"), snooze("1h"), new Error("broke")];
  const sizes = [];
  await bus.workBatch("jobs", (batch) => sizes.push(batch.length) && batch.map(({ data }) => results[data % 4]), {
    batchSize,
  });
  await untilStats(queue, { delayed: 2, dead: 4, totals: { acked: 2 } });
  expect(Math.max(...sizes)).toBe(batchSize);
  const dead = await queue.peek({ state: "dead" });
  expect(dead.map(({ lastError }) => lastError)).toEqual(["hopeless", "broke", "hopeless", "broke"]);
  expect(dataOf(bus.errors.map(({ message }) => message))).toEqual([3, 7]);
});

test("a batch fails whole when its handler throws, or returns outcomes that do not line up", async () => {
  const { bus, queue } = await freshQueue({ maxAttempts: 2, backoffMin: 0 });
  await queue.sendBatch(many(3));
  await bus.workBatch("jobs", ([{ attempt }]) => (attempt === 1 ? Promise.reject(new Error("broke")) : [giveUp()]));
  await untilStats(queue, { dead: 3, totals: { failed: 6, acked: 0 } });
  expect(bus.errors.at(-1).error.message).toContain("1 results for 3 messages");
});

test("the breaker rests only the failing queue, at no cost to its other messages", async () => {
  const { bus, queue } = await freshQueue({ backoffMin: "1h" });
  const healthy = bus.queue("healthy");
  await healthy.create();
  await queue.sendBatch(many(10));
  await healthy.sendBatch(many(3));
  const handler = (message) => (message.queue === "jobs" ? Promise.reject(new Error("down")) : undefined);
  await bus.work(["jobs", "healthy"], handler, { breaker: { failures: 3, rest: "1h" } });
  await untilStats(healthy, { totals: { acked: 3 } });
  await untilStats(queue, { ready: 7, running: 0, totals: { failed: 3 } });
  expect((await queue.peek({ state: "ready" })).map(({ attempt }) => attempt)).toEqual(range(7).fill(0));
});

test("after a rest one message probes the queue, and its success opens it again", async () => {
  const { bus, queue, sql } = await freshQueue({ backoffMin: "1h" }, NO_POLL);
  const probe = gate();
  const handler = ({ data }) => (data === "bad" ? Promise.reject(new Error("down")) : probe);
  const worker = await bus.work("jobs", handler, { concurrency: 4, breaker: { failures: 1, rest: "500ms" } });
  await queue.send("bad");
  await untilStats(queue, { delayed: 1 });
  await queue.sendBatch(many(6));
  // The rest ends while a claim that began during it is held up.
  await sql.begin(async (tx) => {
    await tx`lock table pgcast.queues`;
    await sql`select pgcast.announce('queue jobs')`;
    await sleep(500);
  });
  await untilStats(queue, { running: 1, ready: 5 });
  expect(worker.running).toBe(1);
  probe.open();
  await untilStats(queue, { totals: { acked: 6, failed: 1 } });
});

test("fast handlers share claims and acks, and what was claimed ahead goes back when they turn slow", async () => {
  const { bus, queue, sql } = await freshQueue({}, { maintenance: false });
  await queue.sendBatch(many(3000));
  const receipts = [];
  await bus.work("jobs", ({ data, receipt }) => (data < 2500 ? receipts.push(receipt) : new Promise(() => {})), {
    concurrency: 8,
  });
  await untilStats(queue, { running: 8, ready: 492, totals: { acked: 2500 } });
  const claims = new Set(receipts.map((receipt) => receipt.split("-")[1]));
  expect(claims.size).toBeLessThan(100);
  expect((await sql`select from pgcast.tallies where outcome = 'acked'`).length).toBeLessThan(200);
  expect(await sql`select from pgcast.messages where state = 'ready' and attempt > 0`).toHaveLength(0);
});

test("a message that arrives alone costs an idle worker one claim, one look at the delays and one ack", async () => {
  const { queue, url } = await freshQueue({}, { maintenance: false });
  const calls = [];
  const pool = postgres(url, {
    debug: (_, text) => calls.push(/pgcast\.(claim_from|next_due|ack_batch)/.exec(text)?.[1]),
  });
  onTestFinished(() => pool.end());
  const bus = await openBus(undefined, { ...NO_POLL, sql: pool, maintenance: false, listen: false });
  const worker = await bus.work("jobs", () => {}, { concurrency: 5 });
  await expect.poll(() => calls).toContain("next_due");
  calls.length = 0;
  await bus.queue("jobs").send(1);
  await untilStats(queue, { totals: { acked: 1 } });
  await worker.stop();
  expect(calls.filter(Boolean).sort()).toEqual(["ack_batch", "claim_from", "next_due"]);
});

test("a worker goes from one message of a group to the next by itself, with no notification", async () => {
  const { bus, queue } = await freshQueue({}, { ...NO_POLL, maintenance: false });
  await queue.sendBatch(many(5, { group: "g" }));
  await bus.work("jobs", () => {}, { concurrency: 5 });
  await untilStats(queue, { totals: { acked: 5 } });
});

test("a handler that passes on another's lost lease has failed like any other", async () => {
  const { bus } = await freshBus();
  const queue = bus.queue("jobs");
  await queue.create({ lease: "1h", maxAttempts: 1 });
  await queue.send(1);
  await bus.work("jobs", () => Promise.reject(new PgcastError("lease_lost", "of another queue")));
  await expect.poll(() => queue.peek({ state: "dead" })).toMatchObject([{ lastError: "of another queue" }]);
});
