import { sleep, Wakeup } from "../../model/wakeup.ts";
import type { Host } from "../host.ts";
import type { Execution } from "./execution.ts";

/** The least time between two looks, however fast the log grows. */
const PAUSE_MS = 50;

/**
 * While a process has workflow workers, looks whenever the log grows: for the events that runs wait for, and for what
 * has happened from outside to the runs that it is advancing. Each of those things publishes an event.
 */
export class Lookout {
  readonly executions = new Set<Execution>();
  readonly #parts: Host["parts"];
  readonly #wakeup = new Wakeup();
  #workers = 0;
  #watching = false;

  constructor(parts: Host["parts"]) {
    this.#parts = parts;
  }

  watchUntil(stopped: Promise<void>): void {
    this.#workers++;
    void stopped.then(() => this.#workers--);
    if (!this.#watching) this.#parts.background(this.#watch());
  }

  async #watch(): Promise<void> {
    const { notices, reporter, signal } = this.#parts;
    const attempt = reporter.guard({ doing: "watching runs" });
    this.#watching = true;
    notices.on("log", this.#wakeup.wake);
    while (this.#workers > 0 && !signal.aborted) {
      this.#wakeup.clear();
      await attempt(() => this.#look());
      await sleep(PAUSE_MS, signal);
      await this.#wakeup.wait(notices.pollInterval, signal);
    }
    notices.off("log", this.#wakeup.wake);
    this.#watching = false;
  }

  async #look(): Promise<void> {
    const { db } = this.#parts;
    if (await db.value<boolean>("pgcast.match_waits()")) this.#wakeup.wake();
    const executions = [...this.executions];
    if (executions.length === 0) return;
    const news = await db.value<Record<number, string>>("pgcast.news_of_runs($1::bigint[], $2::bigint[])", [
      executions.map(({ hold }) => hold.run_id),
      executions.map(({ message }) => message.id),
    ]);
    for (const execution of executions) {
      const word = news[execution.message.id];
      if (word === "ended") execution.leave();
      else if (word === "paused") execution.drain();
      else if (word === "settled") execution.stir();
    }
  }
}
