import fc from "fast-check";
import { expect, test } from "vitest";
import { checkPattern, matches } from "../../src/model/pattern.ts";
import { freshBus, NO_POLL } from "../support/gateway.js";
import { openTransaction } from "../support/transactions.js";
import { dataOf, freshQueue } from "./setup.js";

test("one publish reaches the stream and puts one copy in each bound queue", async () => {
  const { bus, queue } = await freshQueue({ bindings: ["orders.#", "*.created", "orders.created"] });
  await bus.queue("audit").create({ bindings: ["#"] });
  await bus.queue("other").create({ bindings: ["users.#"] });
  expect(await bus.routes("orders.created")).toEqual(["audit", "jobs"]);
  expect((await queue.stats()).totals.sent).toBe(0);

  const options = { headers: { a: "b" }, audience: [], key: "once" };
  await bus.publish("orders.created", { total: 42 }, options);
  await bus.publish("orders.created", { total: 43 }, options);
  const copy = { topic: "orders.created", data: { total: 42 }, headers: { a: "b" } };
  expect(await bus.read(["audit", "jobs", "other"], { limit: 9 })).toMatchObject([
    { ...copy, queue: "audit" },
    { ...copy, queue: "jobs" },
  ]);
  expect((await bus.history("#")).events).toMatchObject([copy]);
});

test("a binding routes only what is published while it lasts", async () => {
  const { bus, queue } = await freshQueue();
  await bus.publish("a.b", "before");
  expect([await queue.bind("a.**"), await queue.bind("a.#")]).toEqual([true, false]);
  expect(await queue.bindings()).toEqual(["a.#"]);
  await bus.publish("a.b", "during");
  expect([await queue.unbind("a.**"), await queue.unbind("a.#")]).toEqual([true, false]);
  await bus.publish("a.b", "after");
  expect(await queue.bindings()).toEqual([]);
  expect(dataOf(await queue.read({ limit: 9 }))).toEqual(["during"]);
});

test("a publish in a transaction wakes a reader at its commit, and meanwhile holds up no change to the queue", async () => {
  const { bus, queue, sql } = await freshQueue({ bindings: ["a"] }, NO_POLL);
  const { tx, commit } = await openTransaction(sql);
  await tx`select pgcast.publish('a', '1')`;
  await queue.update({ lease: "1m", bindings: ["b"] });
  expect(await queue.read()).toEqual([]);
  const waiting = queue.read({ wait: "1h" });
  await commit();
  expect(dataOf(await waiting)).toEqual([1]);
  expect(bus.errors).toEqual([]);
});

test("SQL routes every topic to the patterns that match it in TypeScript", async () => {
  const { sql } = await freshBus({ maintenance: false });
  const word = fc.oneof(
    { weight: 6, arbitrary: fc.constantFrom("a", "b") },
    fc.constantFrom("A", "ab", "$a", "é", "😀", "a+", "(a|b)", "[a]", "\\", "\\d", "a{2}", "^a", "a?", "%", "_", "'"),
  );
  const words = (each) => fc.array(each, { minLength: 1, maxLength: 5 }).map((list) => list.join("."));
  const drawn = fc.sample(words(fc.oneof(word, fc.constantFrom("*", "#", "**"))), { seed: 1, numRuns: 400 });
  const patterns = drawn.map(checkPattern);
  const topics = [
    ...fc.sample(words(word), { seed: 2, numRuns: 100 }),
    ...patterns.slice(0, 100).map((pattern) => pattern.replace(/[*#]/g, "b")),
  ];
  await sql`
    select count(pgcast.create_queue((place - 1)::text, array[pattern]))
    from unnest(${drawn}::text[]) with ordinality as drawn (pattern, place)`;
  const rows = await sql`
    select topic, array(select name::int from pgcast.routes(topic) as name order by 1) as queues
    from unnest(${topics}::text[]) as topic`;
  for (const { topic, queues } of rows) {
    expect(
      queues.map((index) => patterns[index]),
      topic,
    ).toEqual(patterns.filter((pattern) => matches(pattern, topic)));
  }
  expect(rows.flatMap((row) => row.queues).length).toBeGreaterThan(5000);
});
