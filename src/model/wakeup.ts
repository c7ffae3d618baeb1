import { LONGEST_TIMER } from "./duration.ts";

/** Waits `milliseconds`, or until `signal` aborts. Never rejects. */
export function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  return new Wakeup().wait(milliseconds, signal);
}

/** Lets one loop sleep until it has work. A wake that comes while it is busy ends its next wait at once. */
export class Wakeup {
  #woken = false;
  #resume: (() => void) | undefined;

  readonly wake = (): void => {
    if (this.#resume) this.#resume();
    else this.#woken = true;
  };

  /** Forgets earlier wakes. Call it just before looking for work, which answers them. */
  clear(): void {
    this.#woken = false;
  }

  wait(milliseconds: number, signal?: AbortSignal): Promise<void> {
    if (this.#woken || signal?.aborted) {
      this.#woken = false;
      return Promise.resolve();
    }
    return new Promise((resolve) => {
      const resume = (): void => {
        clearTimeout(timer);
        signal?.removeEventListener("abort", resume);
        this.#resume = undefined;
        resolve();
      };
      const timer = setTimeout(resume, Math.min(milliseconds, LONGEST_TIMER));
      signal?.addEventListener("abort", resume);
      this.#resume = resume;
    });
  }
}
