import { cpSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { startNode } from "../support/cli.js";
import { freshDatabase } from "../support/database.js";
import { freshBus } from "../support/gateway.js";
import { range } from "../support/lists.js";
import { follow, STARTING } from "./setup.js";

vi.setConfig({ testTimeout: 120_000 });

const MIGRATIONS = readdirSync("migrations").filter((name) => name.endsWith(".sql"));

/** Has eight processes load the pgcast in `root`, and then connect at the same moment. Returns what each applied. */
async function connectAtOnce(root, { url, sql }) {
  const program = `
    const { default: postgres } = await import("postgres");
    const { connect } = await import(${JSON.stringify(resolve(root, "dist/index.js"))});
    const sql = postgres(process.argv[1]);
    await sql\`select pg_advisory_xact_lock_shared(1)\`;
    await sql.end();
    const logger = { debug: ({ name }) => name && console.log(name), info() {}, warn() {}, error: console.error };
    await (await connect({ url: process.argv[1], maintenance: false, listen: false, logger })).close();`;
  let processes;
  await sql.begin(async (tx) => {
    await tx`select pg_advisory_xact_lock(1)`;
    processes = range(8).map(() => startNode(["--input-type=module", "-e", program, url]));
    const waiting = () =>
      sql`select from pg_stat_activity where datname = current_database() and query like '%lock_shared(1)'`;
    await expect.poll(waiting, STARTING).toHaveLength(8);
  });
  const ends = await Promise.all(processes.map(async (each) => [await each.exited, each.stderr]));
  expect(ends).toEqual(Array(8).fill([0, ""]));
  return processes.flatMap(({ stdout }) => stdout.split("\n").filter(Boolean));
}

/** A copy of pgcast with one more migration, which locks the busy tables in the opposite order to a publish. */
function nextRelease() {
  const root = mkdtempSync(join(tmpdir(), "pgcast-release-"));
  onTestFinished(() => rmSync(root, { recursive: true }));
  for (const part of ["dist", "migrations", "package.json"]) cpSync(part, join(root, part), { recursive: true });
  symlinkSync(resolve("node_modules"), join(root, "node_modules"));
  const changes = ["log", "outbox", "queued", "keys"].map((table) => `alter table pgcast.${table} add check (true);`);
  writeFileSync(join(root, "migrations/9999_next.sql"), `-- Older code keeps working.\n${changes.join("\n")}`);
  return root;
}

test("eight processes migrate an empty database at once, and each step runs once", async () => {
  expect(await connectAtOnce(".", await freshDatabase())).toEqual(MIGRATIONS);
});

test("eight processes upgrade under load, and no publish, subscriber or worker of the old release fails", async () => {
  const database = await freshBus();
  const { bus, sql } = database;
  await bus.queue("jobs").create({ bindings: ["news"] });
  const seen = await follow(bus);
  const worked = new Set();
  await bus.work("jobs", ({ data }) => void worked.add(data), { concurrency: 4 });

  let published = 0;
  let upgrading = true;
  const ways = [
    (n) => bus.publish("news", n, { key: `${n}` }),
    (n) => sql.begin((tx) => bus.publish("news", n, { tx, key: `${n}` })),
  ];
  const load = [...ways, ...ways].map(async (publish) => {
    while (upgrading) await publish(published++).then(() => sql`select pg_sleep(0.01)`);
  });
  const upgrade = connectAtOnce(nextRelease(), database).finally(() => {
    upgrading = false;
  });
  const [applied] = await Promise.all([upgrade, ...load]);

  expect(applied).toEqual(["9999_next.sql"]);
  await bus.publish("news", published++);
  await expect.poll(() => [seen.data.length, worked.size]).toEqual([published, published]);
  expect(seen.data.toSorted((a, b) => a - b)).toEqual(range(published));
  expect(bus.errors).toEqual([]);
});
