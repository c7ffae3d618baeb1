import { expect, test } from "vitest";
import { freshDatabase } from "../support/database.js";
import { NO_POLL, openBus } from "../support/gateway.js";
import { range } from "../support/lists.js";
import { follow, proxyTo, retrying, terminateBackends } from "./setup.js";

/** `bus` reaches the database through `proxy`, and `direct` does not. */
async function behindProxy(options) {
  const { url, sql } = await freshDatabase();
  const proxy = await proxyTo(url);
  const bus = await openBus(proxy.url, options);
  const direct = await openBus(url, { maintenance: false });
  await direct.queue("jobs").create({ bindings: ["news"], lease: "1s", maxAttempts: 100 });
  return { proxy, bus, direct, sql };
}

test.each([
  ["cut", ({ proxy }) => proxy.cut()],
  ["terminated", ({ sql }) => terminateBackends(sql)],
  ["silently dropped", ({ proxy }) => proxy.forget()],
])("once every connection is %s, streams, workers and publishing go on with no poll to help", async (_, fault) => {
  const world = await behindProxy(NO_POLL);
  const { bus, sql } = world;
  const seen = await follow(bus);
  const worked = new Set();
  await bus.work("jobs", ({ data }) => void worked.add(data));
  // Fills the pool, so that it has many dead connections to get over.
  await Promise.all(range(10).map(() => bus.queues()));

  await fault(world);
  await sql`select pgcast.publish('news', '"meanwhile"')`;
  await expect.poll(() => seen.data).toEqual(["meanwhile"]);
  await retrying(() => bus.publish("news", "after", { key: "after" }));
  await expect.poll(() => seen.data).toEqual(["meanwhile", "after"]);
  await expect.poll(() => worked).toEqual(new Set(["meanwhile", "after"]));
});

test("a slow link delays its own subscribers and loses nothing", async () => {
  const { proxy, bus, direct } = await behindProxy();
  const seen = await follow(bus);
  proxy.delay(100);
  for (const data of range(20)) await direct.publish("news", data);
  await expect.poll(() => seen.data).toEqual(range(20));
  proxy.delay(0);
});

test("when the answer to a commit is lost, a retry with the same key publishes and sends once", async () => {
  const { proxy, bus, direct } = await behindProxy();
  const calls = [
    () => bus.publish("news", "event", { key: "k1" }),
    () => bus.queue("jobs").send("sent", { key: "k2" }),
  ];
  for (const [index, call] of calls.entries()) {
    proxy.loseAnswerTo(`"k${index + 1}"`);
    await expect(call()).rejects.toMatchObject({ code: "unavailable", retryable: true });
    expect(await call()).toEqual({ id: expect.any(Number), duplicate: true });
  }
  expect((await direct.history("#")).events).toHaveLength(1);
  expect((await direct.queue("jobs").read({ limit: 9 })).map(({ data }) => data)).toEqual(["event", "sent"]);
});

test("when the answer to a transactional handler's commit is lost, it has still taken effect once", async () => {
  const { proxy, bus, direct, sql } = await behindProxy();
  await sql`create table effects (data text)`;
  await direct.queue("jobs").send("only");
  const handler = async ({ data }, { tx }) => {
    await tx`insert into effects values (${data})`;
    proxy.loseAnswerTo("commit\0");
  };
  const worker = await bus.work("jobs", handler, { transactional: true });

  await expect.poll(() => bus.errors).toContainEqual(expect.objectContaining({ doing: "handling" }));
  await worker.stop();
  expect(await sql`select from pgcast.queued`).toHaveLength(0);
  expect(await sql`select from effects`).toHaveLength(1);
});

test("a bus closes while the network lets nothing through", async () => {
  const { proxy, bus } = await behindProxy();
  await follow(bus);
  proxy.blackhole();
  const refused = expect(bus.cursor()).rejects.toThrow(/unavailable|closed/);
  await bus.close();
  await refused;
  proxy.blackhole(false);
});
