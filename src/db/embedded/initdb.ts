import { mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { handOver } from "./account.ts";
import { failure } from "./failure.ts";
import { type Installation, runProgram } from "./program.ts";

/** The start of the name of a folder in which `initdb` works. */
export const STAGING_PREFIX = "initdb-";

export interface NewCluster {
  data: string;
  user: string;
  password: string;
  /** Further arguments for `initdb`. */
  flags?: string[];
}

/** Creates a cluster beside `data` and then moves it there, so `data` is either absent or whole. */
export async function createCluster(installation: Installation, cluster: NewCluster): Promise<void> {
  const staging = mkdtempSync(join(dirname(cluster.data), STAGING_PREFIX));
  const data = join(staging, basename(cluster.data));
  const passwordFile = join(staging, "password");
  try {
    mkdirSync(data, { mode: 0o700 });
    writeFileSync(passwordFile, cluster.password, { mode: 0o600 });
    handOver(staging, installation.account);
    const initdb = runProgram(installation, "initdb", [
      `--pgdata=${data}`,
      `--username=${cluster.user}`,
      `--pwfile=${passwordFile}`,
      "--auth=scram-sha-256",
      "--encoding=UTF8",
      "--locale=C",
      ...(cluster.flags ?? []),
    ]);
    if (!(await initdb.exited)) {
      const reason = initdb.complaint();
      // Containers often run under a bare number, and initdb insists on a name for it.
      const fix = reason.includes("look up effective user") ? "Add that user to /etc/passwd" : "Fix that";
      throw failure(`Postgres could not create "${cluster.data}": ${reason}. ${fix}, or set DATABASE_URL.`);
    }
    renameSync(data, cluster.data);
  } finally {
    rmSync(staging, { recursive: true, force: true, maxRetries: 3 });
  }
}
