import { expect, test } from "vitest";
import { giveUp, StepError, snooze } from "../../src/index.ts";
import { gate } from "../support/gate.js";
import { freshBus, openBus } from "../support/gateway.js";
import { replay, stepsOf, untilStatus, working } from "./setup.js";

test("a replay gets the stored values, and they are the JSON that the first pass got", async () => {
  const { bus, url } = await freshBus();
  const seen = [];
  let calls = 0;
  const flow = await working(bus, "onboard", async (input, run) => {
    const user = await run.step("create", () => ({ id: ++calls, at: new Date(0), gone: undefined, name: input.name }));
    seen.push([user, await run.step("nothing", () => {}), await run.step("null", () => null)]);
    await run.waitFor("again");
    return user.id;
  });
  const started = await flow.start({ name: "Zoë\n'" });
  await replay(bus, started);

  const elsewhere = await openBus(url);
  expect(await elsewhere.workflow("onboard").run(started.id).result()).toBe(1);
  const values = [{ id: 1, at: "1970-01-01T00:00:00.000Z", name: "Zoë\n'" }, undefined, null];
  expect(seen).toStrictEqual([values, values]);
  expect(await started.info()).toMatchObject({
    status: "completed",
    input: { name: "Zoë\n'" },
    output: 1,
    finishedAt: expect.any(Date),
    steps: [{ name: "create", result: { id: 1 } }, { name: "nothing" }, { name: "null" }, { kind: "wait" }],
  });
  expect(bus.errors).toEqual([]);
});

test("each step has its own attempts, and a stored error is thrown again on a replay", async () => {
  const { bus } = await freshBus();
  const attempts = [];
  const caught = [];
  const flow = await working(bus, "pay", async (_, run) => {
    await run.step("flaky", ({ attempt, key }) => {
      attempts.push([key, attempt]);
      if (attempt < 3) throw new Error("not yet");
    });
    const decline = () => {
      throw Object.assign(new RangeError("no funds"), { code: "declined" });
    };
    await run.step("charge", decline, { maxAttempts: 2 }).catch((error) => caught.push(error));
    await run.waitFor("again");
  });
  const run = await flow.start();
  await replay(bus, run);
  await run.result();

  expect(attempts).toEqual([1, 2, 3].map((attempt) => [`${run.id}/flaky`, attempt]));
  expect(caught).toEqual([expect.any(StepError), expect.any(StepError)]);
  for (const error of caught) {
    expect([error.code, error.step, error.cause]).toEqual([
      "step_failed",
      "charge",
      { name: "RangeError", message: "no funds", code: "declined" },
    ]);
  }
  expect(bus.errors.map(({ error }) => error.message)).toEqual(["not yet", "not yet", "no funds", "no funds"]);
  expect(await flow.stats()).toMatchObject([
    { name: "flaky", count: 1, failed: 0, attempts: 3, failures: 2, failureRate: expect.closeTo(2 / 3) },
    { name: "charge", count: 1, failed: 1, failureRate: 1 },
    { name: "again", kind: "wait", failureRate: 0, p95Ms: expect.any(Number) },
  ]);
});

test("a step may snooze, give up or time out", async () => {
  const { bus } = await freshBus();
  const attempts = [];
  let aborted;
  const flow = await working(bus, "odd", async (_, run) => {
    await run.step("snooze", ({ attempt }) => (attempts.push(attempt) < 3 ? snooze("5ms") : 1), { maxAttempts: 1 });
    const hang = ({ signal }) => new Promise(() => signal.addEventListener("abort", () => (aborted = signal.reason)));
    const late = await run.step("hang", hang, { timeout: "20ms", maxAttempts: 1 }).catch((error) => error.cause.code);
    await run.step("hopeless", ({ attempt }) => giveUp(`${late} on attempt ${attempt}`));
  });
  await expect((await flow.start()).result()).rejects.toMatchObject({
    code: "run_failed",
    message: expect.stringContaining('The step "hopeless" failed: timeout on attempt 1'),
    cause: { step: "hopeless" },
  });
  expect([attempts, aborted.code]).toEqual([[1, 1, 1], "timeout"]);
});

test("a transactional step's writes commit with its result, and not with a failure or a refused commit", async () => {
  const { bus, sql } = await freshBus();
  await sql`create table orders (attempt integer, code integer unique deferrable initially deferred)`;
  await sql`insert into orders values (0, 2)`;
  const flow = await working(bus, "order", (_, run) =>
    run.step(
      "insert",
      async ({ tx, attempt }) => {
        await tx`insert into orders values (${attempt}, ${attempt})`;
        await bus.publish("orders.created", attempt, { tx });
        if (attempt === 1) throw new Error("after the write");
        return attempt;
      },
      { transactional: true },
    ),
  );
  expect(await (await flow.start()).result()).toBe(3);
  expect((await sql`select attempt from orders order by 1`).map(({ attempt }) => attempt)).toEqual([0, 3]);
  expect((await bus.history("orders.#")).events.map(({ data }) => data)).toEqual([3]);
});

