import { expect, test } from "vitest";
import { freshBus } from "../support/gateway.js";
import { fromTo } from "../support/lists.js";

async function take(events, count) {
  const taken = [];
  for await (const event of events) if (taken.push(event) === count) break;
  return taken;
}

test("a loop gets the matching events after its cursor, and leaving it ends the subscription", async () => {
  const { bus } = await freshBus();
  await bus.publish("orders.old", 0);
  const since = await bus.cursor();
  const { id } = await bus.publish("orders.created", { total: 1 }, { headers: { a: "b" } });
  await bus.publish("users.created", 2);
  const events = bus.subscribe("orders.#", { since });
  await bus.publish("orders", 3);
  const [first, second] = await take(events, 2);
  expect(first).toEqual({ id, topic: "orders.created", data: { total: 1 }, headers: { a: "b" } });
  expect([first.json, second.data]).toEqual(['{"total":1}', 3]);
  expect(await events.next()).toMatchObject({ done: true });
});

test("one subscriber's changes to an event do not reach another", async () => {
  const { bus } = await freshBus();
  await bus.publish("t", { n: 1 });
  const [mine] = await take(bus.subscribe("t", { replay: "all" }), 1);
  mine.data.n = 2;
  expect(await take(bus.subscribe("t", { replay: "all" }), 1)).toMatchObject([{ data: { n: 1 } }]);
});

test("a loop ends quietly on its signal, and when the bus closes", async () => {
  const { bus } = await freshBus();
  const aborter = new AbortController();
  const [aborted, closed] = [take(bus.subscribe("t", { signal: aborter.signal }), 1), take(bus.subscribe("t"), 1)];
  aborter.abort();
  expect(await aborted).toEqual([]);
  await bus.close();
  expect(await closed).toEqual([]);
  expect(() => bus.subscribe("t")).toThrow("closed");
  await expect(bus.publish("t", 1)).rejects.toMatchObject({ code: "closed" });
});

test("a gap throws, unless onGap takes it", async () => {
  const { bus } = await freshBus();
  await expect(take(bus.subscribe("t", { since: 9e15 }), 1)).rejects.toMatchObject({ code: "gap" });
  const gaps = [];
  const events = bus.subscribe("t", { since: 9e15, onGap: (gap) => gaps.push(gap) });
  await events.ready;
  await bus.publish("t", "after");
  expect(await take(events, 1)).toMatchObject([{ data: "after" }]);
  expect(gaps).toMatchObject([{ reason: "unknown_cursor" }]);
});

test("a loop that falls behind everything in memory misses nothing", async () => {
  const { bus } = await freshBus();
  const [slow, fast] = [bus.subscribe("t"), bus.subscribe("t")];
  await Promise.all([slow.ready, fast.ready]);
  const pad = "x".repeat(100_000);
  const keptUp = take(fast, 150);
  for (const n of fromTo(1, 150)) await bus.publish("t", { n, pad });
  await keptUp;
  expect((await take(slow, 150)).map(({ data }) => data.n)).toEqual(fromTo(1, 150));
});

test("closing finishes the publishes in flight", async () => {
  const { bus, sql } = await freshBus();
  const publishes = fromTo(1, 20).map((n) => bus.publish("t", n));
  await bus.close();
  await Promise.all(publishes);
  expect(await sql`select count(*)::integer from pgcast.log`).toEqual([{ count: 20 }]);
});

test("a callback where options belong is refused, with the loop to write instead", async () => {
  const { bus } = await freshBus();
  expect(() => bus.subscribe("t", console.log)).toThrow(/takes no callback.*for await/);
  await expect(bus.transaction((tx) => bus.publish("t", 1, tx))).rejects.toThrow("must be an object, not a function.");
});
