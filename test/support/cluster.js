import { randomBytes } from "node:crypto";
import { appendFileSync, chmodSync, cpSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { chooseAccount, handOver } from "../../dist/db/embedded/account.js";
import { findBinaries } from "../../dist/db/embedded/binaries.js";
import { createCluster } from "../../dist/db/embedded/initdb.js";
import { appendToLog } from "../../dist/db/embedded/log.js";
import { startPostmaster } from "../../dist/db/embedded/postmaster.js";
import { freePort } from "./programs.js";

/**
 * Starts a throwaway Postgres that stops when this process ends, however it ends.
 * `settings` overrides Postgres's defaults; `bin` is a folder of other binaries than the embedded ones.
 * With `replicaOf`, a cluster that is briefly stopped to be copied, it is a streaming replica named "replica".
 */
export async function startCluster({
  settings = {},
  bin = process.env.PGCAST_TEST_PG_BIN || findBinaries(),
  replicaOf,
} = {}) {
  const home = realpathSync(mkdtempSync(join(tmpdir(), "pgcast-cluster-")));
  const dataDir = join(home, "data");
  const logFile = join(home, "postgres.log");
  const password = replicaOf ? new URL(replicaOf.url).password : randomBytes(12).toString("hex");
  const port = await freePort();
  let installation;
  let server;
  let lastStep = Promise.resolve();

  // A test's cleanup may overlap a restart that the test left running.
  const inTurn = (step) => () => {
    lastStep = lastStep.then(step, step);
    return lastStep;
  };

  async function start() {
    if (server) return;
    server = await startPostmaster(installation, { data: dataDir, port, settings });
    server.exited.then(() => {
      server = undefined;
    });
  }

  async function end(signal) {
    server?.signal(signal);
    await server?.exited;
  }

  function loadFiles(folder) {
    rmSync(dataDir, { recursive: true, force: true });
    cpSync(folder, dataDir, { recursive: true });
    chmodSync(dataDir, 0o700);
    handOver(dataDir, installation.account);
  }

  async function follow(primary) {
    await primary.stop();
    loadFiles(primary.dataDir);
    await primary.start();
    const source = `host=127.0.0.1 port=${primary.port} user=postgres password=${password} application_name=replica`;
    appendFileSync(join(dataDir, "postgresql.auto.conf"), `primary_conninfo = '${source}'\n`);
    writeFileSync(join(dataDir, "standby.signal"), "");
  }

  async function destroy() {
    await end("QUIT");
    rmSync(home, { recursive: true, force: true, maxRetries: 3 });
  }

  try {
    installation = { bin, account: chooseAccount(bin, home), log: (text) => appendToLog(logFile, text) };
    if (replicaOf) await follow(replicaOf);
    // Skips only the flush of the new, empty cluster. The server's own fsync setting is untouched.
    else await createCluster(installation, { data: dataDir, user: "postgres", password, flags: ["--no-sync"] });
    await start();
  } catch (error) {
    await destroy();
    throw error;
  }

  return {
    url: `postgres://postgres:${password}@127.0.0.1:${port}/postgres`,
    port,
    dataDir,
    logFile,
    /** Starts it again, on the same port. */
    start: inTurn(start),
    /** A clean shutdown that ends open sessions. */
    stop: inTurn(() => end("INT")),
    /** An immediate shutdown with no checkpoint: the next start recovers from the write-ahead log. */
    crash: inTurn(() => end("QUIT")),
    /** Stops it, copies its files and starts it again. */
    backUp: inTurn(async () => {
      await end("INT");
      cpSync(dataDir, join(home, "backup"), { recursive: true });
      await start();
    }),
    /** Crashes it, and starts it on the files of the backup. */
    restore: inTurn(async () => {
      await end("QUIT");
      loadFiles(join(home, "backup"));
      await start();
    }),
    /** Crashes it, and starts it as a fresh replica of `primary`. */
    follow: (primary) =>
      inTurn(async () => {
        await end("QUIT");
        await follow(primary);
        await start();
      })(),
    destroy: inTurn(destroy),
  };
}
