import { expect, test } from "vitest";
import { giveUp } from "../../src/index.ts";
import { gate } from "../support/gate.js";
import { freshBus, openBus } from "../support/gateway.js";
import { maintain, replay, stepsOf, untilStatus, working } from "./setup.js";

test("a start is idempotent by key and exists exactly when its transaction commits", async () => {
  const { bus, sql } = await freshBus({ schema: "other" });
  const flow = await working(bus, "echo", (input, run) => [input, run.key]);
  const starts = await Promise.all([1, 2, 3].map((n) => flow.start(n, { key: "k" })));
  expect(starts.map(({ id, duplicate }) => [id, duplicate])).toEqual([false, true, true].map((d) => [starts[0].id, d]));
  expect(await starts[2].result()).toEqual([1, "k"]);

  await sql.begin((tx) => flow.start("undone", { tx, key: "t" }).then(() => Promise.reject())).catch(() => {});
  const { run } = await sql.begin(async (tx) => ({ run: await flow.start("done", { tx, key: "t" }) }));
  expect(await run.result()).toEqual(["done", "t"]);
  expect((await flow.runs()).map(({ id }) => id)).toEqual([run.id, starts[0].id]);
  expect(await bus.runs({ status: "completed", before: run.id })).toMatchObject([{ key: "k" }]);
  expect(await bus.workflows()).toMatchObject([{ name: "echo", completed: 2, failed: 0 }]);
});

test("every change is an event under the run's topic, which a queue can be bound to", async () => {
  const { bus } = await freshBus();
  await bus.queue("done").create({ bindings: ["$workflow.*.*.run.completed", "$workflow.*.*.step.waiting"] });
  const slow = gate();
  const flow = await working(bus, "report", async (_, run) => {
    await run.step("query", slow.pass);
    await run.waitFor("again");
    return "ok";
  });
  const run = await flow.start();
  await expect.poll(() => stepsOf(run)).toEqual({ query: "running" });
  slow.open();
  await replay(bus, run);
  await run.result();

  const { events } = await bus.history(`$workflow.report.${run.id}.#`);
  expect(events.map(({ topic, data }) => `${topic.split(".").slice(3).join(".")} ${data.name ?? data.id}`)).toEqual([
    `run.queued ${run.id}`,
    `run.running ${run.id}`,
    "step.running query",
    "step.completed query",
    "step.waiting again",
    `run.waiting ${run.id}`,
    "step.completed again",
    `run.running ${run.id}`,
    `run.completed ${run.id}`,
  ]);
  expect(await bus.queue("done").read({ limit: 5 })).toMatchObject([
    { data: { name: "again" } },
    { data: { id: run.id, output: "ok" } },
  ]);
});

test("a cancel that races a step aborts it, rolls its writes back, and stores nothing more", async () => {
  const { bus, sql } = await freshBus();
  await sql`create table writes (n integer)`;
  const [inside, late] = [gate(), gate()];
  let signal;
  const flow = await working(bus, "cancel", async (_, run) => {
    const write = async (step) => {
      signal = step.signal;
      await step.tx`insert into writes values (1)`;
      await inside.pass();
    };
    await run.step("write", write, { transactional: true });
    await run.step("late", late.pass);
  });
  const run = await flow.start();
  await inside.untilReached();
  expect(await run.cancel()).toBe(true);
  inside.open();
  await expect(run.result()).rejects.toMatchObject({ code: "run_cancelled" });
  await expect.poll(() => flow.worker.running).toBe(0);
  expect([await sql`select * from writes`, late.reached, await run.cancel()]).toEqual([[], 0, false]);

  late.open();
  await run.retry();
  await run.result();
  expect([(await sql`select * from writes`).length, signal.aborted, bus.errors]).toEqual([1, false, []]);
});

test("a cancel from another process aborts the signal of a running step", async () => {
  const { bus, url } = await freshBus();
  let signal;
  const flow = await working(bus, "hang", (_, run) =>
    run.step("hang", (step) => new Promise(() => (signal = step.signal))),
  );
  const { id } = await flow.start();
  await expect.poll(() => signal).toBeDefined();
  await (await openBus(url)).run(id).cancel();
  await expect.poll(() => signal.reason?.code).toBe("run_cancelled");
  await expect.poll(() => bus.queue("pgcast:workflow:hang").peek()).toEqual([]);
});

test("a worker that has lost its lease records nothing", async () => {
  const { bus, sql, url } = await freshBus();
  await sql`create table writes (who text)`;
  const define = (on, who, held) =>
    working(
      on,
      "fenced",
      (_, run) =>
        Promise.all([
          run.step("plain", () => held.pass().then(() => who)),
          run.step("write", ({ tx }) => tx`insert into writes values (${who})`.then(held.pass).then(() => who), {
            transactional: true,
          }),
        ]),
      { work: { concurrency: 1, lease: "1h" } },
    );
  const [first, second] = [gate(), gate()];
  const stale = await define(bus, "first", first);
  const run = await stale.start();
  await first.untilReached(2);
  await expect.poll(() => stepsOf(run)).toEqual({ plain: "running", write: "running" });

  await sql`update pgcast.queued set lease_ends_at = now()`;
  await define(await openBus(url), "second", second);
  await second.untilReached(2);
  first.open();
  await expect.poll(() => stale.worker.running).toBe(0);
  second.open();
  expect(await run.result()).toEqual(["second", "second"]);
  expect(await sql`select who from writes`).toEqual([{ who: "second" }]);
});

