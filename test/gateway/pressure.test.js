import { createHook } from "node:async_hooks";
import { once } from "node:events";
import { createParser } from "eventsource-parser";
import { expect, onTestFinished, test } from "vitest";
import { createGateway } from "../../src/gateway/index.ts";
import { startServe } from "../support/cli.js";
import { freshDatabase } from "../support/database.js";
import { freshBus, freshGateway, openBus, startGateway } from "../support/gateway.js";
import { startProxy } from "../support/proxy.js";
import { call, liveStream, openStream } from "../support/stream.js";
import { expectTurnedAway, getLine, listen, rawSocket } from "./setup.js";

const STREAM = "/events?topic=a";

/** Serves `bus`, and keeps the responses that are open. */
async function watchedGateway(bus, options) {
  const { listener } = createGateway(bus, options);
  const responses = new Set();
  const base = await listen((request, response) => {
    responses.add(response.once("close", () => responses.delete(response)));
    listener(request, response);
  });
  return { base, responses };
}

/** Collects the ids of the events in what it is fed, and none of their data. */
function idCollector() {
  const ids = [];
  return { ids, feed: createParser({ onEvent: ({ event, id }) => event || ids.push(Number(id)) }).feed };
}

async function publishMegabytes(bus, count) {
  const ids = [];
  const batch = Array.from({ length: 4 }, () => ({ topic: "a", data: "x".repeat(250_000) }));
  while (ids.length < count * batch.length) ids.push(...(await bus.publishBatch(batch)).map(({ id }) => id));
  return ids;
}

/** Whether a new stream is let in. */
async function isLetIn(base) {
  const stream = await openStream(base + STREAM);
  await expect.poll(() => stream.frames.length).toBeGreaterThan(0);
  return stream.frames[0].event === "pgcast:open";
}

test("a thousand streams cut before or after their headers leave nothing behind", { timeout: 180_000 }, async () => {
  const { bus } = await freshBus();
  const intervals = new Map();
  const hook = createHook({
    init: (id, type, _, timer) => type === "Timeout" && intervals.set(id, timer),
    destroy: (id) => intervals.delete(id),
  }).enable();
  onTestFinished(() => hook.disable());
  let readers = 0;
  const { tail } = bus.parts;
  for (const [name, change] of Object.entries({ retain: 1, release: -1 })) {
    const original = tail[name];
    tail[name] = () => {
      readers += change;
      original.call(tail);
    };
  }
  const grants = { sub: "ada", subscribe: ["a"] };
  const authorize = () => new Promise((resolve) => setImmediate(resolve, grants));
  const { base, responses } = await watchedGateway(bus, { authorize, heartbeat: "1333ms", presenceGrace: 0 });
  const clocks = () => [...intervals.values()].filter((timer) => Math.floor(timer._repeat) === 333).length;
  const kept = await liveStream(base + STREAM);
  expect({ readers, clocks: clocks() }).toEqual({ readers: 1, clocks: 1 });

  for (let round = 0; round < 10; round++) {
    const cuts = Array.from({ length: 100 }, async (_, index) => {
      const socket = await rawSocket(base, getLine(`${STREAM}&presence=1${index % 3 ? "" : "&replay=last"}`));
      if (index % 2) await once(socket, "data");
      socket[index % 5 ? "destroy" : "resetAndDestroy"]();
    });
    await Promise.all(cuts);
  }
  kept.close();

  await expect.poll(() => [responses.size, readers, clocks()]).toEqual([0, 0, 0]);
  await expect.poll(() => bus.presence("a")).toEqual([]);
  expect(bus.errors).toEqual([]);
});

test("a client that does not read costs bounded memory, delays nobody, and then gets everything", async () => {
  const { bus } = await freshBus();
  const { base, responses } = await watchedGateway(bus, { writeTimeout: "10m" });
  const [stalled, reader] = [
    await rawSocket(base, getLine(STREAM), { read: false }),
    await rawSocket(base, getLine(STREAM), { read: false }),
  ];
  await Promise.all([stalled, reader].map((socket) => once(socket, "readable")));
  const [slow, quick] = [idCollector(), idCollector()];
  reader.setEncoding("utf8").on("data", quick.feed);

  // More than the socket's buffers and the gateway's memory of recent events together.
  const ids = await publishMegabytes(bus, 48);

  await expect.poll(() => quick.ids).toEqual(ids);
  const unsent = Math.max(...[...responses].map((response) => response.writableLength));
  expect(unsent).toBeGreaterThanOrEqual(2 ** 20);
  expect(unsent).toBeLessThan(3 * 2 ** 20);
  stalled.setEncoding("utf8").on("data", slow.feed);
  await expect.poll(() => slow.ids).toEqual(ids);
});

