import { fileURLToPath } from "node:url";
import { expect, test, vi } from "vitest";
import { startNode } from "../support/cli.js";
import { freshBus, openBus } from "../support/gateway.js";
import { range } from "../support/lists.js";
import { barrier, follow, STARTING } from "./setup.js";

vi.setConfig({ testTimeout: 120_000 });

const VICTIM = fileURLToPath(new URL("victim.js", import.meta.url));

/** The process ids of the backends that hold one of the sequencer's locks. */
async function holders(sql, lock) {
  const rows = await sql`
    select pid from pg_locks
    where locktype = 'advisory' and granted and classid = pgcast.lock_space()::oid and objid = pgcast.lock_number(${lock})::oid
      and database = (select oid from pg_database where datname = current_database())`;
  return rows.map(({ pid }) => pid);
}

test.each([
  ["killed", "SIGKILL", "in one statement", []],
  ["killed", "SIGKILL", "in a transaction", ["serializable"]],
  ["frozen", "SIGSTOP", "in one statement", []],
  ["frozen", "SIGSTOP", "in a transaction", ["serializable"]],
])("a process %s by %s while it sequences %s loses and repeats nothing, and the rest go on", async (...row) => {
  const [, signal, , isolation] = row;
  const { bus, url, sql } = await freshBus({ maintenance: false });
  const seen = await follow(bus);
  const halfway = await barrier(sql, "pgcast.log", "insert");
  await sql`select pgcast.publish('news', to_jsonb(n)) from generate_series(0, 49) as n`;
  const { child } = startNode([VICTIM, url, ...isolation]);
  await halfway.reached();
  expect(await holders(sql, "sequencer")).toHaveLength(1);

  child.kill(signal);
  await halfway.open();
  // This would fail if the lock were still held when its ten seconds ran out.
  await bus.publish("news", 50);
  child.kill("SIGCONT");
  await bus.publish("news", 51);
  await expect.poll(() => seen.data).toEqual(range(52));
});

test("while the leader is frozen events still flow, and then another takes its place", async () => {
  const { url, sql } = await freshBus({ maintenance: false });
  const { child } = startNode([VICTIM, url]);
  await expect.poll(() => holders(sql, "bell"), STARTING).toHaveLength(1);
  const [frozen] = await holders(sql, "leader");
  child.kill("SIGSTOP");

  const seen = await follow(await openBus(url));
  await sql`select pgcast.publish('news', '1')`;
  await expect.poll(() => seen.data).toEqual([1]);
  await expect.poll(async () => (await holders(sql, "leader")).filter((pid) => pid !== frozen)).toHaveLength(1);
});

test.each([
  ["killed", "SIGKILL"],
  ["frozen", "SIGSTOP"],
])("a transactional worker %s between its ack and its commit leaves the message to another", async (_, signal) => {
  const { bus, url, sql } = await freshBus();
  await sql`create table effects (worker text)`;
  await bus.queue("jobs").create({ lease: "2s" });
  await bus.queue("jobs").send(null);
  const acked = await barrier(sql, "pgcast.queued", "delete");
  const { child } = startNode([VICTIM, url]);
  await acked.reached();
  child.kill(signal);
  await acked.open();

  await bus.work("jobs", (_, { tx }) => tx`insert into effects values ('survivor')`, { transactional: true });
  await expect.poll(() => sql`select worker from effects`.values()).toEqual([["survivor"]]);
});
