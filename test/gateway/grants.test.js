import { expect, test } from "vitest";
import { freshGateway, openBus, startGateway } from "../support/gateway.js";
import { call, liveStream } from "../support/stream.js";
import { as, rawRequest, secret } from "./setup.js";

test("each grant opens its own routes and no others", async () => {
  const { base, bus } = await freshGateway({ secret });
  for (const name of ["mail_eu", "other"]) await bus.queue(name).create();
  const callers = {
    nothing: await as({}),
    subscribe: await as({ subscribe: ["orders.#"] }),
    publish: await as({ publish: ["orders.*"] }),
    send: await as({ send: ["mail_*"] }),
    consume: await as({ consume: ["mail_*"] }),
    admin: await as({ admin: true }),
  };
  const routes = [
    ["HEAD", "/events?topic=orders.*.created", undefined, "subscribe"],
    ["HEAD", "/events?topic=orders.a&topic=users.a"],
    ["HEAD", "/events?topic=*.created"],
    ["HEAD", "/events?topic=$presence.orders.*"],
    ["GET", "/history?topic=orders.**", undefined, "subscribe"],
    ["GET", "/history?topic=**"],
    ["GET", "/presence/orders.eu", undefined, "subscribe"],
    ["GET", "/presence/users.eu"],
    ["POST", "/topics/orders.created", 1, "publish"],
    ["POST", "/topics/orders.eu.created", 1],
    ["POST", "/events", [{ topic: "orders.a", data: 1 }], "publish"],
    ["POST", "/queues/mail_eu/messages", 1, "send"],
    ["POST", "/queues/mail_eu/messages/batch", [{ data: 1 }], "send"],
    ["POST", "/queues/other/messages", 1],
    ["POST", "/queues/mail_eu/read", {}, "consume"],
    ["POST", "/queues/mail_eu/pop", {}, "consume"],
    ["POST", "/queues/mail_eu/ack", { receipts: [] }, "consume"],
    ["POST", "/queues/other/read", {}],
    ["POST", "/read", { queues: ["mail_e*"] }, "consume"],
    ["POST", "/read", { queues: ["mail*"] }],
    ["POST", "/read", { queues: ["mail_eu", "other"] }],
    ["PUT", "/queues/mail_eu", { bindings: ["orders.#"] }],
    ["PUT", "/queues/mail_eu/bindings?pattern=orders.a"],
    ["GET", "/queues/mail_eu/messages"],
    ["GET", "/queues"],
  ];
  for (const [method, path, body, opener] of routes) {
    const statuses = { anonymous: (await call(method, base + path, body)).status };
    const expected = { anonymous: 401 };
    for (const [name, headers] of Object.entries(callers)) {
      statuses[name] = (await call(method, base + path, body, headers)).status;
      expected[name] = name === opener || name === "admin" ? 200 : 403;
    }
    expect(statuses, `${method} ${path}`).toEqual(expected);
  }
  for (const path of ["/healthz", "/readyz", "/client.js"]) expect((await call("GET", base + path)).status).toBe(200);
});

test("a batch with one topic outside the grant publishes nothing, and nobody publishes a system topic", async () => {
  const { base, bus } = await freshGateway({ secret });
  const batch = ["a", "b"].map((topic) => ({ topic, data: 1 }));

  const refused = await call("POST", `${base}/events`, batch, await as({ publish: ["a"] }));
  const forged = await call("POST", `${base}/topics/$presence.a.join`, 1, await as({ admin: true }));

  expect(refused.body).toMatchObject({ status: 403, detail: expect.stringMatching(/^Item 2 .*"publish".*"b"/) });
  expect(forged.body).toMatchObject({ status: 400, code: "invalid_topic" });
  expect((await bus.history(["#", "$presence.#"])).events).toEqual([]);
});

