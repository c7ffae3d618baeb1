// Measures what a snapshot that stays open costs: node test/chaos/snapshot.js [count]
import postgres from "postgres";
import { connect } from "../../dist/index.js";
import { startCluster } from "../support/cluster.js";
import { until } from "./waiting.js";

const COUNT = Number(process.argv[2] ?? 100_000);
const BATCH = 1000;
const TIMINGS = 21;

const cluster = await startCluster();
const sql = postgres(cluster.url, { max: 1, onnotice() {} });
const holder = postgres(cluster.url, { max: 1 });
const bus = await connect({ url: cluster.url });
const jobs = bus.queue("jobs");
await jobs.create({ bindings: ["news"] });

const figures = {};
await holder`begin isolation level repeatable read`;
await holder`select from pgcast.log`;
figures["at the start"] = await measure();
for (let done = 0; done < COUNT; done += BATCH) {
  await sql`select pgcast.publish('news', to_jsonb(n)) from generate_series(1, ${BATCH}::int) as n`;
  const acked = await jobs.ack(await jobs.read({ limit: BATCH }));
  if (acked !== BATCH) throw new Error(`Only ${acked} of ${BATCH} messages arrived.`);
}
await bus.cursor();
figures[`after ${COUNT}, snapshot open`] = await measure();

await holder`commit`;
const releasedAt = performance.now();
const unvacuumed = () => sql`
  select from pg_stat_user_tables where relname in ('outbox', 'queued_durable') and n_dead_tup > ${BATCH}`;
await until("the vacuum", async () => (await unvacuumed()).length === 0);
console.log(`vacuumed ${((performance.now() - releasedAt) / 1000).toFixed(1)} s after the snapshot ended`);
figures["after the vacuum"] = await measure();
console.table(figures);
console.log((await sql`select count(*)::int as "events in the log" from pgcast.log`)[0]);

await Promise.all([bus.close(), sql.end(), holder.end()]);
await cluster.destroy();

/** The cost of looking for work: pages touched, which no other load disturbs, and the median time. */
async function measure() {
  const row = {};
  for (const [name, call] of Object.entries({ read: "pgcast.read('jobs')", sequence: "pgcast.sequence()" })) {
    const runs = [];
    while (runs.length < TIMINGS) {
      const [[[plan]]] = await sql.unsafe(`explain (analyze, buffers, format json) select * from ${call}`).values();
      runs.push(plan);
    }
    const { Plan, "Execution Time": time } = runs.sort((a, b) => a["Execution Time"] - b["Execution Time"])[
      TIMINGS >> 1
    ];
    row[`${name}, pages`] = Plan["Shared Hit Blocks"] + Plan["Shared Read Blocks"];
    row[`${name}, ms`] = time;
  }
  return row;
}
