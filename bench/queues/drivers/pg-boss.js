import { PgBoss } from "pg-boss";
import { until } from "../../load/waiting.js";

/** pg-boss fetching in batches, with no pause between full ones. */
export default async function open({ url, connections }) {
  const boss = new PgBoss({ connectionString: url, max: connections + 1 });
  await boss.start();
  await boss.createQueue("jobs");
  const size = async () =>
    (await boss.getDb().executeSql("select count(*)::int from pgboss.job where name = 'jobs' and state < 'completed'"))
      .rows[0].count;

  return {
    size,
    fill: (payloads) =>
      boss.insert(
        "jobs",
        payloads.map((data) => ({ data })),
      ),
    async work(handler, { concurrency, batch }) {
      const options = {
        batchSize: batch,
        localConcurrency: concurrency,
        burstWhenBatchFull: true,
        pollingIntervalSeconds: 0.5,
      };
      await boss.work("jobs", options, async (jobs) => {
        for (const { data } of jobs) await handler(data);
      });
      return {
        settled: () => until("the last completions", async () => (await size()) === 0, 1),
        async stop() {
          await boss.offWork("jobs");
          // It keeps completed jobs, which would weigh on its later samples.
          await boss.deleteAllJobs("jobs");
        },
      };
    },
    close: () => boss.stop(),
  };
}
