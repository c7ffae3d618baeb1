// What a killed server or keeper leaves behind. Only the holder of the folder's lock may clear it away.
import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync, readlinkSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

/** What Postgres says about itself in its pid file. The pid is 0 without one. */
export function readPidFile(data: string): { pid: number; status: string | undefined } {
  const lines = orEmpty(() => readFileSync(join(data, "postmaster.pid"), "utf8")).split("\n");
  return { pid: Number(lines[0]), status: lines[7]?.trim() };
}

/** Stops a server that outlived its keeper, and removes a pid file that names a zombie or a stranger. */
export async function evictPredecessor(data: string): Promise<void> {
  if (process.platform === "win32") return;
  const { pid } = readPidFile(data);
  const isOurs = () => commandOf(pid).includes(`postgres -D ${data} -c listen_addresses=`);
  if (isOurs()) send(pid, "SIGINT");
  while (isOurs()) await sleep(20);
  // Somebody started this one by hand: its pid file stays, and makes Postgres refuse a second server.
  if (commandOf(pid).includes("postgres") && workingFolderOf(pid) === data) return;
  // Postgres still refuses to start while any process holds the old server's shared memory.
  rmSync(join(data, "postmaster.pid"), { force: true });
}

/** Ends the sessions of a dead server, since one that is busy computing never notices. Needs Linux's /proc. */
export function endStragglers(data: string): void {
  if (process.platform !== "linux") return;
  for (const pid of readdirSync("/proc").map(Number)) {
    if (workingFolderOf(pid) === data && commandOf(pid).startsWith("postgres: ")) send(pid, "SIGQUIT");
  }
}

/** Empty for a process that is gone or a zombie. */
function commandOf(pid: number): string {
  if (!(pid > 0)) return "";
  if (process.platform === "linux") {
    return orEmpty(() => readFileSync(`/proc/${pid}/cmdline`, "utf8")).replaceAll("\0", " ");
  }
  const options = { encoding: "utf8", env: { LC_ALL: "en_US.UTF-8" } } as const;
  return spawnSync("/bin/ps", ["-ww", "-o", "command=", "-p", `${pid}`], options).stdout ?? "";
}

function workingFolderOf(pid: number): string {
  return orEmpty(() => readlinkSync(`/proc/${pid}/cwd`));
}

function send(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal);
  } catch {
    // It has just ended.
  }
}

function orEmpty(read: () => string): string {
  try {
    return read();
  } catch {
    return "";
  }
}
