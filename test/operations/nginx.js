import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { findProgram, freePort } from "../support/programs.js";

export const nginx = findProgram("nginx");

const SHIPPED = readFileSync(new URL("../../deploy/nginx/nginx.conf", import.meta.url), "utf8");
const TEMP_PATHS = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${name};`);

/**
 * Runs the shipped configuration in front of two ports until the test ends, with only its addresses, its files and
 * its size changed. `changes` maps more of its text to replacements.
 */
export async function startNginx([first, second], changes = {}) {
  const port = await freePort();
  const folder = mkdtempSync(join(tmpdir(), "pgcast-nginx-"));
  // Started by root, the workers run as another user.
  chmodSync(folder, 0o755);
  let text = SHIPPED;
  for (const [from, to] of Object.entries({
    "listen 8080": `listen 127.0.0.1:${port}`,
    "gateway-1:8080": `127.0.0.1:${first}`,
    "gateway-2:8080": `127.0.0.1:${second}`,
    "/dev/stdout plain;": `access.log plain; ${TEMP_PATHS.join(" ")}`,
    "worker_processes auto;": "worker_processes 2; daemon off; pid nginx.pid;",
    "worker_connections 32768": "worker_connections 256",
    ...changes,
  })) {
    expect(text).toContain(from);
    text = text.replace(from, () => to);
  }
  writeFileSync(join(folder, "nginx.conf"), text);

  const args = ["-p", folder, "-c", "nginx.conf", "-e", "stderr"];
  execFileSync(nginx, [...args, "-t", "-q"]);
  const child = spawn(nginx, args, { stdio: "ignore" });
  const exited = once(child, "exit");
  onTestFinished(async () => {
    child.kill("SIGTERM");
    await exited;
    rmSync(folder, { recursive: true, force: true });
  });
  const url = `http://127.0.0.1:${port}`;
  await expect.poll(() => fetch(`${url}/healthz`).then((response) => response.text())).toBeTruthy();
  return { url, reload: () => child.kill("SIGHUP"), log: () => readFileSync(join(folder, "access.log"), "utf8") };
}
