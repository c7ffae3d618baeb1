import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { chooseAccount } from "../../dist/db/embedded/account.js";
import { findBinaries } from "../../dist/db/embedded/binaries.js";
import { runProgram } from "../../dist/db/embedded/program.js";
import { ask, inside, killOn, open, processesOn, scratchFolder, serverPid, spawnUser } from "../support/embedded.js";

const USER = /embedded-user\.js/;
const KEEPER = /keeper\.js/;
const TETHER = /pgcast-tether/;
const SERVER = /^(?!.*pgcast-tether).*postgres -D/;
const INITDB = /^(?!.*pgcast-tether).*initdb --pgdata/;

const answers = (url, statement) => expect.poll(() => ask(url, statement));

test("every commit is there after kill -9 of any mix of the processes", async () => {
  const dataDir = scratchFolder();
  const mixes = [[USER], [SERVER, USER], [KEEPER, USER], [TETHER, KEEPER, USER], [TETHER, KEEPER, SERVER, USER]];
  for (const [round, victims] of mixes.entries()) {
    const { url } = await spawnUser(dataDir).started;
    await ask(url, "create table if not exists rounds ()");
    expect(await ask(url, "select count(*)::int from rounds")).toBe(round);
    await ask(url, "insert into rounds default values");
    killOn(dataDir, ...victims);
  }
  expect(await ask((await open(dataDir)).url, "select count(*)::int from rounds")).toBe(mixes.length);
});

test("the database comes back at the same URL when Postgres or its keeper is killed", async () => {
  const dataDir = scratchFolder();
  const { url } = await open(dataDir);
  await spawnUser(dataDir).started;
  await ask(url, "create table kept as select 7");
  for (const victims of [[SERVER], [KEEPER], [TETHER, KEEPER], [TETHER, KEEPER, SERVER]]) {
    const before = await ask(url, "select pg_postmaster_start_time()::text");
    killOn(dataDir, ...victims);
    await answers(url, `select pg_postmaster_start_time() > '${before}' from kept`).toBe(true);
  }
});

test("a newcomer that replaces a killed keeper keeps the URL of a user that has not noticed yet", async () => {
  const dataDir = scratchFolder();
  const asleep = spawnUser(dataDir);
  const { url } = await asleep.started;
  process.kill(asleep.pid, "SIGSTOP");
  killOn(dataDir, TETHER, KEEPER);
  expect((await open(dataDir)).url).toBe(url);
});

test.runIf(process.platform === "linux")("a busy session of a killed server does not block the restart", async () => {
  const dataDir = scratchFolder();
  const { url } = await open(dataDir);
  const spin = "do $$ begin while clock_timestamp() < now() + '40s' loop end loop; end $$";
  const busy = ask(url, spin).catch(() => "ended");
  await answers(url, "select count(*)::int from pg_stat_activity where query like 'do %'").toBe(1);
  killOn(dataDir, SERVER);
  await answers(url, "select 1").toBe(1);
  expect(await busy).toBe("ended");
});

test("if its port is taken during a restart, it says so and returns there once the port is free", async () => {
  const dataDir = scratchFolder();
  const user = spawnUser(dataDir);
  const { url } = await user.started;
  process.kill(user.pid, "SIGSTOP");
  killOn(dataDir, KEEPER);
  await expect.poll(() => processesOn(dataDir)).toHaveLength(1);
  const squatter = createServer().listen(Number(new URL(url).port), "127.0.0.1");
  onTestFinished(() => squatter.close());
  await once(squatter, "listening");

  process.kill(user.pid, "SIGCONT");
  await expect.poll(() => readFileSync(inside(dataDir, "postgres.log"), "utf8")).toContain("Another program took port");
  squatter.close();
  await answers(url, "select 1").toBe(1);
});

test("a pid file that names somebody else's process is ignored, and that process is left alone", async () => {
  const dataDir = scratchFolder();
  await (await open(dataDir)).close();
  const bystander = spawn("sleep", ["60"]);
  onTestFinished(() => bystander.kill());
  writeFileSync(inside(dataDir, "data", "postmaster.pid"), `${bystander.pid}\n${inside(dataDir, "data")}\n`);
  expect(await ask((await open(dataDir)).url, "select 1")).toBe(1);
  expect(serverPid(dataDir)).not.toBe(bystander.pid);
  expect(bystander.exitCode ?? bystander.signalCode).toBe(null);
});

test.runIf(process.platform === "linux")("a server that was started by hand is left running, and alone", async () => {
  const dataDir = scratchFolder();
  const { url, close } = await open(dataDir);
  await close();
  const bin = findBinaries();
  const installation = { bin, account: chooseAccount(bin, inside(dataDir)), log() {} };
  const args = ["-D", inside(dataDir, "data"), "-p", new URL(url).port, "-h", "127.0.0.1", "-k", ""];
  const server = runProgram(installation, "postgres", args);
  onTestFinished(() => server.signal("INT"));
  await answers(url, "select 1").toBe(1);

  await expect(open(dataDir)).rejects.toThrow(/"postmaster.pid" already exists/);
  expect(serverPid(dataDir)).toBe(server.pid);
  expect(await ask(url, "select 1")).toBe(1);
});

test.each([
  ["the application", [USER]],
  ["everything", [USER, TETHER, KEEPER, INITDB]],
])("it starts after %s was killed in the middle of the first initdb", async (_, victims) => {
  const dataDir = scratchFolder();
  const staging = () => readdirSync(inside(dataDir)).filter((name) => name.startsWith("initdb-"));
  spawnUser(dataDir);
  await expect.poll(() => existsSync(inside(dataDir, staging()[0], "data", "PG_VERSION")), { interval: 5 }).toBe(true);
  killOn(dataDir, ...victims);

  const { url, close } = await open(dataDir);
  expect(await ask(url, "select count(*)::int from pg_database")).toBe(3);
  await close();
  await open(dataDir);
  expect(staging()).toEqual([]);
});
