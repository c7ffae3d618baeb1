import { chmodSync, existsSync, readdirSync, writeFileSync } from "node:fs";
import { rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../model/errors.ts";
import { chooseAccount, handOver } from "./account.ts";
import { findBinaries } from "./binaries.ts";
import { failure } from "./failure.ts";
import { checkVersion, createPassword, flush, layout, readPort, USER } from "./folder.ts";
import { createCluster, STAGING_PREFIX } from "./initdb.ts";
import { evictPredecessor } from "./leftovers.ts";
import type { Lock } from "./lock.ts";
import { appendToLog } from "./log.ts";
import { choosePort, isFree } from "./port.ts";
import { startPostmaster } from "./postmaster.ts";
import type { Installation, Program } from "./program.ts";

const RESTART_DELAY_MS = 500;

/** Runs a folder's Postgres: creates it on first use, and starts it again whenever it dies. */
export class Supervisor {
  readonly #home: string;
  readonly #lock: Lock;
  readonly #stopping = new AbortController();
  #starting: Promise<number> | undefined;
  #server: Program | undefined;
  #port: number | undefined;

  constructor(home: string, lock: Lock) {
    this.#home = home;
    this.#lock = lock;
  }

  /** Resolves to the port once Postgres is ready. `promisedPort` is one that a URL in use already names. */
  ready(promisedPort?: number): Promise<number> {
    this.#port ??= promisedPort;
    this.#starting ??= this.#start().catch((error) => {
      this.#starting = undefined;
      this.#log(`pgcast: ${messageOf(error)}\n`);
      throw error;
    });
    return this.#starting;
  }

  /** Shuts Postgres down cleanly, for good. */
  async stop(): Promise<void> {
    this.#stopping.abort();
    await this.#starting?.catch(() => {});
    this.#server?.signal("INT");
    await this.#server?.exited;
  }

  async #start(): Promise<number> {
    const home = this.#home;
    // Whatever is at this path now belongs to another keeper.
    if (!this.#lock.isHeld()) throw failure(`"${home}" was moved or deleted while in use. Start pgcast again.`);
    const bin = findBinaries();
    const installation = { bin, account: chooseAccount(bin, home), log: (text: string) => this.#log(text) };
    await prepareData(installation, home);
    // Before choosing a port, since the server of a killed keeper may still hold the one that is in URLs.
    await evictPredecessor(layout(home).data);
    this.#stopping.signal.throwIfAborted();

    const { server, port } = await this.#listen(installation);
    this.#server = server;
    this.#port = port;
    void server.exited.then(() => this.#revive());
    return port;
  }

  async #listen(installation: Installation): Promise<{ server: Program; port: number }> {
    const files = layout(this.#home);
    for (;;) {
      const port = this.#port ?? (await choosePort(readPort(this.#home)));
      if (port !== readPort(this.#home)) writeFileSync(files.port, `${port}\n`, { mode: 0o600 });
      try {
        return { server: await startPostmaster(installation, { data: files.data, port }), port };
      } catch (error) {
        if (await isFree(port)) throw error;
        if (port !== this.#port) continue;
        throw failure(
          `Another program took port ${port}, where the users of "${this.#home}" expect Postgres. Stop it.`,
        );
      }
    }
  }

  async #revive(): Promise<void> {
    this.#starting = undefined;
    while (!this.#stopping.signal.aborted) {
      try {
        await this.ready();
        return;
      } catch {
        await sleep(RESTART_DELAY_MS);
      }
    }
  }

  #log(text: string): void {
    if (this.#lock.isHeld()) appendToLog(layout(this.#home).log, text);
  }
}

async function prepareData(installation: Installation, home: string): Promise<void> {
  const { data, port } = layout(home);
  for (const name of readdirSync(home).filter((name) => name.startsWith(STAGING_PREFIX))) {
    // An interrupted initdb may still be writing there, in which case the next start removes it.
    await rm(join(home, name), { recursive: true, force: true, maxRetries: 3 }).catch(() => {});
  }
  if (!existsSync(data)) {
    // The port is recorded only once there is data, and an empty database must not pass for that data.
    if (existsSync(port)) throw failure(`"${data}" is missing. Restore it, or delete "${home}" to start afresh.`);
    await createCluster(installation, { data, user: USER, password: createPassword(home) });
    flush(home);
    flush(dirname(home));
  }
  checkVersion(home);
  handOver(data, installation.account);
  // Copies and volume mounts loosen this mode, and Postgres then refuses to start.
  chmodSync(data, 0o700);
}
