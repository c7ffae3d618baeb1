import { PgcastError } from "../../model/errors.ts";
import { resolveSettings, type WorkBatchOptions } from "./options.ts";
import type { ListHandler } from "./runner.ts";
import { type QueueList, Sources, unknownQueue } from "./sources.ts";
import { Worker, type WorkerParts } from "./worker.ts";

/** Checks the options and that each named queue exists, then starts a worker that the bus will stop when it closes. */
export async function startWorker(
  parts: WorkerParts & { workers: Set<Worker>; signal: AbortSignal },
  queues: QueueList,
  handler: ListHandler,
  options: WorkBatchOptions,
  batched: boolean,
): Promise<Worker> {
  const { db, settler, notices, telemetry, workers } = parts;
  const settings = resolveSettings(options, batched);
  const sources = new Sources(db, queues);
  if (settings.transactional && db.link.sql.options.max < 2) {
    throw new PgcastError(
      "invalid_option",
      "Transactional handlers need a pool of at least 2, so that leases can renew.",
    );
  }
  const [missing] = await sources.check();
  if (missing) throw unknownQueue(missing);

  const reporter = parts.reporter.withHook(options.onError);
  const worker = new Worker({ db, settler, notices, reporter, telemetry }, sources, handler, settings);
  const stop = (): void => void worker.stop();
  const signals = options.signal ? [parts.signal, options.signal] : [parts.signal];
  workers.add(worker);
  for (const signal of signals) signal.addEventListener("abort", stop);
  if (signals.some((signal) => signal.aborted)) stop();
  void worker.stopped.then(() => {
    workers.delete(worker);
    for (const signal of signals) signal.removeEventListener("abort", stop);
  });
  return worker;
}
