import { setTimeout as sleep } from "node:timers/promises";
import { failure } from "./failure.ts";
import { endStragglers, readPidFile } from "./leftovers.ts";
import { type Installation, type Program, runProgram } from "./program.ts";

const POLL_MS = 10;
const STRAGGLER_PATIENCE_MS = 30_000;

export interface ServerOptions {
  data: string;
  port: number;
  settings?: Record<string, string | number | boolean>;
}

/** Starts Postgres on a loopback port and waits until it takes connections. */
export async function startPostmaster(installation: Installation, options: ServerOptions): Promise<Program> {
  const { data, port } = options;
  const settings = { listen_addresses: "127.0.0.1", port, unix_socket_directories: "", ...options.settings };
  const args = ["-D", data, ...Object.entries(settings).flatMap(([name, value]) => ["-c", `${name}=${value}`])];
  const deadline = Date.now() + STRAGGLER_PATIENCE_MS;
  for (;;) {
    const server = runProgram(installation, "postgres", args);
    if (await becomesReady(server, data)) return server;
    // The sessions of a killed server may not have noticed yet, and Postgres will not start beside them.
    if (!server.complaint().includes("pre-existing shared memory block") || Date.now() > deadline) {
      throw failure(`Postgres did not start on "${data}": ${server.complaint()}. Fix that, or set DATABASE_URL.`);
    }
    endStragglers(data);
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
