import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished } from "vitest";

export const CLI = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

/** The environment without the variables that pgcast reads. */
export function cleanEnvironment(extra = {}) {
  const kept = Object.entries(process.env).filter(([name]) => !/^(PGCAST_|DATABASE_URL$|PORT$)/.test(name));
  return { ...Object.fromEntries(kept), ...extra };
}

/** Starts `node` with these arguments, and kills it when the test ends. `exited` resolves to the exit code. */
export function startNode(args, { env, input, cwd } = {}) {
  const child = spawn(process.execPath, args, { env: cleanEnvironment(env), cwd });
  const running = { child, stdout: "", stderr: "", exited: once(child, "close").then(([code]) => code) };
  for (const name of ["stdout", "stderr"]) {
    child[name].setEncoding("utf8").on("data", (text) => {
      running[name] += text;
    });
  }
  child.stdin.on("error", () => {}).end(input);
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await running.exited;
  });
  return running;
}

/** Starts the command line. */
export function startCli(args, options) {
  return startNode([CLI, ...args], options);
}

/** Runs the command line to its end: `{ code, stdout, stderr, lines }`, where `lines` is standard output as NDJSON. */
export async function runCli(args, options) {
  const running = startCli(args, options);
  const code = await running.exited;
  const { stdout, stderr } = running;
  const parse = () =>
    stdout
      .split("\n")
      .filter(Boolean)
      .map((line) => JSON.parse(line));
  return Object.defineProperty({ code, stdout, stderr }, "lines", { get: parse });
}

/** Starts `pgcast serve`, on a free port unless the arguments name one, and adds `base` once it listens. */
export async function startServe(args, options) {
  const running = startCli(["serve", "--port", "0", ...args], options);
  const url = () => /listening on (http:\/\/[^\s,]+)/.exec(running.stderr)?.[1];
  await expect.poll(() => url() ?? running.child.exitCode, { timeout: 40_000 }).not.toBeNull();
  if (!url()) throw new Error(`pgcast serve exited: ${running.stderr}`);
  return Object.assign(running, { base: url() });
}