test("map keeps to its limit, stores each item, and after a retry runs only what is left", async () => {
  const { bus } = await freshBus();
  const full = gate();
  const ran = [];
  let [running, most, broken] = [0, 0, true];
  const flow = await working(bus, "resize", (items, run) =>
    run.map(
      "image",
      items,
      async (item, { index }) => {
        most = Math.max(most, ++running);
        await full.pass();
        running--;
        if (index === 4 && broken) return giveUp("corrupt");
        ran.push(index);
        return item * 2;
      },
      { concurrency: 3 },
    ),
  );
  const items = Array.from({ length: 20 }, (_, index) => index);
  const run = await flow.start(items);
  await full.untilReached(3);
  full.open();
  await expect(run.result()).rejects.toThrow('"image[4]" failed: corrupt');
  expect(ran.length).toBeLessThan(10);

  broken = false;
  expect(await run.retry()).toBe(true);
  expect(await run.result()).toEqual(items.map((item) => item * 2));
  expect([most, ran.toSorted((a, b) => a - b)]).toEqual([3, items]);
  expect(await flow.stats()).toMatchObject([{ name: "image", count: 20, failures: 1 }]);
  expect(await (await flow.start([])).result()).toEqual([]);
});

test("a race has the same winner on a replay", async () => {
  const { bus } = await freshBus();
  const slow = gate();
  const winners = [];
  const flow = await working(bus, "race", async (_, run) => {
    const both = [run.step("slow", () => slow.pass().then(() => "slow")), run.step("fast", () => "fast")];
    winners.push(await Promise.race(both));
    slow.open();
    await Promise.all(both);
    await run.waitFor("again");
  });
  const run = await flow.start();
  await replay(bus, run);
  await run.result();
  expect(winners).toEqual(["fast", "fast"]);
});

test("a branch goes on after a sleep while a step beside it still runs, and a race's loser is cancelled", async () => {
  const { bus } = await freshBus();
  let aborted = false;
  const flow = await working(bus, "deadline", (_, run) =>
    Promise.race([
      run.step("endless", ({ signal }) => new Promise(() => signal.addEventListener("abort", () => (aborted = true)))),
      run.sleep("limit", "100ms").then(() => run.step("fallback", () => "fell back")),
    ]),
  );
  const run = await flow.start();
  expect(await run.result()).toBe("fell back");
  expect(await stepsOf(run)).toEqual({ endless: "cancelled", limit: "completed", fallback: "completed" });
  await expect.poll(() => aborted).toBe(true);
});

test("a step that fails while the function awaits another is no unhandled rejection", async () => {
  const { bus } = await freshBus();
  const flow = await working(bus, "later", async (_, { step, sleep }) => {
    const early = step("early", () => giveUp("no"));
    await sleep("meanwhile", "50ms");
    await early;
  });
  await expect((await flow.start()).result()).rejects.toThrow('The step "early" failed');
});

test("a sleeping run holds no worker", async () => {
  const { bus } = await freshBus();
  const flow = await working(bus, "nap", (length, run) => run.sleep("nap", length), { work: { concurrency: 1 } });
  const long = await flow.start("1h");
  await untilStatus(long, "waiting");
  await (await flow.start("1ms")).result();
  const [{ wakeAt, startedAt }] = (await long.info()).steps;
  expect(wakeAt - startedAt).toBe(3_600_000);
  await expect(long.result({ timeout: "20ms" })).rejects.toMatchObject({ code: "timeout" });
  await expect(long.result({ signal: AbortSignal.timeout(20) })).rejects.toMatchObject({ name: "TimeoutError" });
});

test("the critical path is the chain that the run waited for", async () => {
  const { bus } = await freshBus();
  const slow = gate();
  const flow = await working(bus, "build", async (_, run) => {
    await run.step("fetch", () => {});
    await Promise.all([
      run.step("compile", slow.pass).then(() => run.step("link", () => {})),
      run
        .step("lint", () => {})
        .then(() => run.step("report", () => {}))
        .then(() => slow.open()),
    ]);
    await run.step("ship", () => {});
  });
  const run = await flow.start();
  await run.result();
  expect((await run.info()).criticalPath).toEqual(["fetch", "compile", "link", "ship"]);
});

test("a mistake in a workflow fails the run with an error that names it", async () => {
  const { bus } = await freshBus({ limits: { maxEventBytes: 1000 } });
  let calls = 0;
  const mistakes = {
    '"a" is used twice': (run) => run.step("a", () => 1).then(() => run.step("a", () => 2)),
    'step "set" cannot be written as JSON: "ids" is a Set': (run) =>
      run.step("set", () => ({ n: calls++, ids: new Set() })),
    'step "big" is 2002 bytes': (run) => run.step("big", () => "x".repeat(2000)),
    "result of the workflow cannot be written as JSON": () => Number.NaN,
    'step has no option "retries"': (run) => run.step("a", () => 1, { retries: 2 }),
    '"soon" is not a duration': (run) => run.sleep("a", "soon"),
    '"orders.>" is not a pattern': (run) => run.waitFor("orders.>"),
    'There is no workflow "nobody"': (run) => run.child("a", "nobody", null),
    "a\uFFFDb": () => Promise.reject(new Error("a\0b")),
  };
  const flow = await working(bus, "wrong", (which, run) => mistakes[which](run));
  for (const message of Object.keys(mistakes))
    await expect((await flow.start(message)).result()).rejects.toThrow(message);
  expect(calls).toBe(1);
  expect(() => bus.workflow("a.b", () => {})).toThrow('"a.b" is not a workflow name');
  await expect(bus.workflow("wrnog").start()).rejects.toThrow('There is no workflow "wrnog"');
  await expect(bus.run(999).result()).rejects.toMatchObject({ code: "not_found" });
});
