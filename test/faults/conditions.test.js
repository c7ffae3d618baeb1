import { expect, test } from "vitest";
import { freshDatabase } from "../support/database.js";
import { freshBus, openBus, startGateway } from "../support/gateway.js";
import { range } from "../support/lists.js";
import { call, liveStream } from "../support/stream.js";
import { openTransaction } from "../support/transactions.js";
import { follow, openPool, retrying, setDefault, terminateBackends } from "./setup.js";

test("an open transaction that holds a key delays only a publish with that key", async () => {
  const { bus, sql } = await freshBus();
  const seen = await follow(bus);
  const { tx, commit } = await openTransaction(sql);
  await tx`select pgcast.publish('news', '"held"', key => 'taken')`;
  let answer;
  const rival = bus.publish("news", "rival", { key: "taken" }).catch((error) => {
    answer = error;
  });

  await Promise.all(range(20).map((n) => bus.publish("news", n, { key: `${n}` })));
  await sql`select pgcast.publish('news', '20')`;
  await expect.poll(() => seen.data).toEqual(range(21));
  await rival;
  expect(answer).toMatchObject({ code: "key_in_flight", retryable: true });

  await commit();
  const repeat = await bus.publish("news", "rival", { key: "taken" });
  await expect.poll(() => seen.data).toEqual([...range(21), "held"]);
  expect(repeat).toEqual({ id: seen.ids.at(-1), duplicate: true });
});

test("when retention overtakes a replay, the reader gets a gap exactly where events are missing", async () => {
  const { bus: writer, url, sql } = await freshBus();
  const since = await writer.cursor();
  // Several times what a subscription holds, so its replay must pause.
  const padding = "x".repeat(50_000);
  await writer.publishBatch(range(120).map((n) => ({ topic: "news", data: [n, padding] })));
  const bus = await openBus(url);
  const seen = [];
  const events = bus.subscribe("news", { since, onGap: ({ reason }) => seen.push(reason) });
  seen.push((await events.next()).value.data[0]);

  await writer.setRetention("news", "1ms");
  await expect.poll(() => sql`select pgcast.maintain() from pgcast.log limit 1`).toHaveLength(0);
  await writer.setRetention("news", null);
  // Once this has come through the tail, the process knows of the trim.
  const witness = await follow(bus);
  await writer.publish("news", ["newest"]);
  await expect.poll(() => witness.data).toHaveLength(1);
  while (seen.at(-1) !== "newest") seen.push((await events.next()).value.data[0]);

  expect(seen).toEqual([...range(seen.length - 2), "trimmed", "newest"]);
  expect(seen.length).toBeLessThan(120);
});

test("after the clock steps back an hour, ids still rise and cursors still resume", async () => {
  const { bus, url, sql } = await freshBus();
  await bus.cursor();
  // What a clock that ran an hour ahead leaves behind.
  await sql`select setval('pgcast.last_id', pgcast.id_at(now() + interval '1 hour'))`;
  const before = await bus.publish("news", "before");
  const seen = await follow(bus);

  await sql`select pgcast.publish('news', '1')`;
  await bus.publish("news", 2);
  // As a restart of the server does, this has a break recorded, at a time that is earlier than the log's end.
  await sql`delete from pgcast.breaks`;
  await bus.publish("news", 3);

  const resumed = await follow(await openBus(url), { since: before.id });
  await expect.poll(() => [seen.data, resumed.data]).toEqual(Array(2).fill([1, 2, 3]));
  expect([before.id, ...seen.ids]).toEqual([...new Set([before.id, ...seen.ids])].sort());
  expect(before.id / 1000).toBeGreaterThan(Date.now());
});

test.each(["repeatable read", "serializable"])(
  "where the default is %s, concurrent publishers and workers never fail, on any pool",
  async (isolation) => {
    const { url, sql } = await freshDatabase();
    await setDefault(sql, "default_transaction_isolation", isolation);
    const application = openPool(url);
    const buses = [await openBus(url), await openBus(undefined, { sql: openPool(url) })];
    await buses[0].queue("jobs").create({ bindings: ["news"] });
    const seen = await follow(buses[1]);
    const worked = [];
    for (const bus of buses) await bus.work("jobs", ({ data }) => void worked.push(data), { concurrency: 4 });

    const ways = [
      ...buses.map((bus) => (n) => bus.publish("news", n)),
      (n) => application.begin((tx) => buses[0].publish("news", n, { tx })),
    ];
    await Promise.all(
      ways.map(async (publish, way) => {
        for (const n of range(20)) await publish(20 * way + n);
      }),
    );
    const sorted = (list) => list.toSorted((a, b) => a - b);
    await expect.poll(() => [sorted(seen.data), sorted(worked)]).toEqual([range(60), range(60)]);
    expect(buses.flatMap(({ errors }) => errors)).toEqual([]);
  },
);

test.each([
  {
    what: "has a full disk",
    // The error that Postgres raises when it cannot extend a table.
    begin: (sql) =>
      sql.unsafe(`
        create function no_space() returns trigger language plpgsql as 'begin raise disk_full; end';
        create trigger no_space before insert on pgcast.log for each row execute function no_space()`),
    end: (sql) => sql`drop trigger no_space on pgcast.log`,
  },
  {
    what: "is read-only",
    begin: (sql) => setDefault(sql, "default_transaction_read_only", "on").then(() => terminateBackends(sql)),
    end: (sql) => setDefault(sql, "default_transaction_read_only", "off"),
  },
])("while the database $what, publishing is refused as passing; then all goes on", async ({ begin, end }) => {
  const { bus, url } = await freshBus();
  const sql = openPool(url, { max: 1 });
  const gateway = await startGateway(bus);
  const stream = await liveStream(`${gateway.url}/events?topic=news`);
  await begin(sql);

  await sql`select pgcast.publish('news', '"waiting"')`;
  for (const _ of range(3)) {
    expect(await call("POST", `${gateway.url}/topics/news`, 0)).toMatchObject({
      status: 503,
      body: { code: "unavailable" },
    });
  }
  await end(sql);
  await retrying(() => bus.publish("news", "after", { key: "after" }));
  await expect.poll(() => stream.data).toEqual(["waiting", "after"]);
});

test("under a snapshot that stays open nothing is lost, and once it ends the dead rows go", {
  timeout: 120_000,
}, async () => {
  const { bus, sql } = await freshBus();
  await bus.queue("jobs").create({ bindings: ["news"] });
  const { tx, commit: release } = await openTransaction(sql, "isolation level repeatable read");
  await tx`select from pgcast.log`;
  const seen = await follow(bus);
  const worked = [];
  await bus.workBatch("jobs", (messages) => void worked.push(...messages.map(({ data }) => data)));

  await sql`select pgcast.publish('news', to_jsonb(n)) from generate_series(0, 5999) as n`;
  await expect.poll(() => [seen.data.length, worked.length]).toEqual([6000, 6000]);
  expect([seen.data, worked.toSorted((a, b) => a - b)]).toEqual([range(6000), range(6000)]);

  const tables = () => sql`
    select vacuum_count > 0 as vacuumed, n_dead_tup > 5000 as bloated
    from pg_stat_user_tables where relname in ('outbox', 'queued_durable')`;
  const both = (state) => expect.poll(tables, { timeout: 40_000 }).toEqual([state, state]);
  await both({ vacuumed: true, bloated: true });
  await release();
  await both({ vacuumed: true, bloated: false });
});
