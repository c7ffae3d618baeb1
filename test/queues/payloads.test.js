import { sql as raw } from "drizzle-orm";
import { drizzle as drizzleOnPg } from "drizzle-orm/node-postgres";
import { drizzle as drizzleOnPostgres } from "drizzle-orm/postgres-js";
import pg from "pg";
import postgres from "postgres";
import postgres3 from "postgres3";
import { expect, onTestFinished, test } from "vitest";
import { rawJson } from "../../src/index.ts";
import { runCli } from "../support/cli.js";
import { startGateway } from "../support/gateway.js";
import { range } from "../support/lists.js";
import { call, liveStream } from "../support/stream.js";
import { dataOf, freshQueue, refusal } from "./setup.js";

/** For each driver, a function that runs its argument in a transaction. */
function drivers(url) {
  const pools = [
    postgres(url, { transform: postgres.camel }),
    postgres3(url),
    postgres3(url),
    new pg.Pool({ connectionString: url }),
  ];
  onTestFinished(() => Promise.all(pools.map((pool) => pool.end())));
  const [camel, old, forDrizzle, nodePool] = pools;
  return {
    "postgres.js 4 with a transform": (work) => camel.begin(work),
    "postgres.js 3": (work) => old.begin(work),
    async "node-postgres"(work) {
      const client = await nodePool.connect();
      await client.query("begin");
      const result = await work(client);
      await client.query("commit");
      client.release();
      return result;
    },
    "Drizzle on node-postgres": (work) => drizzleOnPg(nodePool).transaction(work),
    "Drizzle on postgres.js": (work) => drizzleOnPostgres(forDrizzle).transaction(work),
  };
}

test("each kind of value keeps its value and type through every driver", async () => {
  const { bus, queue, url } = await freshQueue({ bindings: ["a"] });
  const values = [{ a: 1 }, { snake_case: 1 }, [1], "10.5", "{}", null, "", false];
  for (const [name, inTransaction] of Object.entries(drivers(url))) {
    const since = await bus.cursor();
    await inTransaction(async (tx) => {
      for (const value of values) await bus.publish("a", value, { tx });
      for (const value of values) await queue.send(value, { tx });
    });
    const { read, acked } = await inTransaction(async (tx) => {
      const read = await queue.read({ limit: 99, tx });
      return { read, acked: await queue.ack(read, { tx }) };
    });
    expect([dataOf(read), acked], name).toEqual([[...values, ...values], 2 * values.length]);
    expect(dataOf((await bus.history("a", { since })).events), name).toEqual(values);
  }
});

test("a publish from Drizzle commits and rolls back with Drizzle's own writes", async () => {
  const { bus, queue, url, sql } = await freshQueue({ bindings: ["a"] });
  await sql`create table orders (n int)`;
  for (const [name, inTransaction] of Object.entries(drivers(url)).filter(([name]) => name.startsWith("Drizzle"))) {
    const order = (n) => async (tx) => {
      await tx.execute(raw`insert into orders values (${n})`);
      await bus.publish("a", n, { tx });
      if (n === 2) tx.rollback();
    };
    await inTransaction(order(1));
    await expect(inTransaction(order(2))).rejects.toThrow("Rollback");
    expect(dataOf(await queue.pop({ limit: 9 })), name).toEqual([1]);
    expect([...(await sql`delete from orders returning n`)], name).toEqual([{ n: 1 }]);
  }
});

test("a big integer keeps its digits from every way in to every way out", async () => {
  const { bus, queue, url, sql } = await freshQueue({ bindings: ["a"] });
  const base = (await startGateway(bus)).url;
  const env = { DATABASE_URL: url };
  const json = '{"id":9007199254740993123}';
  const count = (text) => text.split("9007199254740993123").length - 1;
  const stream = await liveStream(`${base}/events?topic=a`);

  await call("POST", `${base}/topics/a`, json);
  await call("POST", `${base}/events`, `[{"topic":"a","data":${json}}]`);
  await sql`select pgcast.publish('a', ${json}::text::jsonb), pgcast.send('jobs', ${json}::text::jsonb)`;
  await call("POST", `${base}/queues/jobs/messages`, json);
  await call("POST", `${base}/queues/jobs/messages/batch`, `[{"data":${json}}]`);
  await runCli(["send", "jobs", json], { env });
  await queue.sendBatch([{ data: rawJson(json) }, { data: { id: 9007199254740993123n } }]);

  await expect.poll(() => count(stream.text)).toBe(3);
  expect(count((await call("GET", `${base}/history?topic=a`)).text)).toBe(3);
  expect(count((await call("GET", `${base}/queues/jobs/messages`)).text)).toBe(9);
  const read = await queue.read({ limit: 99 });
  expect(count(read.map((message) => message.json).join())).toBe(9);
  await queue.snooze(read);
  expect(
    (await call("POST", `${base}/queues/jobs/read`, '{"where":{"id":9007199254740993124}}')).body.messages,
  ).toEqual([]);
  const overHttp = await call("POST", `${base}/queues/jobs/read`, `{"limit":99,"where":${json}}`);
  expect(count(overHttp.text)).toBe(9);
  await queue.snooze(overHttp.body.messages);
  expect(count((await runCli(["consume", "jobs", "--limit", "99"], { env })).stdout)).toBe(9);
});

test("what jsonb cannot hold is refused by name, and harms neither concurrent publishes nor a filtered read", async () => {
  const { bus, queue, sql } = await freshQueue({ bindings: ["a"] });
  const good = range(50).map((n) => bus.publish("a", { n }));
  const bad = [
    "a\u0000b",
    { "\ud800": 1 },
    rawJson('"\\u0000"'),
    rawJson('"\\udc00"'),
    { inner: rawJson("1") },
    rawJson("1e999999"),
    rawJson("1e-99999"),
  ];
  const refused = bad.flatMap((data) => [bus.publish("a", data), queue.send(data)]);
  refused.push(queue.send(1, { headers: { a: "\0" } }));
  await Promise.all([
    ...good,
    ...refused.map((attempt) => expect(attempt).rejects.toMatchObject(refusal("invalid_data"))),
  ]);
  expect(dataOf(await queue.read({ where: { n: 49 } }))).toEqual([{ n: 49 }]);
  expect(await sql`select data, headers from pgcast.read('jobs', 99)`).toHaveLength(49);
});
