import { expect, test } from "vitest";
import { z } from "zod";
import { routes } from "../../src/gateway/routes/index.ts";
import { freshGateway, SECRET } from "../support/gateway.js";
import { call, liveStream } from "../support/stream.js";

const operationsOf = (document) =>
  Object.entries(document.paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({ ...operation, name: `${method.toUpperCase()} ${path}` })),
  );

/** A validator made from the served document alone. Its objects are closed, so a field that is not documented fails. */
function validatorOf(document, schema) {
  const inline = (value) =>
    JSON.parse(JSON.stringify(value), (_key, node) => {
      if (node?.$ref) return inline(document.components.schemas[node.$ref.split("/").at(-1)]);
      return node?.type === "object" && node.properties ? { additionalProperties: false, ...node } : node;
    });
  return z.fromJSONSchema(inline(schema));
}

/** Calls a gateway by the names of its operations, and holds each request and each answer to the document. */
async function documentedApi() {
  const gateway = await freshGateway();
  const { body: document } = await call("GET", `${gateway.base}/openapi.json`);
  const operations = operationsOf(document);
  const untried = new Set(operations.map(({ name }) => name));

  async function api(name, { body, status = 200, ...parameters } = {}) {
    const operation = operations.find((each) => each.name === name);
    expect(operation, name).toBeDefined();
    const [method, template] = name.split(" ");
    const query = new URLSearchParams();
    let path = template;
    for (const [key, value] of Object.entries(parameters)) {
      const parameter = operation.parameters.find((each) => each.name === key);
      expect(parameter, `${name} documents ${key}`).toBeDefined();
      if (parameter.in === "path") path = path.replace(`{${key}}`, value);
      else query.set(key, value);
    }
    if (body !== undefined && status === 200)
      validatorOf(document, operation.requestBody.content["application/json"].schema).parse(body);

    const answer = await call(method, `${gateway.base}${path}?${query}`, body);
    expect(answer.status, `${name}: ${answer.text}`).toBe(status);
    const { content } = operation.responses[status] ?? operation.responses.default;
    const media = content[answer.headers.get("content-type").split(";")[0]];
    expect(media, `${name} documents its media type`).toBeDefined();
    if (media.schema) expect(validatorOf(document, media.schema).safeParse(answer.body).error, name).toBeUndefined();
    if (status === 200) untried.delete(name);
    return answer.body;
  }
  return { ...gateway, api, document, untried };
}

async function tourStreams({ api, base, untried }) {
  await liveStream(`${base}/events?topic=room&presence=1`);
  untried.delete("GET /events");
  await api("POST /topics/{topic}", { topic: "orders.created", key: "k", body: { total: 42 } });
  await api("POST /events", { body: [{ topic: "orders.paid", data: null, headers: { a: "b" } }] });
  expect((await api("GET /history", { topic: "orders.*", limit: 5 })).events).toHaveLength(2);
  await api("GET /cursor");
  await expect.poll(async () => (await api("GET /presence/{topic}", { topic: "room" })).members).toHaveLength(1);
}

async function tourQueues({ api }) {
  const name = "jobs";
  const on = (method, path, rest) => api(`${method} /queues/{name}${path}`, { name, ...rest });
  await on("PUT", "", { body: { bindings: ["jobs.#"], lease: "1m", concurrency: null } });
  await on("PATCH", "", { body: { dropAfter: "1h", concurrency: 50 } });
  await on("PUT", "/bindings", { pattern: "more.#" });
  await on("DELETE", "/bindings", { pattern: "more.#" });
  expect((await api("GET /routes", { topic: "jobs.new" })).queues).toEqual([name]);

  await api("POST /topics/{topic}", { topic: "jobs.new", body: {} });
  await on("POST", "/messages/batch", { body: Array.from({ length: 8 }, (_, data) => ({ data })) });
  const { id } = await on("POST", "/messages", { delay: "1h", group: "g", body: {} });
  await on("PATCH", "/messages/{id}", { id, body: { delay: "2h" } });
  const { messages } = await on("POST", "/read", { body: { limit: 5 } });
  for (const [at, verb] of ["ack", "archive", "extend", "snooze"].entries())
    await on("POST", `/${verb}`, { body: { receipts: [messages[at].receipt] } });
  await on("POST", "/nack", { body: { receipts: [messages[4].receipt], giveUp: true, reason: "no" } });
  expect((await api("POST /read", { body: { queues: [name], limit: 1 } })).messages).toHaveLength(1);
  expect((await on("POST", "/pop", { body: { limit: 1 } })).messages).toHaveLength(1);

  for (const state of ["ready", "delayed", "running", "dead", "archived"])
    expect((await on("GET", "/messages", { state })).messages, state).not.toEqual([]);
  await on("GET", "");
  await api("GET /queues");
  await on("DELETE", "/messages/{id}", { id });
  for (const verb of ["redrive", "discard", "resend", "pause", "resume", "purge"]) await on("POST", `/${verb}`);
  await on("DELETE", "");
}

