import { expect, test } from "vitest";
import { freshGateway } from "../support/gateway.js";
import { call, liveStream } from "../support/stream.js";

const traceparent = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01";
const trace = { traceparent, tracestate: "vendor=1" };

async function tracedGateway() {
  const gateway = await freshGateway();
  const handled = [];
  await gateway.bus.queue("jobs").create({ bindings: ["orders.#"], backoffMin: 1, backoffMax: 1 });
  await gateway.bus.work("jobs", ({ headers, attempt }) => {
    if (attempt === 1) throw new Error("The trace must outlive a retry.");
    handled.push(headers);
  });
  return { ...gateway, handled };
}

test("a trace goes from every kind of publisher to handlers, live streams and replays", async () => {
  const { base, bus, sql, handled } = await tracedGateway();
  const live = await liveStream(`${base}/events?topic=orders.*`);
  await call("POST", `${base}/topics/orders.http`, {}, trace);
  await call("POST", `${base}/events`, [{ topic: "orders.batch", data: 1 }], trace);
  await bus.publish("orders.library", 1, { headers: trace });
  await sql.begin((tx) => bus.publish("orders.transaction", 1, { headers: trace, tx }));
  await sql`select pgcast.publish('orders.sql', '1', headers => ${sql.json(trace)})`;

  const expected = Array(5).fill(trace);
  await expect.poll(() => handled).toEqual(expected);
  await expect.poll(() => live.events.map((event) => event.headers)).toEqual(expected);
  const replay = await liveStream(`${base}/events?topic=orders.*&replay=all`);
  expect(replay.events.map((event) => event.headers)).toEqual(expected);
});

test("a trace goes from a send over HTTP to the handler", async () => {
  const { base, handled } = await tracedGateway();
  await call("POST", `${base}/queues/jobs/messages`, {}, trace);
  await call("POST", `${base}/queues/jobs/messages/batch`, [{ data: 1 }], trace);
  await expect.poll(() => handled).toEqual([trace, trace]);
});

test("an event's own trace wins over the request's, and takes none of its state", async () => {
  const { base, bus } = await freshGateway();
  const own = { traceparent: traceparent.replace("4bf9", "aaaa") };
  await call(
    "POST",
    `${base}/events`,
    [
      { topic: "a", data: 1, headers: own },
      { topic: "a", data: 2, headers: { b: "c" } },
    ],
    trace,
  );
  expect((await bus.history("a")).events.map((event) => event.headers)).toEqual([own, { ...trace, b: "c" }]);
});
