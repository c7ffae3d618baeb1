import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { openBus, startGateway } from "../support/gateway.js";
import { startProxy } from "../support/proxy.js";
import { watchNetwork } from "./network.js";
import { collect, numbers, setup } from "./setup.js";

async function proxied(gateway) {
  const proxy = await startProxy(gateway.port);
  onTestFinished(() => proxy.close());
  return Object.assign(proxy, { url: `http://127.0.0.1:${proxy.port}` });
}

test.each([
  [{ replay: "last" }, [3, 4, 5]],
  [{ replay: 4 }, [2, 3, 4, 5]],
  [{ replay: "all" }, [1, 2, 3, 4, 5]],
])("a cut before any frame of %j neither loses nor repeats", async (options, replayed) => {
  const { bus, connect } = await setup();
  await bus.publishBatch(["b", "a", "c", "b", "a"].map((topic, index) => ({ topic, data: index + 1 })));
  const all = numbers(replayed.length + 2).map((cutAt) => {
    let frames = 0;
    const network = watchNetwork(() => {
      if (++frames === cutAt) throw new Error("cut");
    });
    return Object.assign(collect(connect(network), "*", options), { network });
  });
  await Promise.all(all.map(({ ready }) => ready));

  await bus.publish("a", 6);

  for (const one of all) {
    await expect.poll(() => one.data).toEqual([...replayed, 6]);
    expect(one.network.streams).toHaveLength(2);
  }
});

test("a connection that falls silent is replaced, and one that is only quiet is kept", async () => {
  const { bus, gateway, connect } = await setup({ heartbeat: "200ms" });
  const proxy = await proxied(gateway);
  let pings = 0;
  const network = watchNetwork((frame) => frame.includes("pgcast:ping") && pings++);
  const states = [];
  const client = connect({
    ...network,
    url: proxy.url,
    onState: (state, error) => states.push([state, error?.message]),
  });
  const seen = collect(client, "a");
  await expect.poll(() => pings).toBeGreaterThan(8);
  expect(network.streams).toHaveLength(1);

  proxy.blackhole();
  await bus.publish("a", 1);
  await expect.poll(() => states.at(-1)).toEqual(["reconnecting", expect.stringContaining("silent")]);
  proxy.blackhole(false);

  await expect.poll(() => client.state).toBe("live");
  expect(seen.data).toEqual([1]);
});

test("attempts on a gateway that cannot be reached grow further apart, and differ between clients", async () => {
  const { bus, gateway, connect } = await setup();
  const proxy = await proxied(gateway);
  await bus.publish("a", 1);
  proxy.refuse();
  const clients = numbers(6).map(() => {
    const times = [];
    const timed = (...request) => times.push(performance.now()) && fetch(...request);
    return { times, seen: collect(connect({ url: proxy.url, fetch: timed }), "a", { replay: "all" }) };
  });
  await expect.poll(() => clients.every(({ times }) => times.length >= 4)).toBe(true);
  proxy.refuse(false);

  for (const { times, seen } of clients) {
    for (const n of [1, 2, 3]) expect(times[n] - times[n - 1]).toBeGreaterThan(60 * 2 ** n);
    await expect.poll(() => seen.data).toEqual([1]);
  }
  const fourth = clients.map(({ times }) => times[3] - times[0]);
  expect(Math.max(...fourth) - Math.min(...fourth)).toBeGreaterThan(20);
});

test("a subscription added during an outage does not disturb the one that is waiting to resume", async () => {
  const { bus, gateway, connect } = await setup();
  const proxy = await proxied(gateway);
  const client = connect({ url: proxy.url });
  const old = collect(client, "a");
  await old.ready;
  proxy.refuse();
  proxy.cut();
  await bus.publish("a", 1);
  const added = collect(client, "a");
  proxy.refuse(false);
  await added.ready;
  await bus.publish("a", 2);

  await expect.poll(() => old.data).toEqual([1, 2]);
  expect(added.data).toEqual([2]);
});

test("heartbeats move the cursor of a quiet subscription", async () => {
  const { bus, connect } = await setup({ heartbeat: "200ms" });
  const quiet = collect(connect(), "quiet");
  await quiet.ready;
  const { id } = await bus.publish("busy", 1);
  await expect.poll(() => quiet.cursor).toBeGreaterThanOrEqual(id);
});

test("events that retention has removed are told as one gap, and the subscription goes on", async () => {
  const { bus, sql, url, connect } = await setup();
  const since = (await bus.publish("a", 1)).id;
  await bus.publish("a", 2);
  await bus.setRetention(null, "1ms");
  const kept = async () => (await sql`select pgcast.maintain()`) && (await bus.history("a")).events;
  await expect.poll(kept).toEqual([]);
  await bus.setRetention(null, "1h");
  // A gateway that has just started has none of them in memory either.
  const proxy = await proxied(await startGateway(await openBus(url)));
  const gaps = [];
  const seen = collect(connect({ url: proxy.url }), "a", { since, onGap: (gap) => gaps.push(gap.reason) });
  await seen.ready;

  proxy.cut();
  await bus.publish("a", 3);

  await expect.poll(() => seen.data).toEqual([3]);
  expect(gaps).toEqual(["trimmed"]);
});

test("a Node program lives while it is subscribed, and ends by itself once it is not", async () => {
  const { gateway } = await setup();
  const program = `
    import { createClient } from "pgcast/client";
    const client = createClient({ url: "${gateway.url}" });
    const events = client.subscribe("a");
    await client.publish("a", "heard");
    for await (const { data } of events) {
      console.log(data);
      break;
    }`;
  const run = promisify(execFile)(process.execPath, ["--input-type=module", "--eval", program], { timeout: 15_000 });
  expect(await run).toEqual({ stdout: "heard\n", stderr: "" });
});
