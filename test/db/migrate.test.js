import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { connect } from "../../src/index.ts";
import { runCli } from "../support/cli.js";
import { freshDatabase } from "../support/database.js";
import { freshBus, openBus } from "../support/gateway.js";
import { fromTo } from "../support/lists.js";

const MIGRATIONS = readdirSync("migrations").filter((name) => name.endsWith(".sql"));

async function expectToWork(bus) {
  await bus.queue("q").create({ bindings: ["t"] });
  const events = bus.subscribe("t");
  await events.ready;
  await bus.transaction((tx) => bus.publish("t", "works", { tx }));
  expect((await events.next()).value.data).toBe("works");
  expect(await bus.queue("q").read()).toMatchObject([{ data: "works" }]);
}

test("eight processes migrate an empty database at once, and each step is applied once", async () => {
  const { url } = await freshDatabase();
  const runs = await Promise.all(fromTo(1, 8).map(() => runCli(["migrate", "--database-url", url])));
  expect(runs.map(({ code, stderr }) => [code, stderr])).toEqual(runs.map(() => [0, ""]));
  expect(runs.flatMap(({ stdout }) => stdout.match(/(?<=^Applied ).*/gm) ?? [])).toEqual(MIGRATIONS);
});

test("each schema is a bus of its own, whatever its name", async () => {
  const { url, sql } = await freshDatabase();
  const buses = await Promise.all(["Tenant-A", "select"].map((schema) => openBus(url, { schema })));
  for (const bus of buses) await expectToWork(bus);
  await sql`select "Tenant-A".publish('t', '"mine"')`;
  const histories = await Promise.all(buses.map((bus) => bus.history("t")));
  expect(histories.map(({ events }) => events.length)).toEqual([2, 1]);
  expect(await sql`select from pg_namespace where nspname = 'pgcast'`).toHaveLength(0);
  expect(buses.flatMap((bus) => bus.errors)).toEqual([]);
  await expect(connect({ url, schema: 'x"; drop' })).rejects.toMatchObject({ code: "invalid_name" });
});

test("the printed SQL makes a schema that needs no further migration", async () => {
  const { url, sql } = await freshDatabase();
  await expect(connect({ url, migrate: false })).rejects.toThrow('Run "pgcast migrate"');
  const { stdout } = await runCli(["migrate", "--sql"]);
  await sql.begin((tx) => tx.unsafe(stdout));
  await expectToWork(await openBus(url, { migrate: false }));
});

test("a newer schema is refused plainly, unless its migrations say that older code keeps working", async () => {
  const { url, sql } = await freshBus();
  await sql`insert into pgcast.migrations (version, name, breaking) values (${MIGRATIONS.length + 1}, 'next', false)`;
  await expectToWork(await openBus(url));
  await sql`update pgcast.migrations set breaking = true`;
  await expect(connect({ url })).rejects.toMatchObject({
    code: "schema_mismatch",
    message: expect.stringContaining("Upgrade pgcast"),
  });
});
