import pg from "pg";
import postgres from "postgres";
import postgres3 from "postgres3";
import { expect, onTestFinished, test } from "vitest";
import { rawJson } from "../../src/index.ts";
import { freshBus, freshGateway, openBus } from "../support/gateway.js";
import { fromTo } from "../support/lists.js";
import { call, liveStream } from "../support/stream.js";
import { openTransaction } from "../support/transactions.js";

const logged = async (bus, pattern = "#") => (await bus.history(pattern, { limit: 10_000 })).events;
const loggedData = async (bus, pattern) => (await logged(bus, pattern)).map((event) => event.data);
const nested = (depth) => rawJson("[".repeat(depth) + "]".repeat(depth));

function viaPostgresJs(open, options) {
  return async (url) => {
    const sql = open(url, options);
    onTestFinished(() => sql.end());
    return (work) => sql.begin(work);
  };
}

const drivers = {
  "postgres.js 4": viaPostgresJs(postgres),
  "postgres.js 3": viaPostgresJs(postgres3),
  "postgres.js that renames to camel case": viaPostgresJs(postgres, { transform: postgres.camel }),
  "node-postgres": async (url) => {
    const client = new pg.Client(url);
    await client.connect();
    onTestFinished(() => client.end());
    return async (work) => {
      await client.query("begin");
      try {
        return await work(client);
      } catch (error) {
        await client.query("rollback");
        throw error;
      } finally {
        await client.query("commit");
      }
    };
  },
  "bus.transaction": async (_url, bus) => (work) => bus.transaction(work),
};

const VALUES = [{ a: 1 }, [1], "10.5", "{}", null, { snake_case: { inner_key: true } }, "line\nbreak 注文 😀"];

test.each(Object.keys(drivers))("a transaction of %s publishes when it commits, and each value once", async (name) => {
  const { bus, url } = await freshBus();
  const transaction = await drivers[name](url, bus);
  const undone = transaction(async (tx) => {
    await bus.publish("t", "undone", { tx });
    throw new Error("undo");
  });
  await expect(undone).rejects.toThrow("undo");
  await transaction(async (tx) => {
    expect(await bus.publish("t", VALUES[0], { tx })).toEqual({ id: null, duplicate: false });
    const rest = VALUES.slice(1).map((data) => ({ topic: "t", data }));
    await bus.publishBatch(rest, { tx });
    expect(await logged(bus)).toEqual([]);
  });
  expect(await loggedData(bus)).toEqual(VALUES);
});

test.each([
  ["4", postgres],
  ["3", postgres3],
])("a borrowed postgres.js %s pool that renames keys carries data unchanged, and stays open", async (_, open) => {
  const { url } = await freshBus({ maintenance: false });
  const sql = open(url, { transform: open.camel });
  onTestFinished(() => sql.end());
  const bus = await openBus(undefined, { sql });
  const events = bus.subscribe("t");
  await events.ready;
  for (const data of VALUES) {
    await bus.publish("t", data);
    expect((await events.next()).value.data).toEqual(data);
  }
  await bus.close();
  expect(await sql`select 1 as still_open`).toEqual([{ stillOpen: 1 }]);
  expect(bus.errors).toEqual([]);
});

test("a pool passed as tx is refused, as it would commit by itself", async () => {
  const { bus, sql } = await freshBus();
  await expect(bus.publish("t", 1, { tx: sql })).rejects.toThrow("a pool, not a transaction");
});

test("a trigger publishes each row, and a savepoint that is rolled back takes its events along", async () => {
  const { bus, sql } = await freshBus();
  const session = await sql.reserve();
  await session.unsafe(`
    create table orders (total integer);
    create function announce() returns trigger language plpgsql as $$
    begin
      perform pgcast.publish('orders.created', to_jsonb(new), headers => '{"via": "trigger"}');
      return null;
    end $$;
    create trigger announce after insert on orders for each row execute function announce();
    begin;
    insert into orders values (1), (2);
    savepoint doubt;
    insert into orders values (3);
    rollback to doubt;
    insert into orders values (4);
    commit;`);
  session.release();
  const expected = [1, 2, 4].map((total) => ({
    topic: "orders.created",
    data: { total },
    headers: { via: "trigger" },
  }));
  expect(await logged(bus)).toMatchObject(expected);
});

