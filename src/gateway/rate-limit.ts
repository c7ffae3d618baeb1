import { PgcastError } from "../model/errors.ts";

const MAX_SUBJECTS = 100_000;
const BURST_MS = 1000;

/** A refusal that knows when the same request would pass. */
export class RateLimited extends PgcastError {
  readonly retryAfterSeconds: number;

  constructor(perSecond: number, waitMs: number) {
    super("rate_limited", `The limit is ${perSecond} a second. Slow down, or raise maxPublishRate.`);
    this.retryAfterSeconds = Math.ceil(waitMs / 1000);
  }
}

/** Lets each subject publish at a steady rate, with one second's worth as a burst. */
export class RateLimit {
  readonly #perSecond: number;
  /** When each subject's allowance will be whole again. The least recently used comes first. */
  readonly #restoredAt = new Map<string, number>();

  constructor(perSecond: number) {
    this.#perSecond = perSecond;
  }

  /** Refuses a subject who cannot afford `count`. Returns the milliseconds that it would then owe. */
  check(subject: string | undefined, count = 1): number {
    const owed = Math.max((this.#restoredAt.get(subject ?? "") ?? 0) - performance.now(), 0);
    const cost = (1000 * count) / this.#perSecond;
    // A batch larger than the burst could otherwise never pass, so it may go on credit from a whole allowance.
    const wait = Math.min(owed, owed + cost - BURST_MS);
    if (wait > 0) throw new RateLimited(this.#perSecond, wait);
    return owed + cost;
  }

  spend(subject: string | undefined, count: number): void {
    if (this.#perSecond === Number.POSITIVE_INFINITY) return;
    const key = subject ?? "";
    const now = performance.now();
    const debt = this.check(subject, count);
    this.#restoredAt.delete(key);
    this.#restoredAt.set(key, now + debt);
    for (const [oldest, restoredAt] of this.#restoredAt) {
      if (restoredAt > now && this.#restoredAt.size <= MAX_SUBJECTS) break;
      this.#restoredAt.delete(oldest);
    }
  }
}
