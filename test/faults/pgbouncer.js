import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { findProgram, freePort } from "../support/programs.js";
import { atPorts } from "../support/proxy.js";

export const PGBOUNCER = findProgram("pgbouncer", "PGCAST_TEST_PGBOUNCER");

// Stops the program once standard input ends, which it does however this process dies.
const TETHER = 'exec 3<&0; ( (read line <&3; kill $$) >/dev/null 2>&1 & ); exec "$@"';

/** PgBouncer in transaction mode in front of the database at `url`: `{ url, port, ended, stop }`. */
export async function startPgBouncer(url, { poolSize = 5 } = {}) {
  const target = new URL(url);
  const port = await freePort();
  const home = mkdtempSync(join(tmpdir(), "pgcast-pgbouncer-"));
  const config = join(home, "pgbouncer.ini");
  // As root it becomes "nobody", who must still read its files.
  const asRoot = process.geteuid() === 0;
  if (asRoot) chmodSync(home, 0o755);
  writeFileSync(join(home, "users"), `"${target.username}" "${target.password}"\n`);
  writeFileSync(
    config,
    `[databases]
* = host=127.0.0.1 port=${target.port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = plain
auth_file = ${join(home, "users")}
pool_mode = transaction
default_pool_size = ${poolSize}
server_round_robin = 1
server_login_retry = 1
log_connections = 0
${asRoot ? "user = nobody" : ""}
`,
  );

  const child = spawn("/bin/sh", ["-c", TETHER, "tether", PGBOUNCER, config], { stdio: ["pipe", "ignore", "pipe"] });
  const exited = once(child, "exit");
  let output = "";
  await new Promise((resolve, reject) => {
    child.stderr.on("data", (text) => {
      output = (output + text).slice(-16_384);
      if (output.includes("process up")) resolve();
    });
    exited.then(() => reject(new Error(`PgBouncer did not start: ${output}`)));
  });
  return {
    url: atPorts(url, port),
    port,
    /** Resolves to the end of its log once it has ended. */
    ended: exited.then(() => output),
    async stop() {
      child.stdin.end();
      await exited;
      rmSync(home, { recursive: true, force: true });
    },
  };
}
