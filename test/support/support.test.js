import postgres from "postgres";
import { expect, onTestFinished, test } from "vitest";
import { startCluster } from "./cluster.js";
import { freshDatabase } from "./database.js";
import { startProxy } from "./proxy.js";

test("a fresh database is UTF8 and belongs to an ordinary role", async () => {
  const { sql } = await freshDatabase();
  await sql`create schema mine`;
  const [row] = await sql`select current_setting('server_encoding') as encoding, current_setting('is_superuser') as su`;
  expect(row).toEqual({ encoding: "UTF8", su: "off" });
});

test("a crashed cluster comes back with what was committed", async () => {
  const cluster = await startCluster();
  onTestFinished(cluster.destroy);
  const { sql } = await freshDatabase(cluster);
  await sql`create table kept as select current_setting('fsync') as fsync`;
  await cluster.crash();
  await expect(sql`select 1`).rejects.toThrow();
  await cluster.start();
  await expect.poll(async () => [...(await sql`table kept`)]).toEqual([{ fsync: "on" }]);
  await cluster.stop();
});

test("the proxy holds traffic back, delays it and cuts it", async () => {
  const direct = await freshDatabase();
  const url = new URL(direct.url);
  const proxy = await startProxy(Number(url.port));
  onTestFinished(proxy.close);
  url.port = proxy.port;
  const sql = postgres(url.href, { max: 1 });
  onTestFinished(() => sql.end({ timeout: 0 }));
  await sql`create table seen (n int)`;

  proxy.blackhole(true);
  const insert = sql`insert into seen values (1)`.execute();
  expect(await direct.sql`select n from seen, pg_sleep(0.1)`).toHaveLength(0);
  proxy.blackhole(false);
  await insert;

  proxy.delay(50);
  const before = performance.now();
  expect(await sql`table seen`).toHaveLength(1);
  expect(performance.now() - before).toBeGreaterThan(90);

  const interrupted = sql`select 1`.execute();
  proxy.refuse(true);
  proxy.cut();
  await expect(interrupted).rejects.toThrow();
});
