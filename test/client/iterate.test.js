import { expect, test } from "vitest";
import { watchNetwork } from "./network.js";
import { collect, numbers, setup } from "./setup.js";

async function take(subscription, count) {
  const data = [];
  for await (const event of subscription) if (data.push(event.data) === count) break;
  return data;
}

test("a loop gets events in order, and leaving it closes the subscription", async () => {
  const { bus, connect } = await setup();
  const network = watchNetwork();
  const subscription = connect(network).subscribe("a");
  await subscription.ready;
  await bus.publishBatch(numbers(3).map((data) => ({ topic: "a", data })));

  expect(await take(subscription, 2)).toEqual([1, 2]);
  await expect.poll(network.open).toEqual([]);
});

test("closing ends a loop that is waiting", async () => {
  const { connect } = await setup();
  const client = connect();
  const subscription = client.subscribe("a");
  const loop = take(subscription, 1);
  await subscription.ready;
  client.close();
  expect(await loop).toEqual([]);
});

test("a stalled loop leaves the shared connection, holds up nobody and misses nothing", async () => {
  const { bus, connect } = await setup();
  const network = watchNetwork();
  const client = connect(network);
  const stalled = client.subscribe("*");
  const other = collect(client, "a");
  await other.ready;

  await bus.publishBatch(numbers(6000).map((data) => ({ topic: "a", data })));

  await expect.poll(() => other.data.length).toBe(6000);
  await expect.poll(network.open).toEqual([["a"]]);
  expect(await take(stalled, 6000)).toEqual(numbers(6000));
  expect(other.data).toEqual(numbers(6000));
});

test("a stalled loop that is alone stops reading, whether events are many or large", async () => {
  const { bus, connect } = await setup();
  const padding = "x".repeat(500_000);
  await bus.publishBatch(numbers(3000).map((n) => ({ topic: "many", data: [n] })));
  await bus.publishBatch(numbers(24).map((n) => ({ topic: "large", data: [n, padding] })));

  for (const [topic, count, held] of [
    ["many", 3000, 1000],
    ["large", 24, 8],
  ]) {
    let read = 0;
    const stalled = connect(watchNetwork(() => read++)).subscribe(topic, { replay: "all" });
    // A reader that is held back by nothing shows how long reading everything takes.
    await collect(connect(watchNetwork(() => {})), topic, { replay: "all" }).ready;
    await expect.poll(() => read).toBeGreaterThanOrEqual(held);
    expect(read).toBeLessThan(held + 8);
    expect((await take(stalled, count)).map(([n]) => n)).toEqual(numbers(count));
  }
});

test("a stored cursor stays behind what the loop has not taken", async () => {
  const { bus, connect } = await setup();
  await bus.publishBatch(numbers(5).map((data) => ({ topic: "a", data })));
  const stored = new Map();
  const options = { replay: "all", storage: { getItem: (key) => stored.get(key), setItem: stored.set.bind(stored) } };
  const first = connect().subscribe("a", options);
  await first.ready;

  expect(await take(first, 2)).toEqual([1, 2]);
  expect([...stored.values()]).toEqual([String(first.cursor)]);
  expect(await take(connect().subscribe("a", options), 3)).toEqual([3, 4, 5]);
});

test("a loop throws a refusal, and a gap unless onGap is given", async () => {
  const { bus, connect } = await setup();
  const client = connect();
  const since = 9_000_000_000_000_000;
  await expect(take(client.subscribe("a*"), 1)).rejects.toMatchObject({ code: "invalid_pattern" });
  await expect(take(client.subscribe("a", { since }), 1)).rejects.toMatchObject({ code: "gap" });

  const onGap = (gap) => bus.publish("a", gap);
  expect(await take(client.subscribe("a", { since, onGap }), 1)).toEqual([{ reason: "unknown_cursor" }]);
});
