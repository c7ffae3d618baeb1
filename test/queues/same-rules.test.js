// Rules and defaults that stand both in SQL and in TypeScript.
import fc from "fast-check";
import { expect, test } from "vitest";
import { DEFAULT_LIMITS } from "../../src/model/limits.ts";
import { checkLabel } from "../../src/model/options.ts";
import { checkPattern } from "../../src/model/pattern.ts";
import { checkQueueName } from "../../src/model/queue-name.ts";
import { checkUserTopic } from "../../src/model/topic.ts";
import { freshQueue } from "./setup.js";

const PIECES = [
  ...["a", "Z", "7", ".", ".", "*", "#", "**", ">", "$", "pgcast:", "_", "-", ":", ",", "/", "é", "😀"],
  ...[" ", "\n", "\t", "\x7f", "\x85", "\xa0", "\u1680", "\u2003", "\u200b", "\u2028", "\u202f", "\u3000", "\ufeff"],
];
const texts = (seed) => [
  ...fc.sample(fc.string({ unit: fc.oneof(fc.constantFrom("a", "b."), fc.constantFrom(...PIECES)), maxLength: 4 }), {
    seed,
    numRuns: 600,
  }),
  ...[127, 128, 129, 255, 256, 257, 512, 513].flatMap((length) => ["a".repeat(length), "é".repeat(length)]),
];

async function codeOf(call) {
  try {
    await call();
    return "ok";
  } catch (error) {
    return error.code === "PC001" ? error.message.split(":")[0] : error.code;
  }
}

test("SQL and TypeScript accept the same queue names, patterns, topics and labels", async () => {
  const { sql } = await freshQueue({}, { maintenance: false });
  await sql`
    create function code_of(call text, value text) returns text language plpgsql as $$
    begin
      execute 'select ' || call using value;
      raise exception using errcode = 'PC001', message = 'ok';
    exception when sqlstate 'PC001' then
      return split_part(sqlerrm, ':', 1);
    end $$`;
  const rules = [
    ["pgcast.create_queue($1)", checkQueueName],
    ["pgcast.unbind('jobs', $1)", checkPattern],
    ["pgcast.publish($1, '1')", checkUserTopic],
    ["pgcast.send('jobs', '1', group_key => $1)", checkLabel],
  ];
  for (const [seed, [call, check]] of rules.entries()) {
    const rows = await sql`select value, code_of(${call}, value) as code from unnest(${texts(seed)}::text[]) as value`;
    for (const { value, code } of rows)
      expect(code, JSON.stringify([call, value])).toBe(await codeOf(() => check(value)));
    expect(new Set(rows.map(({ code }) => code)).size).toBe(2);
  }
});

test("SQL and TypeScript have the same limits, and SQL's are settings", async () => {
  const { queue, sql } = await freshQueue();
  const { maxEventBytes, maxDepth } = DEFAULT_LIMITS;
  const nested = (depth) => "[".repeat(depth) + "]".repeat(depth);
  const sized = (bytes) => `"${"a".repeat(bytes - 2)}"`;
  const send = (json, on = sql) => on`select pgcast.send('jobs', ${json}::text::jsonb)`;
  const both = (limit, ...calls) => calls.map((call) => [limit, call]);
  for (const [limit, call] of [
    ...both(
      maxEventBytes,
      (n) => send(sized(n)),
      (n) => queue.send(JSON.parse(sized(n))),
    ),
    ...both(
      maxDepth,
      (n) => send(nested(n)),
      (n) => queue.send(JSON.parse(nested(n))),
    ),
    ...both(
      10_000,
      (n) => sql`select pgcast.read('jobs', ${n})`,
      (limit) => queue.read({ limit }),
    ),
  ]) {
    expect(await codeOf(() => call(limit))).toBe("ok");
    expect(await codeOf(() => call(limit + 1))).toMatch(/too_large|invalid_option/);
  }

  const under = (name, value, json) =>
    codeOf(() => sql.begin((tx) => [tx`select set_config(${name}, ${String(value)}, true)`, send(json, tx)]));
  expect(await under("pgcast.max_event_bytes", 10, sized(11))).toBe("too_large");
  expect(await under("pgcast.max_depth", 300, nested(300))).toBe("ok");
});

test("a queue and a message get the documented defaults from SQL and from TypeScript", async () => {
  const { bus, queue, sql } = await freshQueue();
  await sql`select pgcast.create_queue('other')`;
  const defaults = {
    ...{ lease: "30s", maxAttempts: 5, backoffMin: "5s", backoffMax: "5m", concurrency: null, dropAfter: null },
    ...{ archiveRetention: "7d", deadRetention: "30d", durable: true, paused: false, bindings: [] },
  };
  expect(await bus.queues()).toMatchObject([defaults, defaults]);
  await queue.send(1);
  await sql`select pgcast.send('jobs', '1')`;
  const shapes =
    await sql`select distinct to_jsonb(m) - '{id,turn,sent_at,run_at,data,headers}'::text[], headers::text from pgcast.queued m`;
  expect(shapes).toHaveLength(1);
});
