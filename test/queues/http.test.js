import { expect, test } from "vitest";
import { freshGateway, NO_POLL } from "../support/gateway.js";
import { call } from "../support/stream.js";
import { dataOf } from "./setup.js";

async function overHttp() {
  const fresh = await freshGateway({}, NO_POLL);
  const request = (method, path, ...rest) => call(method, `${fresh.base}${path}`, ...rest);
  const jobs = async (method, path, ...rest) => {
    const { status, body, text } = await request(method, `/queues/jobs${path}`, ...rest);
    expect(status, text).toBe(200);
    return body;
  };
  return { ...fresh, request, jobs };
}

test("a queue is managed over HTTP", async () => {
  const { request, jobs } = await overHttp();
  expect(await jobs("PUT", "")).toMatchObject({ name: "jobs", lease: "30s" });
  await jobs("PUT", "", { bindings: ["a.#"], lease: "1m" });
  expect(await jobs("PUT", "", { bindings: ["b"] })).toMatchObject({ lease: "1m", bindings: ["a.#", "b"] });
  expect(await jobs("PATCH", "", { bindings: ["c"], concurrency: 2 })).toMatchObject({
    bindings: ["c"],
    concurrency: 2,
  });
  await jobs("PUT", "/bindings?pattern=d.**");
  expect(await jobs("DELETE", "/bindings?pattern=c")).toEqual({ bindings: ["d.#"] });
  expect((await request("GET", "/routes?topic=d.e")).body).toEqual({ queues: ["jobs"] });

  await request("POST", "/events", { topic: "d.e", data: 1, group: "g" });
  await jobs("POST", "/pause");
  expect(await jobs("POST", "/read")).toEqual({ messages: [] });
  expect((await request("GET", "/queues")).body.queues).toMatchObject([{ name: "jobs", paused: true, ready: 1 }]);
  await jobs("POST", "/resume");
  expect((await jobs("GET", "/messages")).messages).toMatchObject([{ topic: "d.e", group: "g" }]);
  expect(await jobs("POST", "/purge")).toEqual({ count: 1 });
  await jobs("DELETE", "");
  expect(await request("GET", "/queues/jobs")).toMatchObject({ status: 404, body: { code: "unknown_queue" } });
});

test("a message goes through its whole life over HTTP", async () => {
  const { request, jobs } = await overHttp();
  await jobs("PUT", "");
  const waiting = jobs("POST", "/read", { wait: "1m", lease: "1h" });
  const sent = await jobs(
    "POST",
    `/messages?maxAttempts=1&headers=${encodeURIComponent('{"a":"b"}')}`,
    { n: 1 },
    { "idempotency-key": "k" },
  );
  expect(await jobs("POST", "/messages?key=k", { n: 2 })).toEqual({ id: sent.id, duplicate: true });
  const { messages } = await waiting;
  expect(Object.keys(messages[0]).sort()).toEqual([
    "attempt",
    "data",
    "headers",
    "id",
    "leaseEndsAt",
    "queue",
    "receipt",
    "sentAt",
    "topic",
  ]);
  expect(messages).toMatchObject([{ id: sent.id, data: { n: 1 }, headers: { a: "b" } }]);

  const receiptsOf = (list) => list.map(({ receipt }) => receipt);
  const next = async () => receiptsOf((await request("POST", "/read", { queues: ["jo*"] })).body.messages);
  const once = async (verb, body) => expect(await jobs("POST", `/${verb}`, body), verb).toEqual({ count: 1 });
  await once("extend", { receipts: receiptsOf(messages), lease: "2h" });
  await once("snooze", { receipts: receiptsOf(messages) });
  await once("nack", { receipts: await next(), reason: "broke", delay: "1s" });
  expect((await jobs("GET", "/messages?state=dead")).messages).toMatchObject([{ lastError: "broke" }]);
  await once("redrive", { ids: [sent.id] });
  await once("archive", { receipts: await next() });
  await once("resend");
  await once("ack", { receipts: await next() });

  const lines = ['{"data":1,"delay":"1h"}', "", '{"data":2}', '{"data":3}', '{"data":4,"priority":1}'];
  const { ids } = await jobs("POST", "/messages/batch", lines.join("\r\n"), { "content-type": "application/x-ndjson" });
  expect(await jobs("PATCH", `/messages/${ids[0]}`, { delay: "0" })).toEqual({ count: 1 });
  expect(await jobs("DELETE", `/messages/${ids[1]}`)).toEqual({ count: 1 });
  await jobs("POST", "/messages?priority=-1", "5");
  expect(dataOf((await jobs("POST", "/pop", { limit: 9 })).messages)).toEqual([4, 1, 3, 5]);
});

test("bad requests about queues are refused by name and send nothing", async () => {
  const { request, jobs } = await overHttp();
  await jobs("PUT", "");
  for (const [method, path, body, status, text] of [
    ["POST", "/queues/nowhere/messages", "1", 404, '"nowhere"'],
    ["POST", "/queues/nowhere/read", {}, 404, '"nowhere"'],
    ["PUT", "/queues/a%20b", {}, 400, '"a b"'],
    ["PUT", "/queues/jobs", { lease: 30 }, 400, "lease"],
    ["POST", "/queues/jobs/messages?delay=5", "1", 400, "delay"],
    ["POST", "/queues/jobs/messages?dealy=5s", "1", 400, "dealy"],
    ["POST", "/queues/jobs/messages/batch", [{ data: 1 }, { data: 2, ttl: "soon" }], 400, "Item 2"],
    ["POST", "/queues/jobs/ack", { receipts: ["12"] }, 400, "receipt"],
  ]) {
    expect(await request(method, path, body), path).toMatchObject({
      status,
      body: { detail: expect.stringContaining(text) },
    });
  }
  expect((await jobs("GET", "")).totals.sent).toBe(0);
});
