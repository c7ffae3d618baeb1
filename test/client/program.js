import { spawn } from "node:child_process";
import { once } from "node:events";
import { expect, onTestFinished } from "vitest";
import { freePort } from "../support/programs.js";

/** Runs a Node program that serves HTTP on `PORT` until the test ends. It can be stopped and started on that port. */
export async function startProgram(args, env) {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  let child;
  let exited;

  async function start() {
    let output = "";
    child = spawn(process.execPath, args, {
      env: { ...process.env, PORT: port, ...env },
      stdio: ["ignore", "ignore", "pipe"],
    });
    child.stderr.on("data", (text) => {
      output += text;
    });
    exited = once(child, "exit");
    const answer = () =>
      fetch(url, { method: "HEAD" }).then(
        () => "answers",
        () => output,
      );
    await expect.poll(answer, { timeout: 40_000 }).toBe("answers");
  }

  /** Resolves with the exit code. */
  async function end(signal) {
    child.kill(signal);
    return (await exited)[0];
  }

  onTestFinished(() => end("SIGTERM"));
  await start();
  return { url, port, start, stop: () => end("SIGTERM"), kill: () => end("SIGKILL") };
}
