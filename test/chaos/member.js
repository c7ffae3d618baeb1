import { fork } from "node:child_process";
import { once } from "node:events";
import { until } from "./waiting.js";

const PROGRAM = new URL("program.js", import.meta.url);
/** Several start at once, and loading the code is what a busy machine does slowest. */
const START_MS = 180_000;

/** A gateway or worker in a process of its own. What it reports, and any end that was not planned, goes to `history`. */
export class Member {
  /** While true, nothing is expected of it. */
  frozen = false;
  #settings;
  #history;
  #child;
  #ready = false;
  #onUsage;

  constructor(name, settings, history) {
    this.name = name;
    this.base = settings.port && `http://127.0.0.1:${settings.port}`;
    this.#settings = settings;
    this.#history = history;
  }

  async start() {
    const child = fork(PROGRAM, [JSON.stringify(this.#settings)], {
      execArgv: ["--expose-gc"],
      stdio: ["ignore", "ignore", "pipe", "ipc"],
    });
    let stderr = "";
    const killOnExit = () => child.kill("SIGKILL");
    process.setMaxListeners(process.getMaxListeners() + 1).on("exit", killOnExit);
    this.#child = child;
    this.#ready = false;
    child.stderr.on("data", (text) => {
      stderr += text;
    });
    child.on("message", (report) => this.#hear(report));
    child.on("close", () => {
      process.off("exit", killOnExit).setMaxListeners(process.getMaxListeners() - 1);
      if (this.#child === child) this.#history.mishaps.push(`${this.name} ended by itself: ${stderr}`);
      else if (stderr) this.#history.mishaps.push(`${this.name} printed: ${stderr}`);
    });
    await until(`${this.name} to start`, () => this.#ready || child.exitCode !== null, START_MS);
    if (!this.#ready) throw new Error(`${this.name} did not start: ${stderr}`);
  }

  async kill() {
    const child = this.#child;
    if (!child || child.exitCode !== null || child.signalCode !== null) return;
    this.#child = undefined;
    child.kill("SIGKILL");
    await once(child, "close");
  }

  freeze(frozen = true) {
    this.frozen = frozen;
    this.#child?.kill(frozen ? "SIGSTOP" : "SIGCONT");
  }

  /** Its `heap` in bytes after a collection, and its count of `timers`. */
  usage() {
    return new Promise((resolve, reject) => {
      this.#onUsage = resolve;
      this.#child.send("usage", (error) => error && reject(error));
    });
  }

  #hear(report) {
    if (report.kind === "ready") this.#ready = true;
    else if (report.kind === "usage") this.#onUsage(report);
    else if (report.kind === "handled") this.#history.handled.push(report);
    else this.#history.errors.push(`${new Date().toISOString()} ${this.name}, ${report.doing}: ${report.message}`);
  }
}
