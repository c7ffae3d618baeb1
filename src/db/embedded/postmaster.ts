import { spawnSync } from "node:child_process";
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { failure } from "./failure.ts";
import { type Installation, type Program, runProgram } from "./program.ts";

const POLL_MS = 10;
const STRAGGLER_PATIENCE_MS = 30_000;

export interface ServerOptions {
  data: string;
  port: number;
  settings?: Record<string, string | number | boolean>;
}

/** Starts Postgres on a loopback port and waits until it takes connections. The caller must be alone in using `data`. */
export async function startPostmaster(installation: Installation, options: ServerOptions): Promise<Program> {
  const { data, port } = options;
  const settings = { listen_addresses: "127.0.0.1", port, unix_socket_directories: "", ...options.settings };
  const args = ["-D", data, ...Object.entries(settings).flatMap(([name, value]) => ["-c", `${name}=${value}`])];
  await evictPredecessor(data);
  const deadline = Date.now() + STRAGGLER_PATIENCE_MS;
  for (;;) {
    const server = runProgram(installation, "postgres", args);
    if (await becomesReady(server, data)) return server;
    // The sessions of a killed server take a moment to notice, and Postgres will not start beside them.
    if (!server.complaint().includes("pre-existing shared memory block") || Date.now() > deadline) {
      throw failure(`Postgres did not start on "${data}": ${server.complaint()}. Fix that, or set DATABASE_URL.`);
    }
    await sleep(200);
  }
}

/** Has no time limit, because recovery after a crash takes as long as it takes. */
async function becomesReady(server: Program, data: string): Promise<boolean> {
  let running = true;
  void server.exited.then(() => {
    running = false;
  });
  while (running) {
    const { pid, status } = readPidFile(data);
    if (pid === server.pid && status === "ready") return true;
    await sleep(POLL_MS);
  }
  return false;
}

/** Stops a server that outlived its owner, and removes a pid file that names a zombie or a stranger. */
async function evictPredecessor(data: string): Promise<void> {
  if (process.platform === "win32") return;
  const { pid } = readPidFile(data);
  if (serves(pid, data)) {
    try {
      process.kill(pid, "SIGINT");
    } catch {
      // It has just ended.
    }
    while (serves(pid, data)) await sleep(POLL_MS);
  }
  // Postgres still refuses to start while any process holds the old server's shared memory.
  rmSync(join(data, "postmaster.pid"), { force: true });
}

function serves(pid: number, data: string): boolean {
  if (!(pid > 0)) return false;
  const command =
    process.platform === "linux"
      ? readOrEmpty(`/proc/${pid}/cmdline`).replaceAll("\0", " ")
      : spawnSync("/bin/ps", ["-ww", "-o", "command=", "-p", `${pid}`], {
          encoding: "utf8",
          env: { LC_ALL: "en_US.UTF-8" },
        }).stdout;
  return `${command.trim()} `.includes(`postgres -D ${data} `);
}

function readPidFile(data: string): { pid: number; status: string | undefined } {
  const lines = readOrEmpty(join(data, "postmaster.pid")).split("\n");
  return { pid: Number(lines[0]), status: lines[7]?.trim() };
}

function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch {
    return "";
  }
}