test("a number that no double can hold keeps its digits by every way in and out", async () => {
  const { bus, sql, base } = await freshGateway();
  const big = '{"id":9007199254740993123}';
  const live = await liveStream(`${base}/events?topic=n`);
  await call("POST", `${base}/topics/n`, big);
  await call("POST", `${base}/events`, `[{"topic":"n","data":${big}}]`);
  await sql`select pgcast.publish('n', ${big}::text::jsonb)`;
  await bus.publish("n", { id: 9007199254740993123n });
  await bus.publish("n", rawJson(big));

  const count = (text) => text.match(/"id": ?9007199254740993123\}/g)?.length;
  await expect.poll(() => count(live.text)).toBe(5);
  expect(count((await liveStream(`${base}/events?topic=n&replay=all&format=raw`)).text)).toBe(5);
  expect(count((await call("GET", `${base}/history?topic=n`)).text)).toBe(5);
  expect(count((await logged(bus)).map((event) => event.json).join())).toBe(5);
});

test("concurrent publishes share commits, and each hears the id of its own event", async () => {
  const { bus, sql } = await freshBus();
  const answers = await Promise.all(fromTo(1, 200).map((n) => bus.publish("t", n)));
  expect((await logged(bus)).map(({ id, data }) => [id, data])).toEqual(answers.map(({ id }, n) => [id, n + 1]));
  const [{ commits }] = await sql`select count(distinct xmin::text)::integer as commits from pgcast.log`;
  expect(commits).toBeLessThan(5);
});

test("a payload that cannot be stored is refused by name, and its neighbours go through", async () => {
  const { bus } = await freshBus();
  const publishes = fromTo(1, 51).map((n) => bus.publish("t", n === 25 ? "a\u0000b" : n));
  const outcomes = await Promise.allSettled(publishes);
  expect(outcomes[24].reason).toMatchObject({ code: "invalid_data", message: expect.stringContaining("NUL") });
  expect(await loggedData(bus)).toEqual(fromTo(1, 51).filter((n) => n !== 25));
});

test("a publish that only the database refuses fails alone", async () => {
  const { bus, sql } = await freshBus();
  await sql`alter table pgcast.log add check (topic <> 'cursed')`;
  const outcomes = await Promise.allSettled(fromTo(1, 20).map((n) => bus.publish(n === 7 ? "cursed" : "t", n)));
  expect(outcomes.flatMap(({ status }, index) => (status === "rejected" ? [index + 1] : []))).toEqual([7]);
  expect(await loggedData(bus)).toEqual(fromTo(1, 20).filter((n) => n !== 7));
});

test.each([
  ["a wildcard in the topic", ["a.*", 1], "invalid_topic", "Wildcards"],
  ["a system topic", ["$presence.x", 1], "invalid_topic", "reserved"],
  ["no data", ["t", undefined], "invalid_data", "undefined"],
  ["NaN", ["t", { total: Number.NaN }], "invalid_data", '"total" is NaN'],
  ["a Map", ["t", new Map([[1, 2]])], "invalid_data", "a Map"],
  ["half a surrogate pair", ["t", "\ud83d"], "invalid_data", "surrogate"],
  ["over 1 MiB", ["t", "x".repeat(2 ** 20)], "too_large", "maxEventBytes"],
  ["nesting 257 deep", ["t", nested(257)], "too_large", "256"],
  ["a header that is no string", ["t", 1, { headers: { n: 1 } }], "invalid_option", '"n"'],
  ["a misspelt option", ["t", 1, { header: {} }], "invalid_option", "header"],
])("%s is refused by name", async (_, args, code, words) => {
  const { bus } = await freshBus({ maintenance: false, listen: false });
  await expect(bus.publish(...args)).rejects.toMatchObject({ code, message: expect.stringContaining(words) });
  await bus.publish("t", nested(256));
  expect(await logged(bus)).toHaveLength(1);
});

