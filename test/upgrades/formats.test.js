import { readdirSync, readFileSync } from "node:fs";
import postgres from "postgres";
import { describe, expect, test } from "vitest";
import { freshDatabase } from "../support/database.js";
import { freshBus, openBus } from "../support/gateway.js";
import { approval } from "./contents.js";

const FORMATS = new URL("formats/", import.meta.url);

/** A database restored from a format's dump, and a bus that has opened it. */
async function restore(name) {
  const database = await freshDatabase();
  // A dump changes its session's settings.
  const session = postgres(database.url, { max: 1, onnotice() {} });
  await session.unsafe(readFileSync(new URL(name, FORMATS), "utf8")).finally(() => session.end());
  const ledger = await database.sql`select version, functions from pgcast.migrations order by version`;
  return { ...database, ledger, bus: await openBus(database.url) };
}

const describeSchema = async (sql) => {
  const rows = await sql`
    select concat_ws(' ', relname, attname, format_type(atttypid, atttypmod), attnotnull, reloptions, relpersistence) as fact
    from pg_class r join pg_attribute on attrelid = r.oid and attnum > 0 and not attisdropped
    where relnamespace = 'pgcast'::regnamespace and relkind not in ('i', 'I')
    union all select regexp_replace(indexdef, 'INDEX \\S+', 'INDEX') from pg_indexes where schemaname = 'pgcast'
    union all select concat_ws(' ', oid::regprocedure, md5(prosrc), proconfig) from pg_proc where pronamespace = 'pgcast'::regnamespace
    order by 1`;
  return rows.map(({ fact }) => fact);
};

describe.each(readdirSync(FORMATS))("a database of format %s", (name) => {
  test("becomes the schema that a new database gets, by numbered migrations alone", async () => {
    const [old, fresh] = [await restore(name), await freshBus()];
    expect(await describeSchema(old.sql)).toEqual(await describeSchema(fresh.sql));
    const [now] = await fresh.sql`select version, functions from pgcast.migrations order by version desc limit 1`;
    const then = old.ledger.at(-1);
    expect(now.version > then.version || now.functions === then.functions, "Changed functions need a migration").toBe(
      true,
    );
  });

  test("has all of its events, and a cursor from it resumes", async () => {
    const { bus, sql } = await restore(name);
    const { events, gap } = await bus.history("#", { since: 0 });
    expect([gap, ...events.map(({ topic, json, headers }) => [topic, json, headers])]).toEqual([
      false,
      ["orders.created", '{"id":9007199254740993123}', { by: "注文" }],
      ["chat.café", '"a\\nb"', {}],
      ["chat.late", '"in the outbox"', {}],
    ]);
    expect(await sql`select audience from pgcast.log where topic = 'chat.café'`).toEqual([{ audience: ["user:42"] }]);
    expect(await bus.retention()).toContainEqual({ pattern: "noise.#", keep: "1m" });
    expect((await bus.subscribe("#", { since: events[1].id }).next()).value).toEqual(events[2]);
  });

  test("has all of its messages, and goes on working", async () => {
    const { bus } = await restore(name);
    const mail = bus.queue("mail");
    expect(await mail.stats()).toMatchObject({ bindings: ["orders.#"], lease: "45s", dead: 1 });
    expect(await mail.peek({ state: "dead" })).toMatchObject([{ data: "dead", lastError: "mailbox full" }]);
    expect(await mail.peek({ state: "archived" })).toMatchObject([{ data: "archived" }]);
    expect(await mail.send("again", { unique: "u" })).toMatchObject({ duplicate: true });
    await bus.publish("orders.paid", "new");

    const handled = [];
    await bus.work("mail", ({ json }) => void handled.push(json), { concurrency: 1 });
    await expect.poll(() => mail.peek()).toMatchObject([{ data: "delayed" }]);
    const group = ['"first of its group"', '"second of its group"'];
    expect(handled.toSorted()).toEqual(
      [...group, '"urgent"', '"running"', '"new"', '{"id":9007199254740993123}'].sort(),
    );
    expect(handled.filter((json) => group.includes(json))).toEqual(group);
    expect(bus.errors).toEqual([]);
  });

  test("has its run, schedule and batch, which go on from where they were", async () => {
    const { bus } = await restore(name);
    await approval(bus, "a second draft").work();
    await bus.publish("approved", "yes");
    const [[run], [batch]] = [await bus.runs(), await bus.batches()];
    expect(await bus.run(run.id).result()).toEqual(["input", "stored draft", "yes"]);
    await bus.work("bulk", () => {});
    expect(await bus.batch(batch.id).finished()).toMatchObject({ name: "pair", succeeded: 2 });
    expect(await bus.schedules()).toMatchObject([{ name: "millennium", nextAt: new Date("2999-01-01T00:00:00Z") }]);
  });
});
