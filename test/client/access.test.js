import { expect, test } from "vitest";
import { watchNetwork } from "./network.js";
import { collect, secret, setup, tokenFor } from "./setup.js";

const quiet = { onError() {} };

test("a pattern outside the grant fails alone, at once or when a renewed token drops it", async () => {
  const { bus, connect } = await setup({ secret });
  const tokens = [await tokenFor({ subscribe: ["a", "b"] }, "3s"), await tokenFor({ subscribe: ["a"] })];
  const errors = [];
  const client = connect({ token: () => tokens.shift() });
  const [a, b] = ["a", "b", "c"].map((topic) =>
    collect(client, topic, { onError: ({ code }) => errors.push([topic, code]) }),
  );
  await Promise.all([a.ready, b.ready]);

  await expect
    .poll(() => errors)
    .toEqual([
      ["c", "forbidden"],
      ["b", "forbidden"],
    ]);
  await bus.publishBatch([
    { topic: "b", data: 1 },
    { topic: "a", data: 2 },
  ]);

  await expect.poll(() => a.data).toEqual([2]);
  expect(b.data).toEqual([]);
});

test("a token that is refused is renewed once, and not for ever", async () => {
  const { connect } = await setup({ secret });
  const tokens = ["stale", await tokenFor({ subscribe: ["a"] })];
  await collect(connect({ token: () => tokens.shift() }), "a").ready;

  for (const [token, requests] of [
    ["bad", 1],
    [() => "bad", 2],
  ]) {
    const network = watchNetwork();
    const client = connect({ ...network, ...quiet, token });
    await expect(collect(client, "a").ready).rejects.toMatchObject({ code: "unauthorized" });
    expect(network.streams).toHaveLength(requests);
  }
});

test("a token function that fails is tried again, and the state says why", async () => {
  const { connect } = await setup({ secret });
  const causes = [];
  const client = connect({
    token: () => (causes.length ? tokenFor({ subscribe: ["a"] }) : Promise.reject(new Error("login is down"))),
    onState: (_, error) => error && causes.push(error.cause.message),
  });
  await collect(client, "a").ready;
  expect(causes).toEqual(["login is down"]);
});

test("a client hears what it publishes right after subscribing, and a key makes a repeat harmless", async () => {
  const { connect } = await setup();
  const slowToSubscribe = async (url, init) => {
    if (!init.method) await new Promise((resolve) => setTimeout(resolve, 200));
    return fetch(url, init);
  };
  const client = connect({ fetch: slowToSubscribe });
  const seen = collect(client, "c++.*");
  const options = { key: "clé 🔑", headers: { trace: "é" } };

  const first = await client.publish("c++.a/b?", "text", options);

  expect(await client.publish("c++.a/b?", "text", options)).toEqual({ id: first.id, duplicate: true });
  await expect.poll(() => seen.events).toMatchObject([{ id: first.id, data: "text", headers: { trace: "é" } }]);
});

test("publish passes on an audience, renews a refused token and names what went wrong", async () => {
  const { gateway, connect } = await setup({ secret });
  const tokens = ["stale", await tokenFor({ publish: ["a"] })];
  const client = connect({ token: () => tokens.shift() });
  const staff = collect(connect({ token: await tokenFor({ subscribe: ["a"], audience: ["staff"] }) }), "a");
  await staff.ready;

  await client.publish("a", 1, { audience: ["others"] });
  await client.publish("a", 2, { audience: ["staff"] });

  await expect.poll(() => staff.data).toEqual([2]);
  await expect(client.publish("b", 1)).rejects.toMatchObject({ code: "forbidden", retryable: false });
  await gateway.close();
  await expect(client.publish("a", 3)).rejects.toMatchObject({ code: "unavailable", retryable: true });
});

test("subscriptions with and without presence share one connection", async () => {
  const { bus, connect } = await setup({ secret });
  const network = watchNetwork();
  const client = connect({ ...network, ...quiet, token: await tokenFor({ subscribe: ["#"] }) });
  collect(client, ["a", "b.*"], { presence: true });
  collect(client, "c.*", { presence: ["c.1"] });
  collect(client, "d");

  const counts = () => Promise.all(["a", "c.1", "d"].map(async (topic) => (await bus.presence(topic)).length));
  await expect.poll(counts).toEqual([1, 1, 0]);
  expect(network.streams).toHaveLength(1);
  await expect(collect(client, "e.*", { presence: true }).ready).rejects.toMatchObject({ code: "invalid_topic" });
});

test("a user is present only on the topics of subscriptions that ask for it", async () => {
  const { bus, connect } = await setup({ secret, presenceGrace: "300ms" });
  const client = connect({ token: await tokenFor({ subscribe: ["#", "$presence.#"] }) });
  const changes = collect(client, ["$presence.#", "watched"]);
  await changes.ready;

  const joined = collect(client, "joined", { presence: true });
  await expect.poll(() => bus.presence("joined")).toMatchObject([{ member: "ada" }]);
  joined.close();

  await expect
    .poll(() => changes.events.map(({ topic }) => topic))
    .toEqual(["$presence.joined.join", "$presence.joined.leave"]);
});
