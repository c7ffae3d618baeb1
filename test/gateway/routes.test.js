import { expect, test } from "vitest";
import { freshGateway } from "../support/gateway.js";
import { call, liveStream } from "../support/stream.js";

const FORM = { "content-type": "application/x-www-form-urlencoded" };

test("a stream opens with its cursor, carries events in the format asked for, and pings when quiet", async () => {
  const { base, bus } = await freshGateway({ heartbeat: "200ms" });
  const { id } = await bus.publish("a.b", "x\ny", { headers: { h: "1" } });
  const frames = {
    json: `id: ${id}\ndata: {"id":${id},"topic":"a.b","data":"x\\ny","headers":{"h":"1"}}`,
    raw: `id: ${id}\ndata: x\ndata: y`,
    named: `event: a.b\nid: ${id}\ndata: x\ndata: y`,
  };
  for (const [format, frame] of Object.entries(frames)) {
    const stream = await liveStream(`${base}/events?topic=a.*,c&since=${id - 1}&format=${format}&_=nocache`);
    await stream.control("ping");
    expect(stream.text.split("\n\n").slice(0, 4)).toEqual([
      `retry: ${stream.retries[0]}\nevent: pgcast:open\nid: ${id - 1}\ndata: {"cursor":${id - 1},"heartbeat":200}`,
      frame,
      `event: pgcast:live\nid: ${id}\ndata: {"cursor":${id}}`,
      `event: pgcast:ping\nid: ${id}\ndata: {}`,
    ]);
  }
});

test("a publish takes its options from the query and headers, and a batch says which items were duplicates", async () => {
  const { base, bus } = await freshGateway();
  await bus.queue("q").create();
  const options = { ...FORM, "idempotency-key": "k", traceparent: "00-1" };
  const first = await call("POST", `${base}/topics/a%2Fb%2525?headers={"h":"1"}`, '{"n":1}', options);
  await call("POST", `${base}/topics/text`, '{"n":1}', { "content-type": "text/plain" });
  const batch = ["new", "k", "new"].map((key) => ({ topic: "a/b%25", data: key, key }));

  const { body } = await call("POST", `${base}/events`, batch);
  const sent = await call("POST", `${base}/queues/q/messages/batch`, '{"data":1,"key":"k"}\n{"data":2,"key":"k"}');

  expect(body).toEqual({ ids: [body.ids[0], first.body.id, body.ids[0]], duplicates: [1, 2] });
  expect(sent.body.duplicates).toEqual([1]);
  expect((await call("GET", `${base}/history?topic=*`)).body).toMatchObject({
    events: [
      { topic: "a/b%25", data: { n: 1 }, headers: { h: "1", traceparent: "00-1" } },
      { data: '{"n":1}' },
      { data: "new" },
    ],
    cursor: (await call("GET", `${base}/cursor`)).body.cursor,
    gap: false,
  });
});

test("where picks the same events live, replayed and in history, to the last digit", async () => {
  const { base } = await freshGateway();
  const query = `topic=a&where=${encodeURIComponent('{"id":9007199254740993,"tags":["x"]}')}`;
  const live = await liveStream(`${base}/events?${query}`);
  const lines = [
    '9007199254740993,"tags":["y","x"]',
    '9007199254740992,"tags":["x"]',
    '9007199254740993.0,"tags":["x"]',
    "9007199254740993",
  ];
  const { ids } = (
    await call("POST", `${base}/events`, lines.map((line) => `{"topic":"a","data":{"id":${line}}}`).join("\n"))
  ).body;
  const idsOf = ({ events }) => events.map(({ id }) => id);

  await expect.poll(() => idsOf(live)).toEqual([ids[0], ids[2]]);
  expect(idsOf(await liveStream(`${base}/events?${query}&replay=2`))).toEqual([ids[0], ids[2]]);
  expect(idsOf(await liveStream(`${base}/events?${query}&replay=last`))).toEqual([ids[2]]);
  expect(idsOf((await call("GET", `${base}/history?${query}`)).body)).toEqual([ids[0], ids[2]]);
});

test("a request that can never work gets a problem that names the cause and the fix", async () => {
  const { base, bus } = await freshGateway();
  for (const [request, body, status, code, detail] of [
    ["GET /events", undefined, 400, "invalid_pattern", "?topic=orders.**"],
    ["GET /events?topic=orders.#", undefined, 400, "invalid_pattern", '"orders.**" in a URL'],
    ["GET /events?topic=c++.news", undefined, 400, "invalid_pattern", "%2B"],
    ["GET /events?topic=caf%E9", undefined, 400, "invalid_encoding", "UTF-8"],
    ["GET /events?topic=a&since=yesterday", undefined, 400, "invalid_cursor", "ISO time"],
    ["GET /events?topic=a&since=1&replay=1", undefined, 400, "invalid_option", "Give one"],
    ["GET /events?topic=a&format=xml", undefined, 400, "invalid_option", "named"],
    ["GET /events?topic=a&where={a:1}", undefined, 400, "invalid_json", "where is not JSON"],
    [`GET /events?topic=a&where=[${Array(100).fill(1)}]`, undefined, 413, "too_large", "100 values"],
    ["GET /events?topic=a.*&presence=1", undefined, 400, "invalid_option", "presence=<topic>"],
    ["GET /events?topic=a.*&presence=b.c", undefined, 400, "invalid_option", "patterns match"],
    ["GET /events?topic=$presence.**&presence=$presence.a", undefined, 400, "invalid_topic", "cannot have presence"],
    ["GET /history?topic=a&limit=0", undefined, 400, "invalid_option", "1 to 10000"],
    ["GET /topics/a", undefined, 404, "not_found", "POST /topics/{topic}"],
    ["POST /topics/a.*", "1", 400, "invalid_topic", "Wildcards belong in patterns"],
    ["POST /topics/caf%E9", "1", 400, "invalid_encoding", "UTF-8"],
    ["POST /topics/a?audiance=staff", "1", 400, "invalid_option", "audience"],
    ["POST /topics/a?headers=[]", "1", 400, "invalid_option", "plain object"],
    ["POST /topics/a", "", 400, "invalid_json", "it is empty"],
    ["POST /topics/a", '"\\u0000"', 400, "invalid_data", "NUL"],
    ["POST /events", "", 400, "invalid_json", "it is empty"],
    ["POST /events", '{"topic":"a"}', 400, "invalid_data", '"data"'],
    ["POST /events", '{"topic":"a","data":1,"audiance":[]}', 400, "invalid_option", "audience"],
    [
      "POST /events",
      '\n{"topic":"a","data":1}\r\n\r\n{"topic":"a","data":\n',
      400,
      "invalid_json",
      "Line 4 of the body",
    ],
    ["POST /events", '[{"topic":"a","data":1}\n{"topic":"a","data":1}]', 400, "invalid_json", "Line 2 of the body"],
    ["POST /events", '\n{\n"topic":"a",\n"data":NaN\n}', 400, "invalid_json", "starts on line 2 of the body"],
    ["POST /queues/missing/read", "", 404, "unknown_queue", "missing"],
  ]) {
    const [method, path] = request.split(" ");
    const answer = await call(method, base + path, body);
    expect(answer.body, request).toMatchObject({ status, code, detail: expect.stringContaining(detail) });
    expect([answer.status, answer.headers.get("content-type")]).toEqual([status, "application/problem+json"]);
  }
  expect([(await bus.history("#")).events, bus.errors]).toEqual([[], []]);
});
