import { expect, test } from "vitest";
import { freshGateway } from "../support/gateway.js";
import { call, liveStream, openStream } from "../support/stream.js";

test("a stream opens with its cursor, and an event is one unnamed frame", async () => {
  const { bus, base } = await freshGateway();
  const cursor = await bus.cursor();
  const stream = await liveStream(`${base}/events?topic=orders.**`);
  const { id } = await bus.publish("orders.created", { total: 42 }, { headers: { by: "me" } });
  await expect.poll(() => stream.events).toHaveLength(1);

  expect(Object.fromEntries(stream.response.headers)).toMatchObject({
    "content-type": "text/event-stream; charset=utf-8",
    "cache-control": "no-cache, no-transform",
    "x-accel-buffering": "no",
  });
  expect(stream.text.replace(/^retry: \d+\n/, "")).toBe(
    `event: pgcast:open\nid: ${cursor}\ndata: {"cursor":${cursor},"heartbeat":15000}\n\n` +
      `event: pgcast:live\nid: ${cursor}\ndata: {"cursor":${cursor}}\n\n` +
      `id: ${id}\ndata: {"id":${id},"topic":"orders.created","data":{"total":42},"headers":{"by":"me"}}\n\n`,
  );
  expect(Math.abs(id / 1000 - Date.now())).toBeLessThan(60_000);
});

test("an event that matches several patterns of one connection comes once", async () => {
  const { bus, base } = await freshGateway();
  const url = `${base}/events?topic=a.*,*.b&topic=a.**&topic=c`;
  const live = await liveStream(url);
  await bus.publishBatch(["a.b", "x.y", "c", "a", "x.b"].map((topic) => ({ topic, data: topic })));
  await expect.poll(() => live.data).toEqual(["a.b", "c", "a", "x.b"]);
  expect((await liveStream(`${url}&replay=all`)).data).toEqual(live.data);
});

test.each(["json", "raw", "named"])("no string can break out of its frame in the %s format", async (format) => {
  const { bus, base } = await freshGateway();
  const strings = ["a\nb", "x\n", "a\rb", "", " lead", "a\n\nid: 9\nevent: x"];
  const url = `${base}/events?topic=t.text&format=${format}`;
  const live = await liveStream(url);
  const published = await bus.publishBatch(strings.map((data) => ({ topic: "t.text", data })));
  const expected = published.map(({ id }, index) => ({
    id: String(id),
    event: format === "named" ? "t.text" : undefined,
    data:
      format === "json"
        ? JSON.stringify({ id, topic: "t.text", data: strings[index], headers: {} })
        : strings[index].replace("\r", "\n"),
  }));
  for (const stream of [live, await liveStream(`${url}&replay=all`)]) {
    await expect.poll(() => stream.frames.filter((frame) => !frame.event?.startsWith("pgcast:"))).toEqual(expected);
  }
});

test("JSON that was sent over several lines arrives on one", async () => {
  const { base } = await freshGateway();
  const stream = await liveStream(`${base}/events?topic=t&format=raw`);
  await call("POST", `${base}/topics/t`, '{\r\n"b": 1.50,\n\n"a": 2}\n');
  await expect.poll(() => stream.frames.at(-1).data).toMatch(/^\{ *"b": 1\.50, *"a": 2\}$/);
});

test("the heartbeat carries the cursor past events that the client did not ask for", async () => {
  const { bus, base } = await freshGateway({ heartbeat: "50ms" });
  const stream = await liveStream(`${base}/events?topic=quiet`);
  const { id } = await bus.publish("loud", 1);
  await expect.poll(() => stream.frames.at(-1)).toEqual({ event: "pgcast:ping", id: String(id), data: "{}" });
});

test.each([
  ["topic=c++.news", "invalid_pattern", "%2B"],
  ["topic=orders.#", "invalid_pattern", '"orders.**" in a URL'],
  ["topic=orders.>", "invalid_pattern", '"orders.#"'],
  ["", "invalid_pattern", "?topic="],
  ["topic=t&since=yesterday", "invalid_cursor", "ISO time"],
  ["topic=t&replay=-1", "invalid_option", "replay"],
  ["topic=t&format=xml", "invalid_option", "format"],
  ["topic=t&where={", "invalid_json", "where"],
])("/events?%s can never work, and gets a 400 that says why", async (query, code, words) => {
  const { base } = await freshGateway();
  const { status, headers, body } = await call("GET", `${base}/events?${query}`);
  expect([status, headers.get("content-type"), body.code]).toEqual([400, "application/problem+json", code]);
  expect(body.detail).toContain(words);
});

test("escaped plus signs and other scripts are topics like any other", async () => {
  const { base } = await freshGateway();
  const topic = encodeURIComponent("c++.café/注文");
  const stream = await openStream(`${base}/events?topic=${topic}&replay=all`);
  await call("POST", `${base}/topics/${topic}`, "1");
  await expect.poll(() => stream.events).toMatchObject([{ topic: "c++.café/注文" }]);
});

test("the probes and the cursor answer", async () => {
  const { bus, base } = await freshGateway();
  const { id } = await bus.publish("t", 1);
  expect((await call("GET", `${base}/cursor`)).body).toEqual({ cursor: id });
  for (const path of ["healthz", "readyz"]) expect((await call("GET", `${base}/${path}`)).status).toBe(200);
});
