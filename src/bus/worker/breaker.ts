interface Streak {
  failures: number;
  /** When the queue may be tried again. */
  restsUntil: number;
  probing: boolean;
}

/** Rests a queue after failures in a row. After the rest one call goes through, and its result decides. */
export class Breaker {
  readonly #failures: number;
  readonly #restMs: number;
  readonly #streaks = new Map<string, Streak>();

  constructor(failures: number, restMs: number) {
    this.#failures = failures;
    this.#restMs = restMs;
  }

  /** The queues that must not be claimed from now. */
  resting(): string[] {
    return [...this.#streaks].filter(([, streak]) => blocks(streak)).map(([queue]) => queue);
  }

  /** When the next rest ends, by `performance.now()`. */
  nextProbeAt(): number {
    const ends = [...this.#streaks.values()].map(({ restsUntil }) => restsUntil);
    return Math.min(...ends.filter((end) => end > performance.now()));
  }

  /** Whether a call may start. Each that does must be followed by `record`. */
  admit(queue: string): boolean {
    const streak = this.#streaks.get(queue);
    if (!streak) return true;
    if (blocks(streak)) return false;
    streak.probing = streak.failures >= this.#failures;
    return true;
  }

  /** Returns whether this result starts a rest. */
  record(queue: string, failed: boolean): boolean {
    if (!failed) {
      this.#streaks.delete(queue);
      return false;
    }
    const failures = (this.#streaks.get(queue)?.failures ?? 0) + 1;
    const tripped = failures >= this.#failures;
    this.#streaks.set(queue, { failures, restsUntil: tripped ? performance.now() + this.#restMs : 0, probing: false });
    return tripped;
  }
}

function blocks(streak: Streak): boolean {
  return streak.probing || streak.restsUntil > performance.now();
}