test("a receipt settles nothing through another queue", async () => {
  const { base, bus } = await freshGateway({ secret });
  for (const name of ["mine", "theirs"]) await bus.queue(name).create();
  await bus.queue("theirs").send(1);
  const [{ receipt }] = await bus.queue("theirs").read();

  const headers = await as({ consume: ["mine"] });
  for (const verb of ["ack", "nack", "extend", "snooze", "archive"]) {
    const { body } = await call("POST", `${base}/queues/mine/${verb}`, { receipts: [receipt] }, headers);
    expect(body, verb).toEqual({ count: 0 });
  }
});

test("a token may come as a header, a cookie or a query parameter", async () => {
  const { base } = await freshGateway({ secret });
  const token = (await as({ publish: ["a"] })).authorization.slice("Bearer ".length);
  for (const [query, headers] of [
    ["", { authorization: `bearer ${token}` }],
    ["", { cookie: `theme=dark; pgcast_token=${token}` }],
    [`?token=${token}`, { authorization: "Basic cHJveHk6bG9naW4=" }],
  ]) {
    expect((await rawRequest("POST", `${base}/topics/a${query}`, headers, "1")).status).toBe(200);
  }
  const { status, headers } = await call("POST", `${base}/topics/a`, 1);
  expect([status, headers.get("www-authenticate")]).toEqual([401, "Bearer"]);
});

test("audiences hold live, in every kind of replay and in history, and a queue ignores them", async () => {
  const { base, bus, url } = await freshGateway({ secret });
  await bus.queue("all").create({ bindings: ["#"] });
  const viewers = [
    [await as({ subscribe: ["#"], sub: "ada" }), ["public", "ada", "both"]],
    [await as({ subscribe: ["#"], sub: "bo", audience: ["staff"] }), ["public", "both", "staff"]],
    [await as({ subscribe: ["#"], sub: "staff" }), ["public"]],
    [await as({ admin: true }), ["public"]],
  ];
  const since = await bus.cursor();
  const live = await Promise.all(viewers.map(([headers]) => liveStream(`${base}/events?topic=a,end`, headers)));
  const audiences = { public: undefined, ada: ["user:ada"], both: ["user:ada", "staff"], staff: ["staff"], none: [] };
  const events = Object.entries(audiences).map(([data, audience]) => ({ topic: "a", data, audience }));
  // More than a gateway that starts later reads into memory, so that its replays come from the database.
  const filler = Array.from({ length: 1000 }, () => ({ topic: "filler", data: 0 }));
  await call("POST", `${base}/events`, [...events, ...filler, { topic: "end", data: "end" }], viewers[3][0]);
  const later = await startGateway(await openBus(url), { secret });

  for (const [index, [headers, visible]] of viewers.entries()) {
    await expect.poll(() => live[index].data).toEqual([...visible, "end"]);
    for (const gateway of [base, later.url]) {
      const replayed = async (start) => (await liveStream(`${gateway}/events?topic=a&${start}`, headers)).data;
      expect(await replayed(`since=${since}`)).toEqual(visible);
      expect(await replayed("replay=all")).toEqual(visible);
      expect(await replayed("replay=2")).toEqual(visible.slice(-2));
      expect(await replayed("replay=last")).toEqual(visible.slice(-1));
    }
    const { body } = await call("GET", `${base}/history?topic=a&limit=${visible.length}`, undefined, headers);
    expect([body.events.map(({ data }) => data), body.more]).toEqual([visible, false]);
    expect(live[index].text).not.toContain("audience");
  }
  expect((await bus.queue("all").read({ limit: 5 })).map(({ data }) => data)).toEqual(Object.keys(audiences));
});

test("a grant of every queue leaves out those that workflows run on", async () => {
  const { base, bus } = await freshGateway({ secret });
  await bus.queue("emails").create();
  await bus.workflow("onboard", () => {}).start(null);
  const headers = await as({ consume: ["*"] });
  expect((await call("POST", `${base}/queues/emails/pop`, {}, headers)).status).toBe(200);
  expect((await call("POST", `${base}/queues/pgcast:workflow:onboard/pop`, {}, headers)).status).toBe(403);
});
