import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import os from "node:os";
import { peerVersions } from "./peers.js";
import { openPool } from "./postgres.js";
import { percentile } from "./statistics.js";

/** The hardware and software behind a result. */
export async function fingerprint(postgres) {
  const root = new URL("../../", import.meta.url);
  const git = spawnSync("git", ["rev-parse", "--short", "HEAD"], { cwd: root, encoding: "utf8" });
  const load = os.loadavg()[0];
  return {
    date: new Date().toISOString().slice(0, 10),
    pgcast: JSON.parse(readFileSync(new URL("package.json", root))).version,
    commit: git.stdout?.trim() || null,
    cpu: os.cpus()[0]?.model.trim(),
    cores: os.availableParallelism(),
    memoryGiB: Math.round(os.totalmem() / 2 ** 30),
    system: `${os.type()} ${os.release().match(/^[\d.]*\d/)?.[0]} ${os.arch()}`,
    load,
    node: process.versions.node,
    ...(await probe(postgres.url)),
    peers: peerVersions(),
  };
}

// What a commit costs decides most ratios, and differs between disks far more than processors do.
async function probe(url) {
  const sql = openPool(url);
  try {
    const [{ server_version }] = await sql`show server_version`;
    await sql`create table probe (n int)`;
    const times = [];
    for (let n = 0; n < 50; n++) {
      const start = performance.now();
      await sql`insert into probe values (1)`;
      times.push(performance.now() - start);
    }
    return { postgres: server_version, commitMs: percentile(times, 50) };
  } finally {
    await sql.end();
  }
}
