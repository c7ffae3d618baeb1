import { getEventListeners } from "node:events";
import fc from "fast-check";
import { createClient } from "pgcast/client";
import { expect, test } from "vitest";
import { watchNetwork } from "./network.js";
import { collect, numbers, setup } from "./setup.js";

test("subscriptions made together share one request, and each gets only its own events", async () => {
  const { bus, connect } = await setup();
  const network = watchNetwork();
  const client = connect(network);
  const orders = collect(client, "orders.**");
  const created = collect(client, ["*.created", "orders.created"]);
  await Promise.all([orders.ready, created.ready]);

  for (const topic of ["orders", "users.created", "other", "orders.created"]) await bus.publish(topic, topic);

  await expect.poll(() => orders.data).toEqual(["orders", "orders.created"]);
  expect(created.data).toEqual(["users.created", "orders.created"]);
  expect(network.streams).toHaveLength(1);
});

test("a later subscription starts from now and joins the shared connection, and leaves it when closed", async () => {
  const { bus, connect } = await setup();
  const network = watchNetwork();
  const client = connect(network);
  const a = collect(client, "a");
  await a.ready;
  await bus.publish("b", "before");
  const b = collect(client, "b");
  await b.ready;
  await bus.publish("b", "after");

  await expect.poll(() => b.data).toEqual(["after"]);
  await expect.poll(network.open).toEqual([["a", "b"]]);
  b.close();
  await expect.poll(network.open).toEqual([["a"]]);
  a.close();
  await expect.poll(network.open).toEqual([]);
  expect(client.state).toBe("idle");
});

test("each subscription has its own since and replay, even on the same topics", async () => {
  const { bus, connect } = await setup();
  const ids = [];
  for (const n of numbers(6)) ids.push((await bus.publish(n % 2 ? "n.odd" : "n.even", n)).id);
  const network = watchNetwork();
  const client = connect(network);
  const all = [
    collect(client, "n.*"),
    collect(client, "n.*", { since: ids[2] }),
    collect(client, "n.*", { since: new Date(Date.now() - 60_000) }),
    collect(client, "n.*", { replay: "last" }),
    collect(client, "n.odd", { replay: 2 }),
    collect(client, "n.even", { replay: 2 }),
  ];
  await Promise.all(all.map(({ ready }) => ready));
  await bus.publish("n.odd", 7);

  await expect
    .poll(() => all.map(({ data }) => data))
    .toEqual([[7], [4, 5, 6, 7], numbers(7), [5, 6, 7], [3, 5, 7], [4, 6]]);
  await expect.poll(network.open).toHaveLength(1);
});

test("a long replay does not hold up live events for the others", async () => {
  const { bus, connect } = await setup();
  await bus.publishBatch(numbers(10).map((data) => ({ topic: "a", data })));
  let release;
  const held = new Promise((resolve) => {
    release = resolve;
  });
  const client = connect(watchNetwork((frame, { query }) => query.has("replay") && frame.includes('"data":5') && held));
  const live = collect(client, "a");
  await live.ready;
  const replaying = collect(client, "a", { replay: "all" });
  await expect.poll(() => replaying.data).toEqual(numbers(4));

  await bus.publish("a", 11);
  await expect.poll(() => live.data).toEqual([11]);
  release();
  await replaying.ready;
  await bus.publish("a", 12);

  await expect.poll(() => replaying.data).toEqual(numbers(12));
  await expect.poll(() => live.data).toEqual([11, 12]);
});

test("where means the same whether the gateway or the shared connection applies it", async () => {
  const { bus, connect } = await setup();
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 2 },
      fc.constantFrom(1, "1", null, false),
      fc.array(tie("value"), { maxLength: 2 }),
      fc.dictionary(fc.constantFrom("a", "length", "0"), tie("value"), { maxKeys: 2, noNullPrototype: true }),
    ),
  }));
  const filters = fc.sample(value, { seed: 1, numRuns: 60 }).filter((where) => where && typeof where === "object");
  const shared = watchNetwork();
  const client = connect(shared);
  const together = filters.map((where) => collect(client, "a", { where }));
  await Promise.all(together.map(({ ready }) => ready));
  const { id } = await bus.publish("a", "first");
  await bus.publishBatch(
    [...fc.sample(value, { seed: 2, numRuns: 300 }), ...filters].map((data) => ({ topic: "a", data })),
  );

  for (const [index, where] of filters.entries()) {
    const network = watchNetwork();
    const alone = collect(connect(network), "a", { where, since: id });
    await expect.poll(() => alone.data).toContainEqual(where);
    expect(network.streams[0].query.get("where")).toBe(JSON.stringify(where));
    await expect.poll(() => together[index].data).toEqual(alone.data);
    alone.close();
  }
  expect(shared.streams).toHaveLength(1);
});

