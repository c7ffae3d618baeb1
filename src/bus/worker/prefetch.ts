import { MIB } from "../../model/limits.ts";

/** A worker holds about this much work beyond what is running. */
const AHEAD_MS = 40;
const MAX_MESSAGES = 4000;
const MAX_BYTES = 16 * MIB;

/** Decides how many messages to claim ahead: many for fast handlers, none for slow ones, so that other workers get theirs. */
export class Prefetch {
  readonly #concurrency: number;
  #depth = 0;
  #messages = 0;
  #milliseconds = 0;
  #bytes = 0;

  constructor(concurrency: number) {
    this.#concurrency = concurrency;
  }

  get depth(): number {
    return this.#depth;
  }

  record(messages: number, milliseconds: number, bytes: number): void {
    this.#messages += messages;
    this.#milliseconds += milliseconds;
    this.#bytes += bytes;
  }

  /** Takes in what was recorded since the last call. The depth falls at once, and rises only as far as there is evidence. */
  adapt(): void {
    if (this.#messages === 0) return;
    const byTime = (this.#concurrency * AHEAD_MS * this.#messages) / this.#milliseconds;
    const bySize = (MAX_BYTES * this.#messages) / this.#bytes;
    const byEvidence = Math.max(this.#depth, 4 * this.#messages);
    this.#depth = Math.floor(Math.min(byTime, bySize, byEvidence, MAX_MESSAGES));
    this.#messages = this.#milliseconds = this.#bytes = 0;
  }

  /** Messages claimed ahead went stale, so the handlers are slower than they were. */
  reset(): void {
    this.#depth = this.#messages = this.#milliseconds = this.#bytes = 0;
  }
}