test("a client that takes no bytes for the write deadline is dropped, and resumes with nothing missed", async () => {
  const { bus } = await freshBus();
  const { base, responses } = await watchedGateway(bus, { writeTimeout: "300ms" });
  const stalled = await rawSocket(base, getLine(STREAM), { read: false });
  await once(stalled, "readable");

  const ids = await publishMegabytes(bus, 12);

  await expect.poll(() => responses.size).toBe(0);
  const before = idCollector();
  await once(stalled.setEncoding("utf8").on("data", before.feed), "close");
  expect(before.ids.length).toBeLessThan(ids.length);
  const patient = await startGateway(bus);
  const after = await liveStream(patient.url + STREAM, { "last-event-id": String(before.ids.at(-1)) });
  expect([...before.ids, ...after.frames.filter(({ event }) => !event).map(({ id }) => Number(id))]).toEqual(ids);
});

test("a stream that was asked for behind another on one socket gives its place back", async () => {
  const { base } = await freshGateway({ maxConnections: 2, writeTimeout: "200ms" });
  const socket = await rawSocket(base, getLine(STREAM).repeat(2));
  await expect.poll(() => socket.received).toContain("pgcast:live");

  await expect.poll(() => isLetIn(base)).toBe(true);
});

test("replays that wait in the database leave connections for publishing and live delivery", async () => {
  const { base, bus, sql } = await freshGateway({}, { poolSize: 6 });
  const live = await liveStream(base + STREAM);
  const query = bus.parts.db.query.bind(bus.parts.db);
  const gate = await sql.reserve();
  onTestFinished(() => gate.release());
  await gate`select pg_advisory_lock(7)`;
  // Each replay now holds a connection of the pool for as long as the gate is shut, as a long scan would.
  bus.parts.db.query = async (text, parameters, options) => {
    if (text.includes("with recursive topics")) await query("select pg_advisory_xact_lock_shared(7)");
    return query(text, parameters, options);
  };
  const replays = Promise.all(Array.from({ length: 20 }, () => liveStream(`${base}${STREAM}&replay=last`)));
  const waiting = async () =>
    (await sql`select from pg_locks where locktype = 'advisory' and objid = 7 and not granted`).length;
  await expect.poll(waiting).toBe(2);

  await call("POST", `${base}/topics/a`, 1);

  await expect.poll(() => live.data).toEqual([1]);
  expect(await waiting()).toBe(2);
  await gate`select pg_advisory_unlock(7)`;
  for (const replay of await replays) await expect.poll(() => replay.data).toEqual([1]);
});

test("SIGTERM turns /readyz red, finishes a publish in flight, and gives each stream a retry of its own", async () => {
  const { url, bus } = await freshBus();
  const gateway = await startServe(["--database-url", url, "--stop-timeout", "50s", "--body-timeout", "50s"]);
  const { base } = gateway;
  const streams = await Promise.all(Array.from({ length: 20 }, () => liveStream(base + STREAM)));
  const head = "POST /topics/a HTTP/1.1\r\nHost: localhost\r\nContent-Length: 2\r\nExpect: 100-continue\r\n\r\n4";
  const upload = await rawSocket(base, head);
  await expect.poll(() => upload.received).toContain("100 Continue");

  gateway.child.kill("SIGTERM");

  for (const stream of streams) expect(await stream.control("close")).toMatchObject({ reason: "draining" });
  expect(new Set(streams.map(({ retries }) => retries.at(-1))).size).toBeGreaterThan(10);
  expect([(await call("GET", `${base}/readyz`)).status, (await call("GET", `${base}/healthz`)).status]).toEqual([
    503, 200,
  ]);
  await expectTurnedAway(await openStream(base + STREAM), "draining");
  expect((await call("POST", `${base}/topics/a`, 1)).status).toBe(503);
  upload.write("2");
  expect(await gateway.exited).toBe(0);
  await expect.poll(() => upload.received).toContain('"duplicate":false');
  expect((await bus.history("a")).events.map(({ data }) => data)).toEqual([42]);
});

test("with the database down, open streams stay open, new ones are told to retry, and publishes get 503", async () => {
  const { url } = await freshDatabase();
  const proxy = await startProxy(Number(new URL(url).port));
  onTestFinished(() => proxy.close());
  const direct = await openBus(url);
  const bus = await openBus(Object.assign(new URL(url), { port: proxy.port }).href);
  const { url: base } = await startGateway(bus, { heartbeat: "100ms" });
  const open = await liveStream(base + STREAM);

  proxy.refuse();
  proxy.cut();
  await direct.publish("a", "during");

  const refused = await call("POST", `${base}/topics/a`, 1);
  expect([refused.status, refused.body.code, refused.headers.get("retry-after")]).toEqual([503, "unavailable", "1"]);
  expect(refused.text).not.toContain(String(proxy.port));
  expect((await call("GET", `${base}/readyz`)).status).toBe(503);
  await expectTurnedAway(await openStream(base + STREAM), "unavailable");
  const frames = open.frames.length;
  await expect.poll(() => open.frames.slice(frames).map(({ event }) => event)).toContain("pgcast:ping");

  proxy.refuse(false);
  await expect.poll(() => open.data).toEqual(["during"]);
  expect([open.ended, await isLetIn(base)]).toEqual([false, true]);
});