test("json is the exact text that was published", async () => {
  const { gateway, connect } = await setup();
  const seen = collect(connect(), "#");
  await seen.ready;
  const texts = ['{"id":9007199254740993123,"headers":{"data":1.10}}', '"a\\n,\\"headers\\":{"', "null"];
  const headers = { a: ',"headers":{', headers: "é" };
  const body = `[${texts.map((text) => `{"topic":"\\"data\\":","headers":${JSON.stringify(headers)},"data":${text}}`)}]`;
  await fetch(`${gateway.url}/events`, { method: "POST", headers: { "content-type": "application/json" }, body });

  await expect.poll(() => seen.events.map(({ json }) => json)).toEqual(texts);
  expect(seen.events[2]).toEqual({ id: seen.cursor, topic: '"data":', data: null, headers, json: "null" });
});

test("callbacks that throw, reject or close a subscription harm nothing else", async () => {
  const { bus, connect } = await setup();
  const errors = [];
  const client = connect({ onError: (error) => errors.push(error.message) });
  client.subscribe("a", ({ data }) => {
    throw new Error(`threw ${data}`);
  });
  client.subscribe("a", ({ data }) => Promise.reject(new Error(`rejected ${data}`)));
  client.subscribe("a", () => closed.close());
  const closed = collect(client, "a");
  const healthy = collect(client, "a");
  await healthy.ready;

  await bus.publishBatch(numbers(2).map((data) => ({ topic: "a", data })));

  await expect.poll(() => errors.toSorted()).toEqual(["rejected 1", "rejected 2", "threw 1", "threw 2"]);
  expect(healthy.data).toEqual([1, 2]);
  expect(closed.data).toEqual([]);
});

test("a subscription that the gateway refuses fails alone, with the gateway's advice", async () => {
  const { bus, connect } = await setup();
  const errors = [];
  const network = watchNetwork();
  const client = connect({ ...network, onError: (error) => errors.push(error.code) });
  const [a, bad, b, empty] = ["a", "orders.>", "b", []].map((patterns) => collect(client, patterns));
  const early = collect(client, "a", { since: "yesterday" });

  await expect(bad.ready).rejects.toMatchObject({
    code: "invalid_pattern",
    message: expect.stringContaining("orders.#"),
  });
  await expect(empty.ready).rejects.toMatchObject({ code: "invalid_pattern" });
  await expect(early.ready).rejects.toMatchObject({ code: "invalid_cursor" });
  await Promise.all([a.ready, b.ready]);
  await bus.publish("b", 1);

  await expect.poll(() => b.data).toEqual([1]);
  await expect.poll(network.open).toEqual([["a", "b"]]);
  expect(errors.toSorted()).toEqual(["invalid_cursor", "invalid_pattern", "invalid_pattern"]);
});

test("more patterns than one stream may have are spread over several", async () => {
  const { bus, connect } = await setup();
  const network = watchNetwork();
  const client = connect(network);
  const all = numbers(150).map((n) => collect(client, `t.${n}`));
  await Promise.all(all.map(({ ready }) => ready));

  await bus.publishBatch(numbers(150).map((n) => ({ topic: `t.${n}`, data: n })));

  await expect.poll(() => all.flatMap(({ data }) => data)).toEqual(numbers(150));
  expect(network.open()).toHaveLength(2);
  expect(network.streams).toHaveLength(3);
});

test("a gap is told only to the subscription that has it, which then goes on", async () => {
  const { bus, connect } = await setup();
  const gaps = [];
  const errors = [];
  const client = connect({ onError: (error) => errors.push(error.code) });
  const since = 9_000_000_000_000_000;
  const all = [
    collect(client, "a", { onGap: () => gaps.push("wrongly") }),
    collect(client, "a", { since, onGap: (gap) => gaps.push(gap.reason) }),
    collect(client, "a", { since }),
  ];
  await Promise.all(all.map(({ ready }) => ready));

  await bus.publish("a", 1);

  await expect.poll(() => all.map(({ data }) => data)).toEqual([[1], [1], [1]]);
  expect(gaps).toEqual(["unknown_cursor"]);
  expect(errors).toEqual(["gap"]);
});

test("signals close a subscription or the client, and are let go of", async () => {
  const { connect } = await setup();
  const [whole, one, unused] = [new AbortController(), new AbortController(), new AbortController()];
  const states = [];
  const network = watchNetwork();
  const client = connect({ ...network, signal: whole.signal, onState: (state) => states.push(state) });
  collect(client, "never", { signal: AbortSignal.abort() });
  collect(client, "a", { signal: one.signal });
  await collect(client, "b", { signal: unused.signal }).ready;

  one.abort();
  await expect.poll(network.open).toEqual([["b"]]);
  whole.abort();

  await expect.poll(network.open).toEqual([]);
  expect(network.streams[0].query.getAll("topic")).toEqual(["a", "b"]);
  expect(states).toEqual(["connecting", "live", "closed"]);
  expect(getEventListeners(unused.signal, "abort")).toEqual([]);
  expect(() => client.subscribe("a")).toThrow(expect.objectContaining({ code: "closed" }));
});

test.each([undefined, "/bus", "localhost:8080"])("the address %s is refused by name", (url) => {
  expect(() => createClient({ url })).toThrow(`url: "${url}" is not an address`);
});
