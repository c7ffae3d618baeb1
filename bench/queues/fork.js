const RUNS = { pgcast: "pgcast", "plain-table": "baseline", "graphile-worker": "package", "pg-boss": "package" };

/**
 * Opens one of the queues in ./drivers in a process of its own, and returns the methods of workloads.js.
 *
 * A driver has `fill(payloads, options)`, `size()` and `close()`, and whichever of these its benchmarks need:
 * `send(payload)`; `read(limit)` and `ack(messages)`; `work(handler, options)`, which starts a worker and returns
 * `{ settled, stop }`. `settled()` is called after the last handler, and resolves once its acks are committed.
 */
export function forkQueue(trial, driver) {
  const connections = trial.size.concurrency ?? 1;
  return trial.fork(new URL("workloads.js", import.meta.url), { runs: RUNS[driver], driver, connections });
}

/** Contenders for pgcast and the plain table, each sampled by `sample(queue, size, trial)`. */
export function besidePlainTable(sample) {
  const contender = (driver) => async (trial) => {
    const queue = await forkQueue(trial, driver);
    return (size) => sample(queue, size, trial);
  };
  return { pgcast: contender("pgcast"), "plain-table": contender("plain-table") };
}

/** A sample of the dequeue loop, on freshly seeded and vacuumed messages. */
export async function seedAndDrain(queue, size, trial) {
  await queue.seed(size);
  await trial.vacuum();
  return { rate: await queue.drain(size) };
}
