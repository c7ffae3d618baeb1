import { expect, test } from "vitest";
import { rawJson } from "../../src/index.ts";
import { gate } from "../support/gate.js";
import { freshBus } from "../support/gateway.js";
import { maintain, stepsOf, untilStatus, working } from "./setup.js";

test("a wait gets the matching event, whether it came before or after the run got there", async () => {
  const { bus } = await freshBus();
  const before = gate();
  const flow = await working(bus, "order", async ({ id }, run) => {
    await run.step("reserve", before.pass);
    const { topic, json, headers } = await run.waitFor("orders.*.paid", { where: { id } });
    return [topic, json, headers];
  });
  await bus.publish("orders.old.paid", { id: 1 });
  const [early, late] = [await flow.start({ id: 1 }), await flow.start({ id: 2 })];
  await bus.publish("orders.eu.paid", rawJson('{"id":1,"cents":12345678901234567890}'), { headers: { a: "b" } });
  before.open();
  expect(await early.result()).toEqual(["orders.eu.paid", '{"id":1,"cents":12345678901234567890}', { a: "b" }]);

  await untilStatus(late, "waiting");
  await bus.publishBatch([
    { topic: "orders.eu.paid", data: { id: 3 } },
    { topic: "orders.eu.shipped", data: { id: 2 } },
    { topic: "orders.us.paid", data: rawJson('{"id":2.0}') },
  ]);
  expect((await late.result())[0]).toBe("orders.us.paid");
  expect(bus.errors).toEqual([]);
});

test("no run misses an event that is published as it starts to wait", async () => {
  const { bus, sql } = await freshBus();
  const flow = await working(bus, "race", async (n, run) => {
    await run.step("tell", () => {
      const publish = (tx) => bus.publish(`answer.${n % 3}`, { n, nested: [n] }, { tx });
      setTimeout(() => (n % 2 ? publish() : sql.begin(publish)), 2 * n);
    });
    const [pattern, where] = [
      ["#", { nested: [n] }],
      ["answer.*", { n }],
      [`answer.${n % 3}`, { n }],
    ][n % 3];
    return (await run.waitFor(pattern, { where })).data.n;
  });
  const numbers = Array.from({ length: 60 }, (_, n) => n);
  expect(await Promise.all(numbers.map(async (n) => (await flow.start(n)).result()))).toEqual(numbers);
  expect(await sql`select * from pgcast.waits`).toEqual([]);
});

test("an event that was published before the wait began and commits after it is not missed", async () => {
  const { bus, sql } = await freshBus();
  const flow = await working(bus, "slow", async (_, run) => (await run.waitFor("go")).data);
  const { run } = await sql.begin(async (tx) => {
    await bus.publish("go", "late", { tx });
    const run = await flow.start();
    await untilStatus(run, "waiting");
    return { run };
  });
  expect(await run.result()).toBe("late");
});

test("waiting again gets the next event, and a timeout gives null even if the event comes before a worker does", async () => {
  const { bus, sql } = await freshBus();
  const fn = async (timeout, run) => {
    const votes = [];
    for (;;) {
      const vote = await run.waitFor("vote", { timeout });
      if (!vote) return votes;
      votes.push(vote.data);
    }
  };
  const flow = bus.workflow("votes", fn);
  const run = await flow.start("1h");
  await bus.publishBatch([1, 2, 3].map((data) => ({ topic: "vote", data })));
  const worker = await flow.work();
  await expect.poll(() => stepsOf(run)).toMatchObject({ "vote (4)": "waiting" });
  await untilStatus(run, "waiting");
  await worker.stop();

  // The hour passes.
  await sql`update pgcast.waits set until_id = until_id - 3600e6`;
  await sql`update pgcast.steps set wake_at = wake_at - interval '1 hour'`;
  await sql`update pgcast.queued set run_at = now()`;
  await bus.publish("vote", 4);
  await flow.work();
  expect(await run.result()).toEqual([1, 2, 3]);
  expect(await (await flow.start("10ms")).result()).toEqual([]);
});

test("a wait fails if its event may have been trimmed, but not for other topics, from now, or once it is waiting", async () => {
  const { bus, sql } = await freshBus();
  const flow = bus.workflow(
    "trim",
    async ([pattern, from], run) => (await run.waitFor(pattern, { from, where: 2 })).data,
  );
  const [lost, other, fresh] = await Promise.all(
    [["brief.*"], ["kept"], ["brief.*", "now"]].map(([pattern, from = "start"]) => flow.start([pattern, from])),
  );
  async function publishAndTrim(data) {
    await bus.publish("brief.a", data);
    await bus.setRetention("brief.#", "1ms");
    await expect.poll(() => maintain(sql).then(() => bus.history("brief.a"))).toMatchObject({ events: [] });
    await bus.setRetention("brief.#", null);
  }
  await publishAndTrim(2);
  const worker = await flow.work();
  await expect(lost.result()).rejects.toThrow('Retention has trimmed events of "brief.*"');
  await Promise.all([untilStatus(other, "waiting"), untilStatus(fresh, "waiting")]);

  await worker.stop();
  await publishAndTrim(1);
  await publishAndTrim(2);
  await bus.publish("kept", 2);
  await flow.work();
  expect([await other.result(), await fresh.result()]).toEqual([2, 2]);
});
