import { Logger, makeWorkerUtils, run } from "graphile-worker";
import pg from "pg";
import { until } from "../../load/waiting.js";

/** graphile-worker with the batching that its performance page advises. */
export default async function open({ url, connections }) {
  // The pool outlives each worker, so that opening connections is not timed.
  const pgPool = new pg.Pool({ connectionString: url, max: connections + 1, idleTimeoutMillis: 0 });
  const logger = new Logger(() => () => {});
  const utils = await makeWorkerUtils({ pgPool, logger });
  await utils.migrate();
  const size = async () =>
    (await pgPool.query("select count(*)::int from graphile_worker._private_jobs")).rows[0].count;

  return {
    size,
    fill: (payloads) => utils.addJobs(payloads.map((payload) => ({ identifier: "job", payload }))),
    async work(handler, { concurrency }) {
      const worker = {
        concurrentJobs: concurrency,
        localQueue: { size: 500 },
        completeJobBatchDelay: 0,
        failJobBatchDelay: 0,
      };
      const runner = await run({
        pgPool,
        logger,
        noHandleSignals: true,
        crontab: "",
        taskList: { job: handler },
        preset: { worker },
      });
      return {
        settled: () => until("the last completions", async () => (await size()) === 0, 1),
        stop: () => runner.stop(),
      };
    },
    async close() {
      await utils.release();
      await pgPool.end();
    },
  };
}
