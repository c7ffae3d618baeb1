import { getRequestListener } from "@hono/node-server";
import express from "express";
import { Hono } from "hono";
import { compress } from "hono/compress";
import { secureHeaders } from "hono/secure-headers";
import { describe, expect, test } from "vitest";
import { createGateway } from "../../src/gateway/index.ts";
import { freshBus, freshGateway } from "../support/gateway.js";
import { call, liveStream, openStream } from "../support/stream.js";
import { expectTurnedAway, listen } from "./setup.js";

const toListener = (fetch) => getRequestListener(fetch, { overrideGlobalObjects: false });
const grantsOf = (user) => user && { sub: user, subscribe: ["a.#"], publish: ["a.#"] };
const ada = { "x-user": "ada" };

/** Applications with a login, a header and a route of their own, and a gateway under /api/bus. */
const hosts = {
  Hono(bus, options) {
    const app = new Hono().use(secureHeaders(), compress(), async (c, next) => {
      c.set("user", c.req.header("x-user"));
      c.header("x-app", "1");
      if (c.req.method === "POST") await c.req.text();
      await next();
    });
    app.route("/api/bus", createGateway(bus, { ...options, authorize: (_, c) => grantsOf(c.get("user")) }));
    return toListener(app.get("/api/own", (c) => c.text("own")).fetch);
  },
  Express(bus, options) {
    const authorize = (_, { env }) => grantsOf(env.incoming.user);
    return express()
      .use((request, response, next) => {
        request.user = request.get("x-user");
        response.set("x-app", "1");
        next();
      })
      .use("/api/bus", createGateway(bus, { ...options, authorize }).listener)
      .get("/api/own", (_, response) => response.send("own"));
  },
  "a plain fetch handler"(bus, options) {
    const authorize = (request) => grantsOf(request.headers.get("x-user"));
    const { fetch: handle } = createGateway(bus, { ...options, authorize, basePath: "/api/bus" });
    return toListener(async (request) => {
      // Next.js gives a route's parameters as the second argument.
      const response = request.url.endsWith("/own") ? new Response("own") : await handle(request, { params: {} });
      response.headers.set("x-app", "1");
      return response;
    });
  },
};

describe.for(Object.keys(hosts))("in %s", (name) => {
  async function start(options) {
    const { bus } = await freshBus();
    const root = await listen(hosts[name](bus, options));
    return { bus, root, base: `${root}/api/bus` };
  }

  test("the gateway publishes and streams behind the app's login, and leaves the app's routes alone", async () => {
    const { bus, root, base } = await start();
    const stream = await liveStream(`${base}/events?topic=a.**`, ada);

    const { body } = await call("POST", `${base}/topics/a.caf%C3%A9`, '{"n":9007199254740993123}', ada);

    await expect
      .poll(() => stream.text)
      .toContain(`{"id":${body.id},"topic":"a.café","data":{"n":9007199254740993123}`);
    expect(Object.fromEntries(stream.response.headers)).toMatchObject({
      "content-type": "text/event-stream; charset=utf-8",
      "cache-control": "no-cache, no-transform",
      "x-accel-buffering": "no",
      "x-app": "1",
    });
    expect((await call("GET", `${base}/events?topic=a`)).status).toBe(401);
    expect((await call("GET", `${base}/events?topic=b`, undefined, ada)).status).toBe(403);
    expect((await call("POST", `${base}/topics/a`, `"${"x".repeat(2 ** 20)}"`, ada)).status).toBe(413);
    expect((await call("GET", `${root}/api/own`)).text).toBe("own");

    await bus.close();
    expect(await stream.control("close")).toMatchObject({ reason: "draining" });
    await expect.poll(() => stream.ended).toBe(true);
    expect(bus.errors).toEqual([]);
  });

  test("a long replay arrives whole, and a client that leaves frees its place", async () => {
    const { bus, base } = await start({ maxConnections: 1, maxUnsentBytes: 65_536 });
    const published = await bus.publishBatch(
      Array.from({ length: 40 }, () => ({ topic: "a", data: "x".repeat(50_000) })),
    );
    const stream = await liveStream(`${base}/events?topic=a&replay=all`, ada);
    expect(stream.events.map(({ id }) => id)).toEqual(published.map(({ id }) => id));

    await expectTurnedAway(await openStream(`${base}/events?topic=a`, ada), "full");
    stream.close();
    const firstFrame = async () => {
      const next = await openStream(`${base}/events?topic=a`, ada);
      await expect.poll(() => next.frames.length).toBeGreaterThan(0);
      return next.frames[0].event;
    };
    await expect.poll(firstFrame).toBe("pgcast:open");
  });
});

