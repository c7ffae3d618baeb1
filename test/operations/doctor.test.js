import { once } from "node:events";
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { createServer, request } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import postgres from "postgres";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { examine } from "../../src/cli/doctor/examine.ts";
import { PGBOUNCER, startPgBouncer } from "../faults/pgbouncer.js";
import { runCli } from "../support/cli.js";
import { startCluster } from "../support/cluster.js";
import { freshDatabase } from "../support/database.js";
import { openBus, SECRET, startGateway } from "../support/gateway.js";
import { freePort } from "../support/programs.js";
import { liveStream } from "../support/stream.js";

/** The shared cluster runs without fsync, which is a finding. */
let cluster;
beforeAll(async () => {
  cluster = await startCluster();
});
afterAll(() => cluster?.destroy());

/** The findings by check, and as `troubles` the checks that warned or failed, each of which must have a fix. */
function byCheck(findings) {
  const troubles = findings.filter(({ status }) => status === "warn" || status === "fail");
  for (const trouble of troubles) expect(trouble.fix, trouble.check).toBeTruthy();
  return {
    troubles: Object.fromEntries(troubles.map(({ check, status }) => [check, status])),
    ...Object.fromEntries(findings.map((finding) => [finding.check, finding])),
  };
}

/** Runs the command, and adds its exit code. */
async function doctor(args, options) {
  const { code, lines } = await runCli(["doctor", "--json", ...args], options);
  const [{ ok, findings }] = lines;
  expect(code).toBe(ok ? 0 : 1);
  return { code, ...byCheck(findings) };
}

/** The same checks in this process, which costs a fraction of starting another. */
async function check(url, settings = {}) {
  const usual = { schema: "pgcast", flags: {}, patienceMs: 20_000, oldTransactionMs: 300_000 };
  const findings = [];
  for await (const finding of examine({ database: { url }, ...usual, ...settings })) findings.push(finding);
  return byCheck(findings);
}

async function installed(options) {
  const database = await freshDatabase(cluster);
  const admin = postgres(database.adminUrl, { max: 1, onnotice() {} });
  onTestFinished(() => admin.end());
  return { ...database, admin, bus: await openBus(database.url, options), flags: ["--database-url", database.url] };
}

