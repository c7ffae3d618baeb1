import type { Lease } from "../claim.ts";
import { byQueue, hasLapsed } from "./leases.ts";
import { snooze } from "./outcome.ts";
import type { Runner } from "./runner.ts";
import type { Verdict } from "./verdict.ts";

/** What a worker has finished with and the database has not yet been told. */
export class Results {
  readonly #runner: Runner;
  readonly #overdue: AbortSignal;
  readonly #onSettled: (mayUnblock: boolean) => void;
  #done: Lease[] = [];
  #size = 0;

  /** `onSettled` is told whether there may now be a message to claim that was not there before. */
  constructor(runner: Runner, overdue: AbortSignal, onSettled: (mayUnblock: boolean) => void) {
    this.#runner = runner;
    this.#overdue = overdue;
    this.#onSettled = onSettled;
  }

  /** How many messages are on their way. */
  get size(): number {
    return this.#size;
  }

  /** Acks with all else that finishes in this turn of the event loop, as a promise for each costs more than a fast handler. */
  ack(lease: Lease): void {
    // Another reader may have this one locked, which must not hold up the rest.
    if (hasLapsed(lease)) return void this.settle([lease], undefined);
    this.#size++;
    if (this.#done.push(lease) > 1) return;
    setImmediate(() => {
      const done = this.#done;
      this.#done = [];
      this.#size -= done.length;
      for (const leases of byQueue(done).values()) void this.settle(leases, undefined);
    });
  }

  /** Records one verdict for leases of one queue. */
  async settle(leases: Lease[], verdict: Verdict): Promise<void> {
    this.#size += leases.length;
    await this.#runner.settle(leases, verdict, this.#overdue);
    this.#size -= leases.length;
    const gone = verdict === undefined || verdict.kind === "committed";
    this.#onSettled(!gone || leases.some((lease) => lease.blocking));
  }

  /** Returns messages that did not run, at no cost of an attempt. */
  async handBack(leases: Lease[]): Promise<void> {
    await Promise.all([...byQueue(leases).values()].map((group) => this.settle(group, snooze(0))));
  }
}
