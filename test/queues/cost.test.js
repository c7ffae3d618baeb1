import postgres from "postgres";
import { expect, onTestFinished, test } from "vitest";
import { freshQueue, many } from "./setup.js";

/** One connection, so that its plans and catalog caches are warm. */
async function measured(settings) {
  const fresh = await freshQueue(settings, { maintenance: false });
  const sql = postgres(fresh.url, { max: 1, onnotice() {} });
  onTestFinished(() => sql.end());
  /** The pages that a statement touches, in the functions that it calls too. The median of some runs. */
  const pages = async (statement, runs = 5) => {
    const counts = [];
    for (let run = 0; run < runs; run++) {
      const [[[{ Plan: plan }]]] = await sql.unsafe(`explain (analyze, buffers, format json) ${statement}`).values();
      counts.push(plan["Shared Hit Blocks"] + plan["Shared Read Blocks"]);
    }
    return counts.sort((a, b) => a - b)[runs >> 1];
  };
  return { ...fresh, sql, pages };
}

test("a publish touches about as many pages beside 10,000 unrelated bindings as beside 10", async () => {
  const { bus, sql, pages } = await measured({ bindings: ["orders.*.created"] });
  await bus.queue("others").create();
  const bind = (from, to) => sql`
    select count(pgcast.bind('others', format((array['orders.%s.created', '#.%s', 'user%s.#', '*.eu.%s'])[1 + n % 4], n)))
    from generate_series(${from}::int, ${to}::int) as n`;
  const publish = "select pgcast.publish('orders.eu.created', '1')";
  await bind(1, 10);
  const few = await pages(publish);
  await bind(11, 10_000);
  expect(await pages(publish)).toBeLessThan(1.5 * few);
  await sql`analyze pgcast.bindings`;
  expect(await pages(publish)).toBeLessThan(1.5 * few);
  expect(await bus.routes("orders.eu.created")).toEqual(["jobs"]);
});

test.each([
  ["waiting", {}, {}],
  ["delayed", { delay: "1h" }, {}],
  ["in one busy group", { group: "busy" }, { group: "small" }],
])("a claim touches about as many pages beside 20,000 messages %s as beside 1,000", async (_, backlog, wanted) => {
  const { queue, sql, pages } = await measured();
  // Statistics taken while the tables were empty are the usual state of a queue that has just filled up.
  await sql`analyze pgcast.queued, pgcast.group_notes`;
  await queue.sendBatch(many(1000, backlog));
  await queue.read({ lease: "1h" });
  const claim = async () => {
    await queue.sendBatch(many(5, wanted));
    const { acked } = (await queue.stats()).totals;
    const count = await pages("select pgcast.pop('jobs')");
    expect((await queue.stats()).totals.acked).toBe(acked + 5);
    return count;
  };
  const shallow = await claim();
  await queue.sendBatch(many(9500, backlog));
  await queue.sendBatch(many(9500, backlog));
  expect(await claim()).toBeLessThan(1.5 * shallow);
  await sql`analyze pgcast.queued, pgcast.group_notes`;
  expect(await claim()).toBeLessThan(1.5 * shallow);
});

test("a claim clears expired messages out of its way at a few pages each", async () => {
  const { queue, sql, pages } = await measured();
  await queue.sendBatch([...many(2000, { ttl: 1 }), { data: "kept" }]);
  await sql`select pg_sleep(0.002)`;
  expect(await pages("select pgcast.pop('jobs')", 1)).toBeLessThan(10 * 2000);
  expect((await queue.stats()).totals).toMatchObject({ expired: 2000, acked: 1 });
});