function emptyFolder() {
  const folder = mkdtempSync(join(tmpdir(), "pgcast-doctor-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

/** A proxy that passes a stream on until it has caught up, and holds back all that follows. */
async function startHoardingProxy(target) {
  const server = createServer((incoming, outgoing) => {
    const forwarded = request(target + incoming.url, (answer) => {
      let holding = false;
      outgoing.writeHead(answer.statusCode, answer.headers);
      answer.on("end", () => outgoing.end()).on("error", () => {});
      answer.on("data", (chunk) => {
        if (!holding) outgoing.write(chunk);
        holding ||= chunk.includes("pgcast:live");
      });
    });
    outgoing.on("close", () => forwarded.destroy());
    forwarded.on("error", () => {}).end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

test("a sound setup passes every check, and the probe reaches no queue or subscriber", async () => {
  const { bus, flags } = await installed({ schema: "other" });
  await bus.queue("all").create({ bindings: ["#"] });
  const [open, guarded] = [await startGateway(bus), await startGateway(bus, { secret: SECRET })];
  const everything = await liveStream(`${open.url}/events?topic=**`);

  const args = ["doctor", ...flags, "--schema", "other", "--url", guarded.url, "--patience", "20s"];
  const { code, stdout } = await runCli(args, { env: { PGCAST_SECRET: SECRET } });
  const checks =
    "connection version privileges schema notifications durability outbox bloat transactions gateway proxy";
  expect(stdout.match(/^\S+ +\S+/gm)).toEqual(checks.split(" ").map((check) => `ok    ${check}`));
  expect(stdout).toContain("An event came through");
  expect(code).toBe(0);

  await bus.publish("last", 1);
  await expect.poll(() => everything.data).toEqual([1]);
  expect((await bus.queue("all").stats()).ready).toBe(1);
});

test("a database that cannot be reached fails with its fix, and the password is not shown", async () => {
  const url = `postgres://me:hunter2@127.0.0.1:${await freePort()}/shop`;
  const { code, stdout, stderr } = await runCli(["doctor", "--database-url", url]);
  expect(code).toBe(1);
  expect(stdout).toMatch(/^FAIL +connection +The database at 127\.0\.0\.1:\d+ is unavailable.*\n +Fix: /);
  expect(stdout + stderr).not.toContain("hunter2");
});

test("with no database named, doctor fails and makes no embedded one", async () => {
  const cwd = emptyFolder();
  expect((await doctor([], { cwd })).troubles).toEqual({ connection: "fail" });
  expect(readdirSync(cwd)).toEqual([]);
});

test("a schema that is missing, behind or too new fails, and is left as it is", async () => {
  const { sql, flags, url } = await installed({ maintenance: false });
  const missing = await doctor([...flags, "--schema", "absent"]);
  expect(missing).toMatchObject({ code: 1, outbox: { status: "skip" } });
  expect(missing.troubles).toEqual({ schema: "fail" });
  expect(await sql`select from pg_namespace where nspname = 'absent'`).toHaveLength(0);

  await sql`update pgcast.migrations set functions = 'older'`;
  expect((await check(url)).schema).toMatchObject({ status: "fail", fix: 'Run "pgcast migrate".' });
  await sql`insert into pgcast.migrations (version, name) values (999, 'future')`;
  expect((await check(url)).schema).toMatchObject({ status: "fail", fix: "Upgrade pgcast." });
});

test("a role that lacks privileges is told the grant that gives them", async () => {
  const { admin, url } = await installed();
  const stranger = Object.assign(new URL(url), { username: "stranger", password: "secret" }).href;
  await admin`create role stranger login password 'secret'`;
  const uninstalled = await check(stranger, { schema: "absent" });
  expect(uninstalled.privileges.fix).toMatch(/grant create on database \w+ to stranger;/);

  const before = await check(stranger);
  expect(before.troubles).toEqual({ privileges: "fail" });
  await admin.unsafe(/grant .*;/.exec(before.privileges.fix)[0]);
  expect((await check(stranger)).troubles).toEqual({});
});

test("notifications that do not arrive, an outbox that nobody sequences and a read-only database each fail", async () => {
  const { sql, admin, flags, url } = await installed({ maintenance: false });
  const elsewhere = await freshDatabase(cluster);
  await sql`select pgcast.publish('a', '1')`;
  await admin.unsafe(`alter role ${new URL(url).username} set default_transaction_read_only = on`);
  const found = await doctor([...flags, "--listen-url", elsewhere.url, "--patience", "300ms"]);
  expect(found.troubles).toEqual({ connection: "fail", notifications: "fail", outbox: "fail" });
});

test("an open transaction, the dead rows behind it and lax commits are warnings, which exit 0", async () => {
  const { sql, flags, url } = await installed({ maintenance: false });
  await sql.unsafe(`alter role ${new URL(url).username} set synchronous_commit = off`);
  await sql.begin("isolation level repeatable read", async (tx) => {
    const [{ pid }] = await tx`select pg_backend_pid() as pid`;
    // A session reports its counts as it ends, at the latest.
    const churner = postgres(url, { max: 1 });
    await churner`insert into pgcast.tallies select 0, 0, 'sent' from generate_series(1, 100000)`;
    await churner`delete from pgcast.tallies`;
    await churner.end();
    const dead = async () => (await sql`select pg_stat_get_dead_tuples('pgcast.tallies'::regclass)::int as n`)[0].n;
    await expect.poll(dead).toBeGreaterThanOrEqual(100_000);

    const found = await doctor([...flags, "--old-transaction", "1ms"]);
    expect(found.troubles).toEqual({ durability: "warn", bloat: "warn", transactions: "warn" });
    expect(found.transactions.fix).toContain(`pg_terminate_backend(${pid})`);
    expect(found.bloat.fix).toContain('vacuum "pgcast".tallies;');
    expect(found.code).toBe(0);
  });
});

test("another role's transaction is said to be hidden, and is named after the grant that doctor gives", async () => {
  const { admin, bus, url } = await installed();
  await bus.close();
  await admin`begin isolation level repeatable read`;
  const [{ pid }] = await admin`select pg_backend_pid() as pid`;
  const transactions = async () => (await check(url, { oldTransactionMs: 1 })).transactions;
  const [grant] = /grant .*;/.exec((await transactions()).detail);

  const granting = postgres(cluster.url, { max: 1 });
  await granting.unsafe(grant).finally(() => granting.end());
  expect((await transactions()).detail).toContain(`Process ${pid} `);
});

test.skipIf(!PGBOUNCER)("PgBouncer is a warning, until --listen-url leads past it", async () => {
  const { url } = await installed();
  const bouncer = await startPgBouncer(url);
  onTestFinished(() => bouncer.stop());
  expect((await check(bouncer.url)).troubles).toEqual({ notifications: "warn" });
  expect((await check(bouncer.url, { flags: { listenUrl: url } })).troubles).toEqual({});
});

test("a server without fsync fails", async () => {
  const { url } = await freshDatabase();
  expect((await check(url)).durability).toMatchObject({
    status: "fail",
    detail: expect.stringContaining("fsync is off"),
  });
});

test("a proxy that holds events back is told apart from a gateway on another database", async () => {
  const { bus, url } = await installed();
  const through = async (base) => (await check(url, { gateway: { url: base }, patienceMs: 4000 })).proxy;
  const proxy = await startHoardingProxy((await startGateway(bus)).url);
  expect((await through(proxy)).detail).toContain("A proxy holds events back");

  const other = await startGateway((await installed()).bus);
  expect((await through(other.url)).fix).toContain("the same database");
});

test("a gateway can be checked without its database, and one that refuses or is not there says so", async () => {
  const { bus, url: database } = await installed();
  const { url } = await startGateway(bus, { secret: SECRET });
  const cwd = emptyFolder();
  expect(await doctor(["--url", url, "--secret", SECRET], { cwd })).toMatchObject({
    code: 0,
    connection: { status: "skip" },
    proxy: { status: "ok" },
  });
  expect((await check(database, { gateway: { url } })).proxy.fix).toContain("--token");
  expect((await check(database, { gateway: { url: `${url}/wrong` } })).troubles).toEqual({ gateway: "fail" });
});
