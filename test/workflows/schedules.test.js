import { expect, test } from "vitest";
import { cronTicker } from "../../src/workflows/cron.ts";
import { freshBus, openBus } from "../support/gateway.js";
import { maintain, working } from "./setup.js";

const ticksOf = async (bus, topic) =>
  (await bus.history(topic, { limit: 10_000 })).events.map(({ headers }) => Date.parse(headers["pgcast-tick"]));

test("each tick fires once, however many processes run", async () => {
  const { bus, url, sql } = await freshBus({ maintenance: false });
  await bus.schedule("beat").create({ cron: "* * * * * *", publish: "beat", missed: "all" });
  await sql`update pgcast.schedules set next_at = next_at - interval '500 seconds'`;
  const { nextAt } = await bus.schedule("beat").info();
  await Promise.all([openBus(url), openBus(url), openBus(url)]);
  await expect.poll(async () => (await ticksOf(bus, "beat")).length).toBeGreaterThan(501);
  expect([await bus.schedule("beat").cancel(), await bus.schedule("beat").cancel()]).toEqual([true, false]);
  const ticks = await ticksOf(bus, "beat");
  expect(ticks).toEqual(ticks.map((_, n) => nextAt.getTime() + 1000 * n));
});

test("ticks missed while all were down follow the policy, even if the schedule is set again on starting", async () => {
  const { bus, url, sql } = await freshBus({ maintenance: false });
  // Twelve hours from now, so that no tick is on time while the test runs.
  const cron = `0 ${(new Date().getUTCHours() + 12) % 24} * * *`;
  const declare = () =>
    Promise.all(
      ["once", "skip", "all"].map((missed) => bus.schedule(missed).create({ cron, missed, publish: missed })),
    );
  expect(await declare()).toEqual([true, true, true]);
  const [{ nextAt }] = await bus.schedules();
  await sql`update pgcast.schedules set next_at = next_at - interval '72 hours'`;
  expect(await declare()).toEqual([false, false, false]);

  await openBus(url);
  await expect.poll(() => bus.schedules()).toMatchObject([{ nextAt }, { nextAt }, { nextAt }]);
  const counts = await Promise.all(["once", "skip", "all"].map(async (topic) => (await ticksOf(bus, topic)).length));
  expect(counts).toEqual([1, 0, 3]);
});

test("a one-off schedule sends a message or starts a workflow, once, and not if it is cancelled or paused", async () => {
  const { bus, sql } = await freshBus();
  await bus.queue("mail").create();
  const flow = await working(bus, "greet", (name) => `hello ${name}`);
  const at = new Date();
  await sql.begin(async (tx) => {
    await bus.schedule("never").create({ at, send: "mail", data: "never", tx });
    await bus.schedule("never").cancel({ tx });
  });
  await bus.schedule("held").create({ at: "2100-01-01", send: "mail", data: "held" });
  await bus.schedule("held").pause();
  await bus.schedule("held").create({ at, send: "mail", data: "held" });
  await bus.schedule("mail").create({ at, send: "mail", data: { to: "ada" } });
  await bus.schedule("run").create({ at, start: flow, data: "ada" });

  await expect.poll(() => flow.runs()).toMatchObject([{ status: "completed", key: `run@${at.toISOString()}` }]);
  await expect.poll(() => bus.schedule("mail").info()).toMatchObject({ nextAt: null, lastAt: at });
  await bus.schedule("mail").create({ at, send: "mail", data: { to: "ada" } });
  expect(await bus.queue("mail").pop({ limit: 5 })).toMatchObject([
    { data: { to: "ada" }, headers: { "pgcast-schedule": "mail" } },
  ]);
  await bus.schedule("held").resume();
  expect(await bus.queue("mail").pop({ limit: 5, wait: "20s" })).toMatchObject([{ data: "held" }]);

  await bus.schedule("ancient").create({ at: "2001-01-01", send: "mail" });
  await expect.poll(() => maintain(sql).then(() => bus.schedules())).toHaveLength(3);
  expect(await bus.queue("mail").peek()).toEqual([]);
});

test("a tick whose queue is gone says so, and fires once the queue is back", async () => {
  const { bus, url } = await freshBus({ maintenance: false });
  const queue = bus.queue("mail");
  await queue.create();
  await bus.schedule("s").create({ at: new Date(), send: "mail" });
  await queue.drop();
  await openBus(url);
  await expect.poll(async () => (await bus.schedule("s").info()).lastError).toContain('no queue "mail"');
  await queue.create();
  expect(await queue.read({ wait: "20s" })).toHaveLength(1);
});

test("02:30 in Berlin fires once on each day that the clocks change, from whatever moment it is asked", () => {
  const next = cronTicker("30 2 * * *", "Europe/Berlin");
  for (const ticks of [
    ["2027-03-27T01:30Z", "2027-03-28T01:00Z", "2027-03-29T00:30Z"],
    ["2027-10-30T00:30Z", "2027-10-31T00:30Z", "2027-11-01T01:30Z"],
  ].map((times) => times.map((time) => new Date(time)))) {
    for (let now = ticks[0].getTime(); now < ticks[2]; now += 600_000) {
      expect(next(new Date(now + 1))).toEqual(ticks.find((tick) => tick > now));
    }
  }
});

test("a bad schedule is refused by name", async () => {
  const { bus } = await freshBus();
  for (const [options, message] of [
    [{ cron: "61 * * * *", publish: "a" }, '"61 * * * *" is not a cron line: Invalid value for minute: 61'],
    [{ cron: "2030-01-01T00:00:00", publish: "a" }, "is not a cron line"],
    [{ cron: "", publish: "a" }, '"" is not a cron line'],
    [{ cron: "0 0 30 2 *", publish: "a" }, '"0 0 30 2 *" never comes due'],
    [{ cron: "@daily", timezone: "Mars/Base", publish: "a" }, '"Mars/Base"'],
    [{ cron: "@daily", at: new Date(), publish: "a" }, "one timing"],
    [{ cron: "@daily", publish: "a", send: "b" }, "one thing"],
    [{ cron: "@daily", publish: "$workflow.x" }, "reserved"],
    [{ cron: "@daily", send: "typo" }, 'no queue "typo"'],
    [{ cron: "@daily", start: "typo" }, 'no workflow "typo"'],
  ]) {
    await expect(bus.schedule("s").create(options)).rejects.toThrow(message);
  }
  expect(await bus.schedules()).toEqual([]);
});
