import { expect, test } from "vitest";
import { freshBus, freshGateway, openBus } from "../support/gateway.js";
import { liveStream } from "../support/stream.js";

const topicsLeft = async (sql) => (await sql`select topic from pgcast.log order by id`).map((row) => row.topic);
const gaps = (stream) => stream.frames.filter((frame) => frame.event === "pgcast:gap");
const publishOn = (bus, ...topics) => bus.publishBatch(topics.map((topic) => ({ topic, data: topic })));

test("events are kept for 24 hours, unless the most specific pattern says longer or shorter", async () => {
  const { bus, sql } = await freshBus();
  expect(await bus.retention()).toEqual([{ pattern: null, keep: "24h" }]);
  await bus.setRetention("audit.#", "7d");
  await bus.setRetention("audit.*.noise", "1ms");
  await publishOn(bus, "audit.login", "audit.login.noise", "plain");
  await expect.poll(() => topicsLeft(sql)).toEqual(["audit.login", "plain"]);
  await bus.setRetention(null, "1ms");
  await expect.poll(() => topicsLeft(sql)).toEqual(["audit.login"]);
  await bus.setRetention("audit.#", null);
  await expect.poll(() => topicsLeft(sql)).toEqual([]);
});

test("a client whose events were trimmed is told once, and gets what there is", async () => {
  const { bus, sql, base } = await freshGateway();
  const [seen] = await publishOn(bus, "t.kept", "t.gone", "t.kept");
  await bus.setRetention("t.gone", "1ms");
  await expect.poll(() => topicsLeft(sql)).toEqual(["t.kept", "t.kept"]);
  // Until the gateway hears of the trim it still has the event in memory, and nothing is missing.
  const resume = (topic, id) => liveStream(`${base}/events?topic=${topic}`, { "last-event-id": String(id) });
  await expect.poll(async () => gaps(await resume("t.*", seen.id))).toHaveLength(1);

  const stream = await resume("t.*", seen.id);
  await publishOn(bus, "t.new");
  await expect.poll(() => stream.data).toEqual(["t.kept", "t.new"]);
  expect(stream.frames.slice(0, 2)).toMatchObject([
    { event: "pgcast:open", id: undefined },
    { event: "pgcast:gap", data: '{"reason":"trimmed"}' },
  ]);
  const afterGap = await resume("t.*", gaps(stream)[0].id);
  expect([gaps(afterGap), afterGap.data]).toEqual([[], ["t.kept", "t.new"]]);

  expect(gaps(await resume("t.kept", seen.id))).toEqual([]);
  expect(gaps(await liveStream(`${base}/events?topic=t.*&replay=all`))).toEqual([]);
  expect(await bus.history("t.*", { since: seen.id })).toMatchObject({ gap: true });
  expect(await bus.history("t.kept", { since: seen.id })).toMatchObject({ gap: false });
});

test("the cursor and ids stay right when retention has emptied the log", async () => {
  const { bus, url, sql } = await freshBus({ retention: "1ms" });
  const [before, last] = await publishOn(bus, "t", "t");
  await expect.poll(() => topicsLeft(sql)).toEqual([]);
  await bus.close();

  const restarted = await openBus(url, { retention: "1h" });
  expect(await restarted.cursor()).toBe(last.id);
  const upToDate = restarted.subscribe("t", { since: last.id });
  const { id } = await restarted.publish("t", "next");
  expect(id).toBeGreaterThan(last.id);
  expect((await upToDate.next()).value).toMatchObject({ id, data: "next" });
  await expect(restarted.subscribe("t", { since: before.id }).next()).rejects.toMatchObject({ code: "gap" });
});

test("a trim in progress holds up no publish", async () => {
  const { bus, sql } = await freshBus({ maintenance: false, retention: "1ms" });
  await publishOn(bus, "t", "t");
  await sql.begin(async (tx) => {
    await tx`select pgcast.tidy()`;
    expect(await tx`select count(*)::integer from pgcast.log`).toEqual([{ count: 0 }]);
    await sql`select pgcast.publish('t', '1')`;
    await bus.publish("t", 2);
  });
  expect((await bus.history("t")).events).toMatchObject([{ data: 1 }, { data: 2 }]);
});
