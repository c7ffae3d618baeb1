import { setTimeout as sleep } from "node:timers/promises";

/** How long anything may take before a benchmark calls it lost. */
export const PATIENCE_MS = 120_000;

/** Rejects if `promise` takes longer than `ms`. `what` may be a function, to describe how far things got. */
export async function within(ms, what, promise) {
  let timer;
  const late = new Promise((_, reject) => {
    timer = setTimeout(
      () => reject(new Error(`${typeof what === "function" ? what() : what}: gave up after ${ms / 1000} s.`)),
      ms,
    );
  });
  return Promise.race([promise, late]).finally(() => clearTimeout(timer));
}

export async function until(what, condition, pauseMs = 10) {
  const deadline = performance.now() + PATIENCE_MS;
  while (!(await condition())) {
    if (performance.now() > deadline) throw new Error(`Gave up waiting for ${what}.`);
    await sleep(pauseMs);
  }
}
