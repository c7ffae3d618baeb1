import { execSync, spawnSync } from "node:child_process";
import { existsSync, readFileSync, statSync } from "node:fs";
import { fileURLToPath } from "node:url";

const inBench = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));
const modified = (path) => statSync(inBench(path), { throwIfNoEntry: false })?.mtimeMs ?? 0;

/** A peer that the benchmarks cannot install by themselves. */
export class MissingPeer extends Error {}

/** Installs bench/package.json if need be, and returns the path of the newer Node that comes with it. */
export function installPeers() {
  const node = inBench("node_modules/node/bin/node");
  if (!existsSync(node) || modified("node_modules/.package-lock.json") < modified("package-lock.json")) {
    // The `node` package puts its binary in place from an install script. Standard output is for results only.
    execSync("npm ci --ignore-scripts=false --loglevel=error", { cwd: inBench(""), stdio: ["ignore", 2, 2] });
  }
  return node;
}

/** Where nginx and its Nchan module are, or undefined if either is missing. */
export function findNchan() {
  const module = process.env.NCHAN_MODULE ?? "/usr/lib/nginx/modules/ngx_nchan_module.so";
  const nginx = ["nginx", "/usr/sbin/nginx"].find((path) => spawnSync(path, ["-v"]).status === 0);
  return nginx && existsSync(module) ? { nginx, module } : undefined;
}

export function peerVersions() {
  const { packages } = JSON.parse(readFileSync(inBench("package-lock.json")));
  const names = ["better-sse", "hono", "graphile-worker", "pg-boss", "node"];
  const versions = Object.fromEntries(names.map((name) => [name, packages[`node_modules/${name}`].version]));
  const found = findNchan();
  if (!found) return versions;
  const versionFrom = (command, ...args) =>
    spawnSync(command, args, { encoding: "utf8" })
      .output?.join("")
      .match(/\d+\.\d+\.\d+/)?.[0];
  const nchan = versionFrom("dpkg-query", "--show", "libnginx-mod-nchan") ?? "unknown";
  return { nchan, nginx: versionFrom(found.nginx, "-v"), ...versions };
}
