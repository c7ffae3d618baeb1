import { setTimeout as sleep } from "node:timers/promises";

/** Long enough for every deadline in pgcast to pass twice on a busy machine. */
const PATIENCE_MS = 60_000;

/** Waits, or stops waiting once `signal` aborts. */
export function pause(milliseconds, signal) {
  return sleep(milliseconds, undefined, { signal }).catch(() => {});
}

/** Resolves to the first truthy result of `look`, which may fail meanwhile. Throws if none comes in time. */
export async function until(what, look, patienceMs = PATIENCE_MS) {
  const deadline = performance.now() + patienceMs;
  let cause;
  while (performance.now() < deadline) {
    try {
      const result = await look();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
    await sleep(25);
  }
  throw new Error(`Waited ${patienceMs / 1000} s for ${typeof what === "function" ? what() : what}.`, { cause });
}
