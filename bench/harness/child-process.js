import { execFileSync, spawn } from "node:child_process";

/** Starts a program that is stopped with `owner`. `failure()` describes its end, with the last of what it printed. */
export function startProcess(owner, command, args, { ipc, env } = {}) {
  const stdio = ["ignore", "pipe", "pipe", ...(ipc ? ["ipc"] : [])];
  const child = spawn(command, args, { stdio, env });
  let output = "";
  const keep = (text) => {
    output = (output + text).slice(-4000);
  };
  child.stdout.on("data", keep);
  child.stderr.on("data", keep);
  child.on("error", keep);
  const ended = new Promise((resolve) => child.once("close", resolve));

  owner.defer(async () => {
    child.kill("SIGTERM");
    const impatience = setTimeout(() => child.kill("SIGKILL"), 15_000);
    await ended;
    clearTimeout(impatience);
  });
  const failure = () => new Error(`${args.join(" ")} ended with ${child.exitCode ?? child.signalCode}:\n${output}`);
  return Object.assign(child, { ended, failure });
}

/** The resident memory of a process and its direct children, in KiB. */
export function residentKiB(pid) {
  return execFileSync("ps", ["-A", "-o", "pid=,ppid=,rss="], { encoding: "utf8" })
    .split("\n")
    .map((line) => line.trim().split(/\s+/).map(Number))
    .filter(([own, parent]) => own === pid || parent === pid)
    .reduce((sum, [, , resident]) => sum + resident, 0);
}
