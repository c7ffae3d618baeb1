import { Audience } from "../load/audience.js";
import { timed } from "../load/pace.js";
import { payloads } from "../load/payload.js";
import { openPublishers } from "../load/publisher.js";
import { startPgcast } from "../servers/start.js";

const path = "/events?topic=news";

async function pgcast(trial) {
  const sql = trial.pool(1);
  await sql`create extension pg_stat_statements`;
  const server = await startPgcast(trial);

  return ({ clients, events }) =>
    trial.within(async (sample) => {
      const ids = await publishRecent(sample, server, events + 1);
      const missed = (index) => 1 + (index % events);
      const deliveries = Array.from({ length: clients }, (_, index) => missed(index)).reduce((sum, n) => sum + n);
      const audience = new Audience(sample, server);

      if ((await countQueries(sql)) < events) throw new Error("pg_stat_statements did not count the publishes.");
      await sql`select pg_stat_statements_reset()`;
      const ms = await timed(async () => {
        await audience.join(clients, (index) => ({ path, lastEventId: ids[events - missed(index)] }));
        await audience.received(deliveries);
      });
      const queries = await countQueries(sql);
      audience.verify(missed);
      return { queries, ms };
    });
}

async function countQueries(sql) {
  const [{ queries }] = await sql`
    select coalesce(sum(calls), 0)::int as queries
    from pg_stat_statements
    where query not like '%pg_stat_statements%'`;
  return queries;
}

/** Publishes while one client stays connected, as on a gateway that has just lost the others, and returns the ids. */
async function publishRecent(sample, server, count) {
  const payload = payloads();
  const survivor = new Audience(sample, server);
  await survivor.join(1, () => ({ path }));
  const [publish] = await openPublishers(sample, server, 1);
  const ids = [];
  for (let n = 0; n < count; n++) ids.push(JSON.parse(await publish("news", payload(n))).id);
  await survivor.received(count);
  return ids;
}

export default {
  title: "5,000 clients resume at once",
  method: `5,000 clients connect, 400 handshakes at a time, each with a \`Last-Event-ID\` from 1 to 100 events old.
    \`pg_stat_statements\` counts every statement until all have caught up, the gateway's background polls included.`,
  order: 40,
  sizes: { full: { clients: 5000, events: 100 }, warmUp: { clients: 200 }, tiny: { clients: 20, events: 5 } },
  variants: { "": { settings: { shared_preload_libraries: "pg_stat_statements" } } },
  metrics: { queries: "queries", ms: "ms until all are live" },
  contenders: { pgcast },
  targets: [{ label: "Queries while 5,000 clients resume", metric: "queries", atMost: 49 }],
};
