// Each function starts a server that streams GET /events?topic={topic}, and returns its `port`.
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { freePort } from "../../test/support/programs.js";
import { startProcess } from "../harness/child-process.js";
import { findNchan, MissingPeer } from "../harness/peers.js";
import { until } from "../load/waiting.js";
import { nchanConfig } from "./nchan-config.js";

/** `pgcast serve` at its default settings, whatever this shell has set. */
export async function startPgcast(trial) {
  const port = await freePort();
  const main = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("PGCAST_")));
  const child = trial.node([main, "serve", "--port", `${port}`, "--database-url", trial.url], { runs: "pgcast", env });
  return whenReady(child, port);
}

export async function startNchan(trial) {
  const found = findNchan();
  if (!found) {
    throw new MissingPeer(
      "Nchan is missing. Install nginx-light and libnginx-mod-nchan, or set NCHAN_MODULE to its .so file.",
    );
  }
  const folder = await mkdtemp(join(tmpdir(), "pgcast-nchan-"));
  trial.defer(() => rm(folder, { recursive: true, force: true }));
  const port = await freePort();
  await writeFile(join(folder, "nginx.conf"), nchanConfig({ module: found.module, port }));
  return whenReady(startProcess(trial, found.nginx, ["-p", folder, "-c", "nginx.conf", "-e", "stderr"]), port);
}

export const startBetterSse = (trial) => startModule(trial, "better-sse.js", "package");
export const startHono = (trial) => startModule(trial, "hono.js", "package");
export const startRelay = (trial) => startModule(trial, "notify-relay.js", "baseline");

async function startModule(trial, file, runs) {
  const server = await trial.fork(new URL(file, import.meta.url), { runs });
  return { port: await server.port() };
}

async function whenReady(child, port) {
  await until("a server to start", async () => {
    if (child.exitCode !== null || child.signalCode !== null) throw child.failure();
    const response = await fetch(`http://127.0.0.1:${port}/readyz`).catch(() => undefined);
    await response?.body?.cancel();
    return response?.ok;
  });
  return { port, pid: child.pid };
}
