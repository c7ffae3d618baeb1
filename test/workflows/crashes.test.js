import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { startNode } from "../support/cli.js";
import { freshBus } from "../support/gateway.js";
import { fromTo } from "../support/lists.js";
import { seededRandom } from "../support/random.js";

const WORKER = fileURLToPath(new URL("doomed-worker.js", import.meta.url));
const KILLS = 12;

test("200 runs finish with the right result through kill -9, and no stored step runs again", {
  timeout: 240_000,
}, async () => {
  const { bus, sql, url } = await freshBus();
  await sql`create table charges (n integer)`;
  const folder = mkdtempSync(join(tmpdir(), "pgcast-crashes-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const log = join(folder, "calls");
  const numbers = fromTo(1, 200);
  const runs = await Promise.all(numbers.map((n) => bus.workflow("checkout", () => {}).start(n)));

  // Worker n takes leases of n days, which lapse when the test says so. A short one could lapse on a busy machine while
  // its worker lives, and that worker may rightly start a step that another then stores.
  const dead = [];
  const lapse = () => sql`
    update pgcast.queued set lease_ends_at = now() where id in (
      select id from pgcast.queued
      where round(extract(epoch from lease_ends_at - now()) / 86400) = any (${dead}::integer[])
      for update skip locked
    )`;
  const start = (n, fate) => startNode([WORKER, JSON.stringify({ url, log, lease: `${n}d`, ...fate })]);
  const random = seededRandom(9);
  // The lives add up to fewer calls than the runs need, so every one of these workers dies.
  const fates = fromTo(1, KILLS).map((n) => ({
    n,
    callsToLive: 20 + Math.floor(random() * 50),
    delayMs: Math.floor(random() * 4) * 3,
  }));
  async function keepKilling() {
    for (let fate = fates.shift(); fate; fate = fates.shift()) {
      const worker = start(fate.n, fate);
      await worker.exited;
      expect([worker.child.signalCode, worker.stderr]).toEqual(["SIGKILL", ""]);
      dead.push(fate.n);
      await lapse();
    }
  }
  await Promise.all([keepKilling(), keepKilling()]);
  start(KILLS + 1);
  const unfinished = async () => (await bus.runs({ limit: 1000 })).filter(({ finishedAt }) => !finishedAt).length;
  await expect.poll(() => lapse().then(unfinished), { timeout: 120_000, interval: 200 }).toBe(0);

  expect(await Promise.all(runs.map((run) => run.result()))).toEqual(numbers.map((n) => 106 * n));
  expect((await sql`select n from charges order by n`).map(({ n }) => n)).toEqual(numbers);
  // Had a stored step run again, its last call would not be the one that is stored.
  const calls = readFileSync(log, "utf8")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  const stored =
    await sql`select run_id || '/' || name, result ->> 'token' from pgcast.steps where kind = 'step'`.values();
  expect(Object.fromEntries(calls)).toEqual(Object.fromEntries(stored));
  expect(calls.length).toBeGreaterThan(stored.length);

  const { events } = await bus.history("$workflow.*.*.step.completed", { where: { kind: "step" }, limit: 10_000 });
  expect(events.map(({ data }) => `${data.run}/${data.name}`).sort()).toEqual(stored.map(([key]) => key).sort());
});
