import { expect, onTestFinished, test } from "vitest";
import { giveUp, snooze } from "../../src/index.ts";
import { createTestBus } from "../../src/testing/index.ts";
import { dataOf, many } from "../queues/setup.js";
import { freshDatabase } from "../support/database.js";

async function testBus(options) {
  const made = await createTestBus(options);
  onTestFinished(() => made.close());
  return made;
}

test("test buses on one database do not see each other, and leave nothing behind", async () => {
  const { url, sql } = await freshDatabase();
  const [one, other] = [await testBus({ url }), await testBus({ sql })];
  await one.bus.publish("a", 1);
  await other.expectNoEvent("#");
  await expect(one.expectNoEvent("#")).rejects.toThrow('1 event(s) matched "#"');
  await Promise.all([one.close(), other.close()]);
  expect(await sql`select from pg_namespace where nspname like 'pgcast%'`).toHaveLength(0);
});

test("with no database given, expectEvent finds past and future events, and fails with what was published", async () => {
  const t = await testBus();
  await t.bus.transaction((tx) => t.bus.publish("orders.created", { total: 1 }, { tx }));
  const past = await t.expectEvent("orders.*");
  const future = t.expectEvent("orders.*", { where: { total: 2 }, timeout: "30s" });
  await t.bus.publish("orders.created", { total: 2 });
  expect(dataOf([past, await future])).toEqual([{ total: 1 }, { total: 2 }]);
  expect(dataOf(await t.events("#", { since: past.id }))).toEqual([{ total: 2 }]);
  await expect(t.expectEvent("users.#", { timeout: 1 })).rejects.toThrow(
    /No event matched "users.#".*\n {2}orders.created {"total":1}/,
  );
});

test("drain runs handlers as a worker would, follows what they send, and throws what they throw", async () => {
  const { url } = await freshDatabase();
  const t = await testBus({ url });
  const queue = t.bus.queue("jobs");
  await queue.create({ bindings: ["a.#"], backoffMin: "1h" });
  await queue.sendBatch(many(2, { group: "g" }));
  expect(dataOf(await t.drain("jobs"))).toEqual([0, 1]);

  await t.bus.publishBatch(["a.chain", "a.dead", "a.later", "a.unmatched"].map((topic) => ({ topic, data: 1 })));
  const handlers = {
    "a.chain": ({ data }, { tx }) => data < 3 && t.bus.publish("a.chain", data + 1, { tx }),
    "a.dead": (_, { tx }) => t.bus.publish("undone", 1, { tx }).then(() => giveUp()),
    "a.later": () => snooze("1h"),
  };
  expect(dataOf(await t.drain("jobs", handlers, { transactional: true }))).toEqual([1, 1, 1, 1, 2, 3]);
  await t.expectNoEvent("undone");

  await queue.send(1);
  await expect(t.drain("jobs", () => Promise.reject(new Error("broke")))).rejects.toThrow("broke");
  expect(await queue.stats()).toMatchObject({ ready: 0, delayed: 2, dead: 2, totals: { acked: 5 } });
});
