import { expect, test } from "vitest";
import { freshBus, NO_POLL, openBus } from "../support/gateway.js";

/** A bus that sequences and reads only when the test says so, with a live subscription. */
async function stillBus() {
  const fresh = await freshBus({ ...NO_POLL, maintenance: false, listen: false });
  const events = fresh.bus.subscribe("#");
  await events.ready;
  const next = async () => (await events.next()).value;
  return { ...fresh, ...fresh.bus.parts, next };
}

test("the process that sequences a few events delivers them as stored, without reading the log", async () => {
  const { sql, url, sequencer, log, tail, next } = await stillBus();
  const cursor = tail.cursor;
  await tail.refresh();
  log.everythingAfter = () => Promise.reject(new Error("The log was read."));
  await sql.unsafe(String.raw`select
    pgcast.publish('café', '{"n": 9007199254740993, "s": "a\n\"b\" \\ 😀"}', headers => '{"by": "me"}'),
    pgcast.publish('private', 'null', audience => '{"user:1"}'),
    pgcast.publish('nobody', '1.10', audience => '{}')`);
  await sequencer.catchUp();

  const stored = await (await openBus(url)).parts.log.everythingAfter(cursor);
  expect(stored.entries).toHaveLength(3);
  expect(tail.recent.after(cursor, 10_000)).toEqual(stored.entries);
  expect((await next()).json).toContain("9007199254740993");
});

test("events that another process put in the log are not skipped by those that this one sequences", async () => {
  const { sql, sequencer, next } = await stillBus();
  await sql`select pgcast.publish('t', '1')`;
  await sql`select pgcast.sequence()`;
  await sql`select pgcast.publish('t', '2')`;
  await sequencer.catchUp();
  expect([(await next()).data, (await next()).data]).toEqual([1, 2]);
});

test.each([
  ["one large event", [1, 20_000, 1]],
  ["several that add up", [3000, 3000, 3000]],
])("a round with %s answers briefly, so that a frozen caller cannot hold up its commit", async (_, sizes) => {
  const { sql } = await freshBus({ maintenance: false });
  await sql`select pgcast.publish('t', to_jsonb(repeat('x', size))) from unnest(${sizes}::integer[]) as size`;
  expect(await sql`select moved, events from pgcast.sequence()`).toEqual([{ moved: 3, events: null }]);
});