async function tourWorkflows({ api, bus }) {
  const fail = () => Promise.reject(Object.assign(new Error("no"), { code: "no" }));
  const steps = (_, run) => run.map("a", [1], () => 1).then(() => run.step("b", fail));
  await bus.workflow("flow", steps, { maxAttempts: 1 }).work();
  const { id } = await api("POST /workflows/{name}/runs", { name: "flow", key: "k", body: {} });
  await expect.poll(async () => (await api("GET /runs/{id}", { id })).status).toBe("failed");
  expect((await api("GET /runs", { workflow: "flow" })).runs).toHaveLength(1);
  expect((await api("GET /workflows/{name}/stats", { name: "flow" })).steps).toHaveLength(2);
  await api("GET /workflows");
  for (const verb of ["retry", "pause", "resume", "cancel"]) await api(`POST /runs/{id}/${verb}`, { id });

  const name = "nightly";
  await api("PUT /schedules/{name}", { name, body: { cron: "@yearly", start: "flow", data: 1 } });
  for (const verb of ["pause", "resume"]) await api(`POST /schedules/{name}/${verb}`, { name });
  expect((await api("GET /schedules")).schedules).toEqual([await api("GET /schedules/{name}", { name })]);
  await api("DELETE /schedules/{name}", { name });

  await bus.queue("mail").create();
  const batch = await api("POST /queues/{name}/batches", { name: "mail", body: [{ data: 1 }] });
  expect((await api("GET /batches")).batches).toEqual([await api("GET /batches/{id}", { id: batch.id })]);
}

test("every operation's real answer fits the document, with no field left out of it", async () => {
  const gateway = await documentedApi();
  await tourStreams(gateway);
  await tourQueues(gateway);
  await tourWorkflows(gateway);
  for (const path of ["healthz", "readyz", "metrics", "client.js", "openapi.json"]) await gateway.api(`GET /${path}`);
  expect([...gateway.untried]).toEqual([]);
});

test("what the document forbids the gateway refuses, with a problem that fits the document", async () => {
  const { api, document } = await documentedApi();
  const { schema } = document.paths["/queues/{name}"].put.requestBody.content["application/json"];
  for (const body of [{ maxAttempts: "five" }, { maxAttempts: 1.5 }, { colour: "red" }, { bindings: "a" }]) {
    expect(z.fromJSONSchema(schema).safeParse(body).success).toBe(false);
    await api("PUT /queues/{name}", { name: "jobs", body, status: 400 });
  }
  await api("GET /queues/{name}", { name: "jobs", status: 404 });
});

test("the document needs no token, has every route that is not internal, and says truly which need one", async () => {
  const { base } = await freshGateway({ secret: SECRET });
  const { body: document } = await call("GET", `${base}/openapi.json`);
  const operations = operationsOf(document);
  expect(new Set(operations.map(({ operationId }) => operationId)).size).toBe(routes.filter((r) => !r.internal).length);
  for (const { name, security, responses, parameters } of operations) {
    const [method, path] = name.split(" ");
    expect(responses[200].content, `${name} describes its answer`).toBeDefined();
    const inPath = parameters.filter((each) => each.in === "path").map((each) => `{${each.name}}`);
    expect(inPath).toEqual(path.match(/\{.*?\}/g) ?? []);
    const { status } = await call(method, base + path.replace(/\{\w+\}/g, "1"));
    expect(status, name).toBe(security?.length === 0 ? 200 : 401);
  }
});
