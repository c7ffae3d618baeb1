import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import postgres from "postgres";
import { expect, onTestFinished } from "vitest";
import { startEmbedded } from "../../dist/db/embedded/index.js";

const USER_SCRIPT = fileURLToPath(new URL("embedded-user.js", import.meta.url));

/** A mode-700 folder for this test, which fails if any process that names the folder outlives it. */
export function scratchFolder() {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "pgcast-embedded-")));
  onTestFinished(async () => {
    await expect.poll(() => processesOn(folder)).toEqual([]);
    rmSync(folder, { recursive: true, force: true });
  });
  return folder;
}

/** A path in the part of a data folder that pgcast owns. */
export function inside(dataDir, ...names) {
  return join(dataDir, "pgcast-postgres", ...names);
}

/** Uses the database from this process until the test ends. */
export async function open(dataDir) {
  const embedded = await startEmbedded(dataDir);
  onTestFinished(embedded.close);
  return embedded;
}

/** Uses the database from a new process, in a process group of its own. `started` gives what it printed. */
export function spawnUser(dataDir, { module, script = USER_SCRIPT, ...options } = {}) {
  const child = spawn(process.execPath, [script, dataDir, ...(module ? [module] : [])], { detached: true, ...options });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (output += text));
  const exited = once(child, "close").then(([code]) => ({ code, output }));
  const line = once(createInterface(child.stdout), "line").then(([text]) => JSON.parse(text));
  const user = {
    pid: child.pid,
    started: Promise.race([line, exited]),
    exited,
    quit() {
      child.stdin.end();
      return exited;
    },
    kill() {
      child.kill("SIGKILL");
      return exited;
    },
  };
  onTestFinished(user.kill);
  return user;
}

/** Runs one statement on a connection of its own and gives the first value, if any. */
export async function ask(url, statement) {
  expect(url).toMatch(/^postgres:.*@127\.0\.0\.1:\d+\//);
  const sql = postgres(url, { max: 1, onnotice() {} });
  try {
    return (await sql.unsafe(statement).values())[0]?.[0];
  } finally {
    await sql.end({ timeout: 0 });
  }
}

/** The live processes whose command line names `folder`: users, keepers, servers and their tethers. */
export function processesOn(folder) {
  const rows = execFileSync("ps", ["-A", "-ww", "-o", "pid=,command="], { encoding: "utf8" }).split("\n");
  return rows.filter((row) => row.includes(folder)).map((row) => ({ pid: Number.parseInt(row, 10), command: row }));
}

/** Sends SIGKILL to the processes on a scratch folder whose command line matches, in the order of the patterns. */
export function killOn(folder, ...patterns) {
  const all = processesOn(folder);
  for (const pattern of patterns) {
    const matching = all.filter(({ command }) => pattern.test(command));
    expect(matching, `${pattern}`).not.toEqual([]);
    for (const { pid } of matching) {
      try {
        process.kill(pid, "SIGKILL");
      } catch (error) {
        if (error.code !== "ESRCH") throw error;
      }
    }
  }
}

export function serverPid(dataDir) {
  return Number.parseInt(readFileSync(inside(dataDir, "data", "postmaster.pid"), "utf8"), 10);
}

/** Whether Postgres's control file is in the state "shut down", which a crash never leaves. */
export function wasShutDownCleanly(dataDir) {
  return readFileSync(inside(dataDir, "data", "global", "pg_control")).readInt32LE(16) === 1;
}
