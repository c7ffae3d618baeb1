import { rmSync } from "node:fs";
import { expect, test } from "vitest";
import {
  ask,
  open,
  processesOn,
  scratchFolder,
  serverPid,
  spawnUser,
  wasShutDownCleanly,
} from "../support/embedded.js";

test("processes and calls that start at once on a new folder share one server", async () => {
  const dataDir = scratchFolder();
  const users = Array.from({ length: 4 }, () => spawnUser(dataDir));
  const calls = [open(dataDir), open(dataDir), open(dataDir)];
  const urls = (await Promise.all([...users.map((user) => user.started), ...calls])).map(({ url }) => url);
  expect(new Set(urls).size).toBe(1);
  expect(await ask(urls[0], "select 1")).toBe(1);
  await expect.poll(() => processesOn(dataDir).filter(({ command }) => /keeper\.js/.test(command))).toHaveLength(1);

  await Promise.all([...users.map((user) => user.quit()), ...calls.map(async (call) => (await call).close())]);
  expect(wasShutDownCleanly(dataDir)).toBe(true);
});

test("the server outlives the processes that leave or are killed, and not the last one", async () => {
  const dataDir = scratchFolder();
  const first = spawnUser(dataDir);
  const { url } = await first.started;
  const pid = serverPid(dataDir);
  const [second, third] = [spawnUser(dataDir), spawnUser(dataDir)];
  await Promise.all([second.started, third.started]);

  await first.kill();
  await second.quit();
  expect(await ask(url, "select 1 from pg_sleep(0.3)")).toBe(1);
  expect(serverPid(dataDir)).toBe(pid);

  await third.kill();
  await expect.poll(() => processesOn(dataDir)).toEqual([]);
  expect(wasShutDownCleanly(dataDir)).toBe(true);
});

test("a user that arrives while the last one leaves gets a working database", async () => {
  const dataDir = scratchFolder();
  let current = await open(dataDir);
  await ask(current.url, "create table visits ()");
  for (const headStart of [0, 0, 2, 10, 30, 60]) {
    const closed = current.close();
    if (headStart) await new Promise((resolve) => setTimeout(resolve, headStart));
    current = await open(dataDir);
    await closed;
    await ask(current.url, "insert into visits default values");
  }
  expect(await ask(current.url, "select count(*)::int from visits")).toBe(6);
});

test("a close() right after the start still waits for the shutdown", async () => {
  const dataDir = scratchFolder();
  for (let round = 0; round < 3; round++) {
    await (await open(dataDir)).close();
    expect(wasShutDownCleanly(dataDir)).toBe(true);
  }
});

test("a signal to the process group leaves Postgres up for a graceful shutdown", async () => {
  const dataDir = scratchFolder();
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    const user = spawnUser(dataDir);
    await user.started;
    process.kill(-user.pid, signal);
    expect(await user.exited).toMatchObject({ code: 0 });

    const { url, close } = await open(dataDir);
    expect(await ask(url, "table last_words")).toBe("goodbye");
    await ask(url, "drop table last_words");
    await close();
  }
});

test("a folder that is deleted in use can be made anew, and its old user can still close", async () => {
  const dataDir = scratchFolder();
  const old = await open(dataDir);
  rmSync(dataDir, { recursive: true });
  const fresh = await open(dataDir);
  await ask(fresh.url, "create table kept as select 7");
  await old.close();
  expect(await ask(fresh.url, "table kept")).toBe(7);
});
