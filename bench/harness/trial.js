import { fileURLToPath } from "node:url";
import { startProcess } from "./child-process.js";
import { installPeers } from "./peers.js";
import { openPool, query } from "./postgres.js";
import { profileFlags } from "./profile.js";
import { remoteObject } from "./remote-object.js";

/** What a contender is given: an empty database of its own, and ways to start things that are cleaned up for it. */
export class Trial {
  #context;

  constructor(context) {
    this.#context = context;
    this.size = context.size;
    this.url = context.url;
    this.postgres = context.postgres;
  }

  defer(release) {
    this.#context.scope.defer(release);
  }

  /** Runs `work` with a trial whose processes and sockets end with it. */
  within(work) {
    return this.#context.scope.within((scope) => work(new Trial({ ...this.#context, scope })));
  }

  pool(max) {
    const sql = openPool(this.url, max);
    this.defer(() => sql.end({ timeout: 1 }));
    return sql;
  }

  /** Leaves the tables as autovacuum would in time, so that it does not start in the middle of a sample. */
  vacuum() {
    return query(this.url, "vacuum analyze");
  }

  /** Starts Node. `runs` is "pgcast" (profiled on request), "package" (a peer from npm, on the newest Node) or "baseline". */
  node(args, { runs, ...options }) {
    const { profile, label, progress } = this.#context;
    const flags = profile && runs === "pgcast" ? profileFlags(this, label, progress) : [];
    return startProcess(this, runs === "package" ? installPeers() : process.execPath, [...flags, ...args], options);
  }

  /**
   * Calls the default export of `module` with `{ url, ...input }` in a new process, and returns a stand-in for
   * the object that it returns: the same methods, each async. Its `close` method is called at the end.
   */
  fork(module, { runs, ...input }) {
    const child = this.node([fileURLToPath(new URL("remote-host.js", import.meta.url))], { runs, ipc: true });
    return remoteObject(this, child, module.href, { url: this.url, ...input });
  }
}