test("behind Express's JSON parser a body is taken, unless parsing has changed it", async () => {
  const { bus } = await freshBus();
  const base = await listen(express().use(express.json(), express.urlencoded(), createGateway(bus).listener));

  expect((await call("POST", `${base}/topics/a`, { n: 1 })).status).toBe(200);
  for (const [body, type] of [
    ['{"n":9007199254740993123}', "application/json"],
    ['{"n":1}', "application/x-www-form-urlencoded"],
  ]) {
    const { text } = await call("POST", `${base}/topics/a`, body, { "content-type": type });
    expect(text).toContain("Mount the gateway before the parser");
  }
  expect((await bus.history("a")).events.map(({ data }) => data)).toEqual([{ n: 1 }]);
});

test("a filter decides each event: live, replayed, as the last of its topic and in history", async () => {
  const { base, bus } = await freshGateway({
    authorize: () => ({ pgcast: { subscribe: ["#"] }, iat: 1, filter: ({ data }) => data % 2 === 1 }),
  });
  const live = await liveStream(`${base}/events?topic=*`);
  await bus.publishBatch([1, 2, 3, 4, 5, 6].map((data) => ({ topic: data < 5 ? "a" : "b", data })));

  await expect.poll(() => live.data).toEqual([1, 3, 5]);
  const replayed = async (replay) => (await liveStream(`${base}/events?topic=*&replay=${replay}`)).data;
  expect([await replayed("all"), await replayed(2), await replayed("last")]).toEqual([
    [1, 3, 5],
    [3, 5],
    [3, 5],
  ]);
  expect((await call("GET", `${base}/history?topic=*`)).body.events.map(({ data }) => data)).toEqual([1, 3, 5]);
});

test("a filter that throws ends only its own stream, which resumes at the event that it failed on", async () => {
  let broken = true;
  const filter = ({ data }) => (broken && data === 2 ? JSON.parse("") : true);
  const { base, bus } = await freshGateway({
    authorize: (request) => ({ subscribe: ["a"], filter: request.headers.has("x-user") ? filter : undefined }),
  });
  const [filtered, other] = [
    await liveStream(`${base}/events?topic=a`, ada),
    await liveStream(`${base}/events?topic=a`),
  ];

  await bus.publishBatch([1, 2, 3].map((data) => ({ topic: "a", data })));

  expect(await filtered.control("close")).toMatchObject({ reason: "unavailable" });
  await expect.poll(() => other.data).toEqual([1, 2, 3]);
  broken = false;
  const lastId = filtered.frames.findLast(({ id }) => id).id;
  const resumed = await liveStream(`${base}/events?topic=a`, { ...ada, "last-event-id": lastId });
  expect([...filtered.data, ...resumed.data]).toEqual([1, 2, 3]);
});

test("a check that throws, hangs or answers wrongly delivers nothing, and only the log says why", async () => {
  const all = { subscribe: ["#"] };
  const checks = {
    "the login database is down": () => Promise.reject(new Error("the login database is down")),
    "took over 5 s": () => new Promise(() => {}),
    "grants or null": () => true,
    'no option "fliter"': () => ({ ...all, fliter: () => false }),
    "sub must be a string": () => ({ ...all, sub: 42 }),
    "must be a boolean": () => ({ ...all, filter: async () => false }),
    // biome-ignore lint/suspicious/noThenProperty: what a query builder looks like
    'not "a promise"': () => ({ ...all, filter: () => ({ then: (resolve) => resolve(false) }) }),
  };
  const { base, bus } = await freshGateway({ authorize: (request) => checks[request.headers.get("x-check")]() });
  await bus.publish("a", "private");

  await Promise.all(
    Object.keys(checks).map(async (cause) => {
      const [stream, history] = await Promise.all([
        openStream(`${base}/events?topic=a&replay=all`, { "x-check": cause }),
        call("GET", `${base}/history?topic=a`, undefined, { "x-check": cause }),
      ]);
      expect(await stream.control("close"), cause).toMatchObject({ reason: "unavailable" });
      expect([stream.data, history.status], cause).toEqual([[], 503]);
      expect(stream.text + history.text).not.toContain(cause);
      expect(bus.errors.map(({ error }) => error.message).join()).toContain(cause);
    }),
  );
});