test("a pause lets the running step be stored and starts no other until the resume", async () => {
  const { bus } = await freshBus();
  const [one, two] = [gate(), gate()];
  const flow = await working(bus, "pause", async (_, run) => {
    await run.step("one", one.pass);
    await run.step("two", two.pass);
    await run.waitFor("go");
  });
  const run = await flow.start();
  await one.untilReached();
  expect([await run.pause(), await run.pause()]).toEqual([true, false]);
  one.open();
  await expect.poll(() => bus.queue("pgcast:workflow:pause").peek()).toEqual([]);
  expect([await stepsOf(run), two.reached, await run.status()]).toEqual([{ one: "completed" }, 0, "paused"]);

  await run.resume();
  await two.untilReached();
  await run.pause();
  await run.resume();
  two.open();
  await untilStatus(run, "waiting");
  await run.pause();
  await bus.publish("go", null);
  await expect.poll(() => stepsOf(run)).toMatchObject({ go: "completed" });
  expect(await run.status()).toBe("paused");
  await run.resume();
  await run.result();
  expect([one.reached, two.reached, await run.resume(), bus.errors]).toEqual([1, 1, false, []]);
});

test("a retry repeats the failed step, and not a failure that was caught before it", async () => {
  const { bus } = await freshBus();
  const calls = [];
  let broken = true;
  const attempt = (name) => () => calls.push(name) && (broken ? giveUp("down") : name);
  const flow = await working(bus, "retry", async (_, run) => {
    const first = await run.step("primary", attempt("primary")).catch(() => run.step("fallback", () => "fallback"));
    return [first, await run.step("notify", attempt("notify")).catch(() => Promise.reject(new Error("wrapped")))];
  });
  const run = await flow.start();
  await expect(run.result()).rejects.toThrow("wrapped");
  broken = false;
  await run.retry();
  expect(await run.result()).toEqual(["fallback", "notify"]);
  expect([calls, await run.retry()]).toEqual([["primary", "notify", "notify"], false]);
});

test("a run past its timeout fails with no worker, and a finished run goes with its retention", async () => {
  const { bus, sql } = await freshBus();
  const late = await bus.workflow("idle", () => {}, { timeout: "10ms" }).start();
  await expect(late.result()).rejects.toMatchObject({ cause: { code: "timeout" } });

  const kept = await working(bus, "kept", (_, run) => run.step("a", () => 1));
  const brief = await working(bus, "brief", (_, run) => run.child("c", kept, null), { retention: "1ms" });
  const [stays, goes] = [await kept.start(), await brief.start()];
  await stays.result();
  await expect
    .poll(() =>
      maintain(sql)
        .then(() => goes.status())
        .catch(({ code }) => code),
    )
    .toBe("not_found");
  expect((await bus.runs()).map(({ id }) => id)).toEqual([stays.id, late.id]);
  expect(await sql`select run_id::integer from pgcast.steps`).toEqual([{ run_id: stays.id }]);
});

test("a stopping worker hands its run over between two steps", async () => {
  const { bus } = await freshBus();
  const [one, two] = [gate(), gate()];
  const flow = await working(bus, "deploy", (_, run) =>
    run.step("one", one.pass).then(() => run.step("two", two.pass)),
  );
  const run = await flow.start();
  await one.untilReached();
  const stopped = flow.worker.stop({ timeout: "1h" });
  one.open();
  await stopped;
  expect(two.reached).toBe(0);
  two.open();
  await flow.work();
  await run.result();
  expect([one.reached, two.reached]).toEqual([1, 1]);
});

test("a run whose message is purged, dropped or dead fails and can be retried, and * never reads its queue", async () => {
  const { bus, sql } = await freshBus();
  const flow = bus.workflow("lost", () => "done");
  const queue = bus.queue("pgcast:workflow:lost");
  const runs = [];
  for (const lose of [
    async () => queue.nack(await queue.read(), { giveUp: true, reason: "boom" }),
    () => queue.purge(),
    () => queue.drop(),
  ]) {
    runs.push(await flow.start());
    expect(await bus.read("*")).toEqual([]);
    await lose();
    await expect.poll(() => maintain(sql).then(() => runs.at(-1).status())).toBe("failed");
  }
  expect((await runs[0].info()).error.message).toContain("boom");
  await flow.work();
  for (const run of runs) expect(await run.retry().then(() => run.result())).toBe("done");
});
