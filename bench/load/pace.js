import { setTimeout as sleep } from "node:timers/promises";

/** Starts `workers` loops in the same tick, which share out `step(0)` to `step(count - 1)` as fast as they can. */
export async function flatOut({ workers, count }, step) {
  let next = 0;
  const loop = async (_, worker) => {
    while (next < count) await step(next++, worker);
  };
  await Promise.all(Array.from({ length: workers }, loop));
}

/** Calls `step` by the clock, without waiting for earlier calls, so that a stall cannot hide by slowing the load. */
export async function steadily({ perSecond, count }, step) {
  const start = performance.now();
  const running = new Set();
  let failure;
  for (let n = 0; n < count && !failure; n++) {
    const early = start + ((n + 1) * 1000) / perSecond - performance.now();
    if (early > 0) await sleep(early);
    const call = step(n).then(
      () => running.delete(call),
      (error) => {
        failure ??= error;
      },
    );
    running.add(call);
  }
  await Promise.all(running);
  if (failure) throw failure;
}

/** How many milliseconds `work` takes. */
export async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** How many a second, if `work` does `count`. */
export async function rateOf(count, work) {
  return (count * 1000) / (await timed(work));
}