test("a batch with one bad event publishes nothing, and says which it is", async () => {
  const { bus, base } = await freshGateway();
  const events = [1, 2, 3].map((n) => ({ topic: n === 3 ? "bad topic" : "t", data: n }));
  await expect(bus.publishBatch(events)).rejects.toThrow("Item 3 of the batch");
  expect((await call("POST", `${base}/events`, events)).body).toMatchObject({ status: 400, code: "invalid_topic" });
  await expect(bus.publishBatch(fromTo(0, 10_000).map((data) => ({ topic: "t", data })))).rejects.toThrow("10000");
  expect(await logged(bus)).toEqual([]);
});

test("a key publishes once on its topic, whichever way it comes again", async () => {
  const { bus, sql, base } = await freshGateway();
  const [first, twin] = await Promise.all([1, 2].map((n) => bus.publish("t", n, { key: "k" })));
  const again = { id: first.id, duplicate: true };
  expect([first.duplicate, twin]).toEqual([false, again]);
  expect((await call("POST", `${base}/topics/t`, "3", { "idempotency-key": "k" })).body).toEqual(again);
  expect(await sql.begin((tx) => bus.publish("t", 4, { key: "k", tx }))).toMatchObject({ duplicate: true });
  expect(await sql`select pgcast.publish('t', '5', key => 'k') as fresh`).toEqual([{ fresh: false }]);
  await bus.publish("other", 6, { key: "k" });
  expect(await loggedData(bus)).toEqual([1, 6]);

  await sql`update pgcast.keys set expires_at = expires_at - interval '24 hours'`;
  expect(await bus.publish("t", 7, { key: "k" })).toMatchObject({ duplicate: false });
});

test("a key first used in a transaction answers with the id that the event got later", async () => {
  const { bus, sql } = await freshBus({ maintenance: false });
  await sql`select pgcast.publish('t', '1', key => 'k')`;
  const again = await bus.publish("t", 2, { key: "k" });
  expect(await logged(bus)).toMatchObject([{ id: again.id, data: 1 }]);
  expect(again.duplicate).toBe(true);
});

test("a publish waits alone for an open transaction with its key, and gives up with a retryable error", async () => {
  const { bus, sql, base } = await freshGateway();
  const open = await openTransaction(sql);
  await bus.publish("t", "held", { key: "k", tx: open.tx });
  let waiting = true;
  const blocked = call("POST", `${base}/topics/t`, '"blocked"', { "idempotency-key": "k" }).finally(() => {
    waiting = false;
  });
  for (const n of fromTo(1, 5)) await bus.publish("t", n);
  expect(waiting).toBe(true);
  expect((await blocked).body).toMatchObject({ status: 409, code: "key_in_flight" });

  const retried = bus.publish("t", "retried", { key: "k" });
  await open.rollback();
  expect(await retried).toMatchObject({ duplicate: false });
  expect(await loggedData(bus)).toEqual([...fromTo(1, 5), "retried"]);
});

test("the body of a plain curl is JSON, and a text body is a string", async () => {
  const { bus, base } = await freshGateway();
  const post = (body, type) => call("POST", `${base}/topics/t`, body, { "content-type": type });
  expect((await post('{"total":42}', "application/x-www-form-urlencoded")).body).toEqual({
    id: expect.any(Number),
    duplicate: false,
  });
  await post('{"total":42}', "text/plain");
  expect((await post("{total:42}", "application/json")).body).toMatchObject({ status: 400, code: "invalid_json" });
  expect(await loggedData(bus)).toEqual([{ total: 42 }, '{"total":42}']);
});
