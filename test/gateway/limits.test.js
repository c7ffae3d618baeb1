import { expect, test } from "vitest";
import { freshGateway } from "../support/gateway.js";
import { call, liveStream, openStream } from "../support/stream.js";
import { as, expectTurnedAway, secret } from "./setup.js";

test("streams past the limit, in all or for one subject, are told to retry", async () => {
  const { base } = await freshGateway({ secret, maxConnections: 3, maxConnectionsPerSubject: 2 });
  const [ada, bo, zoe] = await Promise.all(["ada", "bo", "zoe"].map((sub) => as({ sub, admin: true })));
  const url = `${base}/events?topic=a`;
  const first = await liveStream(url, ada);
  await liveStream(url, ada);

  await expectTurnedAway(await openStream(url, ada), "full");
  await liveStream(url, bo);
  await expectTurnedAway(await openStream(url, zoe), "full");

  first.close();
  const firstFrame = async () => {
    const stream = await openStream(url, ada);
    await expect.poll(() => stream.frames.length).toBeGreaterThan(0);
    return stream.frames[0].event;
  };
  await expect.poll(firstFrame).toBe("pgcast:open");
});

test("a client that is turned away is given its own id back, so that it cannot forget its place", async () => {
  const { bus, base } = await freshGateway({ maxConnections: 1 });
  const { id } = await bus.publish("a", 1);
  await liveStream(`${base}/events?topic=a`);
  const refused = await openStream(`${base}/events?topic=a`, { "last-event-id": String(id) });
  expect(await refused.control("close")).toEqual({ id, reason: "full" });
});

test("a stream takes a hundred patterns of the greatest length, and no more", async () => {
  const { base } = await freshGateway();
  const patterns = (count) =>
    Array.from({ length: count }, (_, n) => `topic=${String(n).padEnd(5, "x")}${"é".repeat(125)}`);
  await liveStream(`${base}/events?${patterns(100).join("&")}`);
  for (const route of ["events", "history"]) {
    const { body } = await call("GET", `${base}/${route}?${patterns(101).join("&")}`);
    expect(body).toMatchObject({ status: 400, detail: expect.stringContaining("maxPatterns") });
  }
});

test("each limit on a body holds to the byte, the item and the level, and is named", async () => {
  const limits = { maxEventBytes: 100, maxBatchBytes: 1000, maxBatchEvents: 3, maxDepth: 4 };
  const { base, bus } = await freshGateway({}, { limits });
  await bus.queue("q").create();
  const text = (bytes) => `"${"é".repeat(49)}${"x".repeat(bytes - 100)}"`;
  const nested = (depth) => "[".repeat(depth) + "]".repeat(depth);

  for (const [one, many, fields] of [
    ["/topics/a", "/events", '"topic":"a",'],
    ["/queues/q/messages", "/queues/q/messages/batch", ""],
  ]) {
    const item = (data) => `{${fields}"data":${data}}`;
    for (const [path, body, most, named] of [
      [one, text, 100, "maxEventBytes"],
      [one, nested, 4, "4 deep"],
      [many, (bytes) => item(text(bytes)), 100, "maxEventBytes"],
      [many, (depth) => `[${item(nested(depth))}]`, 4, "4 deep"],
      [many, (count) => `${item(1)}\n`.repeat(count), 3, "maxBatchEvents"],
      [many, (count) => `[${Array(count).fill(item(1))}]`, 3, "maxBatchEvents"],
      [many, (hundreds) => item(1).padEnd(hundreds * 100), 10, "maxBatchBytes"],
    ]) {
      expect((await call("POST", base + path, body(most))).status, `${path} ${named}`).toBe(200);
      const refusal = { status: 413, code: "too_large", detail: expect.stringContaining(named) };
      expect((await call("POST", base + path, body(most + 1))).body).toMatchObject(refusal);
    }
  }
});

test("the publish rate counts a subject's events and messages, and Retry-After says when it may go on", async () => {
  const { base, bus } = await freshGateway({ secret, maxPublishRate: 1 });
  await bus.queue("q").create();
  const [ada, bo] = await Promise.all(["ada", "bo"].map((sub) => as({ sub, admin: true })));
  const batch = Array.from({ length: 100 }, () => ({ topic: "a", data: 1 }));

  expect((await call("POST", `${base}/events`, batch, ada)).status).toBe(200);

  for (const path of ["/topics/a", "/events", "/queues/q/messages", "/queues/q/messages/batch"]) {
    const { body, headers } = await call("POST", base + path, "not even read", ada);
    expect(body).toMatchObject({
      status: 429,
      code: "rate_limited",
      detail: expect.stringContaining("maxPublishRate"),
    });
    expect(Number(headers.get("retry-after"))).toBeGreaterThan(40);
  }
  expect((await call("POST", `${base}/topics/a`, 1, bo)).status).toBe(200);
  await expect.poll(async () => (await call("POST", `${base}/topics/a`, 1, bo)).status, { interval: 200 }).toBe(200);
  expect((await bus.history("a", { limit: 200 })).events).toHaveLength(102);
});
