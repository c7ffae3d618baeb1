import { PgcastError } from "../model/errors.ts";

const MAX_SUBJECTS = 100_000;

/** Lets each subject publish at a steady rate, with one second's worth as a burst. */
export class RateLimit {
  readonly #perSecond: number;
  /** When each subject's allowance will be whole again. The least recently used comes first. */
  readonly #restoredAt = new Map<string, number>();

  constructor(perSecond: number) {
    this.#perSecond = perSecond;
  }

  spend(subject: string | undefined, count: number): void {
    if (this.#perSecond === Number.POSITIVE_INFINITY) return;
    const key = subject ?? "";
    const now = performance.now();
    const owed = Math.max((this.#restoredAt.get(key) ?? 0) - now, 0);
    const cost = (1000 * count) / this.#perSecond;
    // A batch larger than the burst could otherwise never pass, so it may go on credit from a whole allowance.
    if (owed > 0 && owed + cost > 1000) {
      throw new PgcastError(
        "rate_limited",
        `The limit is ${this.#perSecond} a second. Slow down, or raise maxPublishRate.`,
      );
    }
    this.#restoredAt.delete(key);
    this.#restoredAt.set(key, now + owed + cost);
    for (const [oldest, restoredAt] of this.#restoredAt) {
      if (restoredAt > now && this.#restoredAt.size <= MAX_SUBJECTS) break;
      this.#restoredAt.delete(oldest);
    }
  }
}
